//! `format_string`, which follows Java's Formatter, as Spark does.

use super::casts::write_value;
use super::operand::{Calls, Operand};
use super::text::{count_characters, measure_prefix};
use crate::text::Type;
use crate::{Error, Result};
use std::io::Write;

/// `%[position$][flags][width][.precision]letter`
struct Specifier<'a> {
    written: &'a [u8],
    position: Option<usize>,
    flags: &'a [u8],
    width: usize,
    precision: Option<usize>,
    letter: u8,
}

/// Takes up to `most` digits from the front.
fn take_number(rest: &mut &[u8], most: usize) -> Option<usize> {
    let (digits, later) = rest.split_at(rest.iter().take(most).take_while(|byte| byte.is_ascii_digit()).count());
    *rest = later;
    digits.iter().map(|digit| usize::from(digit - b'0')).reduce(|number, digit| 10 * number + digit)
}

/// Rounds the shortest digits of a finite magnitude, with halves going up. `count` says how many digits to keep, given
/// the first one's power of ten, which is returned too. A carry gives one more digit.
fn round_digits(magnitude: f64, count: impl Fn(i64) -> i64) -> (Vec<u8>, i64) {
    let mut digits = format!("{magnitude:e}").into_bytes();
    let mark = digits.iter().position(|&byte| byte == b'e').expect("it has an exponent");
    let power = String::from_utf8_lossy(&digits[mark + 1..]).parse().expect("the exponent is a number");
    digits.truncate(mark);
    digits.retain(|&byte| byte != b'.');
    let kept = usize::try_from(count(power));
    let rounds_up = kept.is_ok_and(|kept| digits.get(kept).is_some_and(|&digit| digit >= b'5'));
    digits.resize(kept.unwrap_or(0), b'0');
    if rounds_up {
        let nines = digits.iter().rposition(|&digit| digit != b'9').map_or(0, |at| at + 1);
        digits[nines..].fill(b'0');
        if nines == 0 { digits.insert(0, b'1') } else { digits[nines - 1] += 1 }
    }
    (digits, power)
}

fn write_with_point(digits: &[u8], decimals: usize, out: &mut Vec<u8>) {
    out.resize(out.len() + (decimals + 1).saturating_sub(digits.len()), b'0');
    out.extend_from_slice(digits);
    if decimals > 0 {
        out.insert(out.len() - decimals, b'.');
    }
}

fn write_magnitude(magnitude: f64, has_exponent: bool, decimals: usize, out: &mut Vec<u8>) {
    let (digits, power) = round_digits(magnitude, |power| decimals as i64 + 1 + if has_exponent { 0 } else { power });
    if !has_exponent {
        return write_with_point(&digits, decimals, out);
    }
    write_with_point(&digits[..=decimals], decimals, out);
    write!(out, "e{:+03}", power + i64::from(digits.len() > decimals + 1)).expect("a vector grows");
}

fn insert_repeated(out: &mut Vec<u8>, at: usize, byte: u8, count: usize) {
    out.resize(out.len() + count, byte);
    out[at..].rotate_right(count);
}

impl<'a> Specifier<'a> {
    /// The text starts with `%`.
    fn parse(text: &'a [u8]) -> Self {
        let mut rest = &text[1..];
        let position = take_number(&mut rest, 6).filter(|&number| number > 0 && rest.starts_with(b"$"));
        rest = if position.is_some() { &rest[1..] } else { &text[1..] };
        let (flags, mut rest) = rest.split_at(rest.iter().take_while(|byte| b"-+ 0,(".contains(byte)).count());
        let width = take_number(&mut rest, 6).unwrap_or(0);
        let precision = rest.strip_prefix(b".").and_then(|later| {
            rest = later;
            take_number(&mut rest, 3)
        });
        let written = &text[..text.len() - rest.len() + measure_prefix(rest, 1)];
        Specifier { written, position, flags, width, precision, letter: rest.first().copied().unwrap_or(0) }
    }

    fn write_number(&self, word: i64, out: &mut Vec<u8>) {
        let (start, float, conversion) = (out.len(), f64::from_bits(word as u64), self.letter.to_ascii_lowercase());
        let is_float = matches!(conversion, b'f' | b'e');
        if is_float && float.is_nan() {
            return out.extend_from_slice(b"NaN");
        }
        let is_signed = is_float || conversion == b'd';
        let is_bracketed = is_signed && word < 0 && self.flags.contains(&b'(');
        if is_signed {
            let plus = self.flags.iter().copied().find(|flag| b"+ ".contains(flag));
            out.extend(if word >= 0 { plus } else { Some(if is_bracketed { b'(' } else { b'-' }) });
        }
        let first_digit = out.len();
        match conversion {
            b'x' => write!(out, "{word:x}").expect("a vector grows"),
            b'o' => write!(out, "{word:o}").expect("a vector grows"),
            b'd' => out.extend_from_slice(itoa::Buffer::new().format(word.unsigned_abs()).as_bytes()),
            _ if float.is_infinite() => out.extend_from_slice(b"Infinity"),
            _ => write_magnitude(float.abs(), conversion == b'e', self.precision.unwrap_or(6), out),
        }
        if is_signed && self.flags.contains(&b',') {
            let whole = out[first_digit..].iter().take_while(|byte| byte.is_ascii_digit()).count();
            (3..whole).step_by(3).for_each(|after| out.insert(first_digit + whole - after, b','));
        }
        out.extend(is_bracketed.then_some(b')'));
        if self.flags.contains(&b'0') && (!is_float || float.is_finite()) {
            insert_repeated(out, first_digit, b'0', self.width.saturating_sub(out.len() - start));
        }
    }

    fn write_argument(&self, value: &Operand, row: usize, out: &mut Vec<u8>) -> Result<()> {
        let (start, kind) = (out.len(), value.value_type.kind);
        let needed = match self.letter.to_ascii_lowercase() {
            b'd' | b'x' | b'o' => Some(Type::Int),
            b'f' | b'e' => Some(Type::Float),
            _ => None,
        };
        match (needed, value.is_valid(row)) {
            (Some(needed), true) if needed != kind => {
                let name = if needed == Type::Int { "an int" } else { "a float" };
                let written = String::from_utf8_lossy(self.written);
                return Err(Error::Query(format!("{written} needs {name}. Use cast to convert its value.")));
            }
            (Some(_), true) => {
                self.write_number(value.words[row], out);
                return Ok(());
            }
            (_, is_valid) if self.letter.eq_ignore_ascii_case(&b'b') => {
                let is_true = is_valid && (kind != Type::Boolean || value.words[row] != 0);
                out.extend_from_slice(if is_true { b"true" } else { b"false" });
            }
            (_, true) => write_value(out, value, row),
            (_, false) => out.extend_from_slice(b"null"),
        }
        if let Some(most) = self.precision {
            out.truncate(start + measure_prefix(&out[start..], most as i64));
        }
        Ok(())
    }
}

fn write_formatted(pattern: &[u8], values: &[&Operand], row: usize, out: &mut Vec<u8>) -> Result<()> {
    let (mut rest, mut in_turn) = (pattern, values.iter());
    while let Some(at) = rest.iter().position(|&byte| byte == b'%') {
        out.extend_from_slice(&rest[..at]);
        let (specifier, start) = (Specifier::parse(&rest[at..]), out.len());
        rest = &rest[at + specifier.written.len()..];
        let written = || String::from_utf8_lossy(specifier.written);
        match specifier.letter {
            b'%' => out.push(b'%'),
            b'n' => out.push(b'\n'),
            letter if b"sSbBdxXofeE".contains(&letter) => {
                let value = specifier.position.map_or_else(|| in_turn.next(), |position| values.get(position - 1));
                let value =
                    value.ok_or_else(|| Error::Query(format!("format_string has no value for {}", written())))?;
                specifier.write_argument(value, row, out)?;
            }
            _ => {
                let known = "%s, %d, %f, %e, %x, %o, %b and %%";
                return Err(Error::Query(format!("format_string does not know {}. It has {known}.", written())));
            }
        }
        if specifier.letter.is_ascii_uppercase() {
            let upper = String::from_utf8_lossy(&out.split_off(start)).to_uppercase();
            out.extend_from_slice(upper.as_bytes());
        }
        if specifier.width > 0 {
            let missing = specifier.width.saturating_sub(count_characters(&out[start..]) as usize);
            insert_repeated(out, if specifier.flags.contains(&b'-') { out.len() } else { start }, b' ', missing);
        }
    }
    out.extend_from_slice(rest);
    Ok(())
}

/// The arguments are the pattern, and its values.
pub fn format_string<'a>(args: &[&Operand]) -> Result<Operand<'a>> {
    Calls::strict(&args[..1])
        .try_texts(|row, out| write_formatted(args[0].text(row), &args[1..], row, out).map(|()| true))
}
