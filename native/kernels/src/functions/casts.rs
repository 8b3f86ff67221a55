//! Spells values as text and as the elements of lists, and reads numbers from text.

use super::ValueType;
use super::operand::{Calls, Operand};
use crate::dictionary::append_text;
use crate::text::write::write_json_string;
use crate::text::{Type, calendar};
use crate::{Error, Result};

/// Writes the shortest digits as JavaScript does, which has an exponent only from 10²¹ and below 10⁻⁶. A whole number
/// gets `.0`.
fn write_float(out: &mut Vec<u8>, value: f64) {
    let mut buffer = ryu::Buffer::new();
    let shortest = buffer.format(value).replace("inf", "Infinity");
    let text = match shortest.split_once('e').and_then(|(_, exponent)| exponent.parse::<i32>().ok()) {
        Some(-6..0) => value.to_string(),
        Some(0..21) => format!("{value}.0"),
        Some(21..) => shortest.replace('e', "e+"),
        _ => shortest,
    };
    out.extend_from_slice(text.as_bytes());
}

/// Writes a time as `2005-12-31 23:59:58.5`.
fn write_sql_timestamp(out: &mut Vec<u8>, micros: i64) {
    let start = out.len();
    calendar::write_timestamp(out, micros);
    out.pop();
    out[start..].iter_mut().filter(|byte| **byte == b'T').for_each(|byte| *byte = b' ');
    while micros % 1_000_000 != 0 && out.ends_with(b"0") {
        out.pop();
    }
}

/// Writes a value of any type but text, as a cast does.
#[inline(always)]
pub fn write_word(out: &mut Vec<u8>, kind: Type, word: i64) {
    match kind {
        Type::Int | Type::Text => append_text(out, itoa::Buffer::new().format(word).as_bytes()),
        Type::Float => write_float(out, f64::from_bits(word as u64)),
        Type::Boolean => out.extend_from_slice(if word == 0 { b"false" } else { b"true" }),
        Type::Date => calendar::write_date(out, word),
        Type::Timestamp => write_sql_timestamp(out, word),
    }
}

/// Writes an element of a list as JSON. Dates, times, NaN and the infinities become strings.
#[inline(always)]
pub fn write_element(out: &mut Vec<u8>, kind: Type, word: i64, text: &[u8]) {
    match kind {
        Type::Text => write_json_string(out, text),
        Type::Int | Type::Boolean => write_word(out, kind, word),
        Type::Float if f64::from_bits(word as u64).is_finite() => write_word(out, kind, word),
        _ => {
            out.push(b'"');
            if kind == Type::Timestamp {
                calendar::write_timestamp(out, word)
            } else {
                write_word(out, kind, word)
            }
            out.push(b'"');
        }
    }
}

/// Writes a row's value, which is not null, as a cast to text does.
#[inline(always)]
pub fn write_value(out: &mut Vec<u8>, operand: &Operand, row: usize) {
    match operand.value_type {
        ValueType { kind: Type::Text, .. } | ValueType { is_list: true, .. } => append_text(out, operand.text(row)),
        ValueType { kind, .. } => write_word(out, kind, operand.words[row]),
    }
}

/// Reads an integer, or a float's bits. White space around the number is allowed.
pub fn parse_number(padded: &[u8], kind: Type) -> Option<i64> {
    let is_space = |character: char| character.is_whitespace() && character != '\u{85}' || character == '\u{feff}';
    let text = str::from_utf8(padded).ok()?.trim_matches(is_space);
    if kind == Type::Int {
        return text.parse().ok();
    }
    // Rust would also take "inf" and "nan", in any case.
    let is_spelled = text.ends_with(|last: char| last.is_ascii_digit() || last == '.');
    let is_special = matches!(text, "NaN" | "Infinity" | "+Infinity" | "-Infinity");
    text.parse::<f64>().ok().filter(|_| is_spelled || is_special).map(|value| value.to_bits() as i64)
}

/// Casts anything to text, or text to a number.
pub fn cast<'a>(value: &Operand, to: ValueType, is_lenient: bool) -> Result<Operand<'a>> {
    let calls = Calls::strict(&[value]);
    if to.kind == Type::Text {
        return calls.texts(|row, out| write_value(out, value, row));
    }
    calls.words(|row| match parse_number(value.text(row), to.kind) {
        None if !is_lenient => {
            let mut quoted = Vec::new();
            write_json_string(&mut quoted, value.text(row));
            let (text, name) = (String::from_utf8_lossy(&quoted), if to.kind == Type::Int { "int" } else { "float" });
            Err(Error::Input(format!("cannot cast {text} to {name}. Use try_cast to get null for such values.")))
        }
        number => Ok(number),
    })
}
