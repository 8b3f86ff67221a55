//! Functions of lists. A list is held as JSON without spaces, in which equal values are spelled alike.

use super::NativeFunction::{self, *};
use super::casts::{parse_number, write_element, write_word};
use super::json::{read_scalar, visit_members};
use super::operand::{Calls, Operand};
use super::text::split;
use super::{Applied, TextSink, ValueType};
use crate::builder::ChunkBuilder;
use crate::dictionary::{Strings, append_text};
use crate::json::syntax::{Cursor, Token};
use crate::text::Type;
use crate::text::times::{self, Notation};
use crate::text::write::write_json_string;
use crate::values::{BLOCK, OwnedChunk};
use crate::wire::Encode;
use crate::{Error, Result, Stop};
use std::borrow::Cow;

const MICROS_PER_DAY: i64 = 86_400_000_000;

/// The JSON of each element.
#[inline(always)]
fn iterate(list: &[u8]) -> impl Iterator<Item = &[u8]> {
    let mut rest = list.get(1..).filter(|rest| rest.len() > 1).unwrap_or_default();
    std::iter::from_fn(move || {
        let mut end = 0;
        if *rest.first()? == b'"' {
            end = 1;
            while rest[end] != b'"' {
                end += 1 + usize::from(rest[end] == b'\\');
            }
        }
        end += rest[end..].iter().position(|&byte| byte == b',').unwrap_or(rest.len() - end - 1);
        Some(&rest.split_off(..end + 1)?[..end])
    })
}

fn count_elements(list: &[u8], kind: Type) -> i64 {
    match kind {
        Type::Text => iterate(list).count() as i64,
        _ => memchr::memchr_iter(b',', list).count() as i64 + i64::from(list.len() > 2),
    }
}

/// An element without its quotes and escapes, or `None` for null.
#[inline(always)]
fn unquote(element: &[u8]) -> Option<Cow<'_, [u8]>> {
    match element {
        b"null" => None,
        [b'"', ..] => Some(Cursor { line: element, at: 0 }.read_value(1)?.text(element)),
        _ => Some(element.into()),
    }
}

/// Reads a value of any type but text, as its column stores it.
#[inline(always)]
fn parse_word(text: &[u8], kind: Type) -> Option<i64> {
    let micros =
        || times::parse(text, Notation::Iso).map(|time| time.micros()).or_else(|| times::parse_signed_year(text));
    match kind {
        Type::Boolean => Some(i64::from(text == b"true")),
        Type::Date => micros().map(|micros| micros.div_euclid(MICROS_PER_DAY)),
        Type::Timestamp => micros(),
        _ => parse_number(text, kind),
    }
}

/// Converts each row's element, as `pick` gives its JSON, to a value of the list's type.
#[inline(always)]
fn decode<'a, 'l>(calls: Calls, kind: Type, pick: impl Fn(usize) -> Result<Option<&'l [u8]>>) -> Result<Operand<'a>> {
    let read = |row: usize| Ok(pick(row)?.and_then(unquote));
    if kind == Type::Text {
        calls.try_texts(|row, out| Ok(read(row)?.inspect(|text| append_text(out, text)).is_some()))
    } else {
        calls.words(|row| Ok(read(row)?.and_then(|text| parse_word(&text, kind))))
    }
}

/// Appends a list's elements as text. Nulls are skipped, unless `for_null` gives a text for them.
pub fn write_joined(
    lists: &Operand,
    row: usize,
    separator: &[u8],
    for_null: Option<&[u8]>,
    is_first: &mut bool,
    out: &mut Vec<u8>,
) {
    for element in iterate(lists.text(row)) {
        let text = unquote(element);
        let Some(shown) = text.as_deref().or(for_null) else { continue };
        append_text(out, if std::mem::take(is_first) { b"" } else { separator });
        let is_time = text.is_some() && lists.value_type.kind == Type::Timestamp;
        match is_time.then(|| parse_word(shown, Type::Timestamp)).flatten() {
            Some(micros) => write_word(out, Type::Timestamp, micros),
            None => append_text(out, shown),
        }
    }
}

#[inline(always)]
fn write_list<T>(out: &mut Vec<u8>, elements: impl Iterator<Item = T>, mut write: impl FnMut(&mut Vec<u8>, T)) {
    out.push(b'[');
    for (index, element) in elements.enumerate() {
        out.extend((index > 0).then_some(b','));
        write(out, element);
    }
    out.push(b']');
}

/// The index of a position that counts from 1, or back from -1. `None` if that lies before the start.
fn find_index(lists: &Operand, row: usize, position: i64, name: &str) -> Result<Option<usize>> {
    match position {
        0 => Err(Error::Input(format!("{name} counts from 1, or back from -1, and not from 0"))),
        1.. => Ok(Some(position as usize - 1)),
        _ => Ok(usize::try_from(count_elements(lists.text(row), lists.value_type.kind) + position).ok()),
    }
}

/// Whether an element that is not null equals the row's value. Integers and floats compare as floats.
fn is_equal(element: &[u8], kind: Type, value: &Operand, row: usize) -> bool {
    let as_float = |kind: Type, word: i64| if kind == Type::Float { f64::from_bits(word as u64) } else { word as f64 };
    match kind {
        Type::Text => element == value.text(row),
        _ if kind != Type::Float && value.value_type.kind == kind => {
            parse_word(element, kind) == Some(value.words[row])
        }
        _ => parse_word(element, kind).is_some_and(|word| {
            let (a, b) = (as_float(kind, word), as_float(value.value_type.kind, value.words[row]));
            a == b || a.is_nan() && b.is_nan()
        }),
    }
}

/// Writes a JSON array as a list of that type. Objects and arrays in it become text. Returns false if it is no array.
fn convert_array(json: &[u8], kind: Type, out: &mut Vec<u8>) -> bool {
    let mut elements = Vec::new();
    let is_array = visit_members(json, b'[', |_, element| elements.push(element)).is_some();
    write_list(out, elements.iter(), |out, element| match (read_scalar(json, element), element.token) {
        (Some(text), _) if kind == Type::Text => write_json_string(out, &text),
        (Some(_), Token::Int(integer)) if kind == Type::Int => write_word(out, kind, integer),
        (text, _) => match text.and_then(|text| parse_word(&text, kind)) {
            Some(word) => write_element(out, kind, word, b""),
            None => out.extend_from_slice(b"null"),
        },
    });
    is_array
}

pub fn call<'a>(function: NativeFunction, args: &[&Operand], result: ValueType) -> Result<Operand<'a>> {
    let (calls, lists, kind) = (Calls::strict(args), args[0], args[0].value_type.kind);
    let nth = |row: usize, index: Option<usize>| iterate(lists.text(row)).nth(index?);
    match function {
        SplitPlain => {
            calls.texts(|row, out| write_list(out, split(lists.text(row), args[1].text(row)), write_json_string))
        }
        Array => Calls::all(args).texts(|row, out| {
            write_list(out, args.iter(), |out, arg| match arg.is_valid(row) {
                true => write_element(out, kind, arg.words[row], arg.text(row)),
                false => out.extend_from_slice(b"null"),
            })
        }),
        JsonElements => calls.try_texts(|row, out| Ok(convert_array(lists.text(row), result.kind, out))),
        Size => calls.ints(|row| count_elements(lists.text(row), kind)),
        Get => decode(calls, kind, |row| Ok(nth(row, usize::try_from(args[1].words[row]).ok()))),
        ElementAt => decode(calls, kind, |row| Ok(nth(row, find_index(lists, row, args[1].count(row), "element_at")?))),
        Slice => calls.try_texts(|row, out| {
            let length = args[2].words[row];
            if length < 0 {
                return Err(Error::Input(format!("slice needs a length of 0 or more, not {length}")));
            }
            let start = find_index(lists, row, args[1].count(row), "slice")?.unwrap_or(usize::MAX);
            write_list(out, iterate(lists.text(row)).skip(start).take(length as usize), append_text);
            Ok(true)
        }),
        ArrayContains => calls.words(|row| {
            let mut has_null = false;
            let is_found = iterate(lists.text(row)).map(unquote).any(|element| {
                has_null |= element.is_none();
                element.is_some_and(|element| is_equal(&element, kind, args[1], row))
            });
            Ok((is_found || !has_null).then_some(is_found.into()))
        }),
        ArrayJoin => calls.texts(|row, out| {
            write_joined(lists, row, args[1].text(row), args.get(2).map(|arg| arg.text(row)), &mut true, out)
        }),
        _ => unreachable!("it is no function of lists"),
    }
}

/// A row for each element of some lists.
#[derive(Encode)]
pub struct Elements {
    /// The number of the element's list.
    pub lists: OwnedChunk,
    /// The element's index in its list.
    pub indexes: OwnedChunk,
    pub values: Applied,
}

/// Flattens lists whose elements have the type `kind`. The lists are numbered from `first`.
pub fn list_elements(lists: Strings, first: i64, kind: Type, stop: Stop) -> Result<Elements> {
    let [mut numbers, mut indexes, mut values] =
        [false, false, kind == Type::Float].map(|is_float| ChunkBuilder::new(is_float, lists.len()));
    let mut sink = TextSink::new();
    let mut all =
        (first..).zip(lists.iter()).flat_map(|(list, json)| (0..).zip(iterate(json)).map(move |at| (list, at)));
    loop {
        stop.check()?;
        let block: Vec<(i64, (i64, &[u8]))> = all.by_ref().take(BLOCK).collect();
        if block.is_empty() {
            let strings = (kind == Type::Text).then_some(sink.interner.strings);
            let values = Applied { chunk: values.finish(), strings };
            return Ok(Elements { lists: numbers.finish(), indexes: indexes.finish(), values });
        }
        numbers.push_words(&block.iter().map(|&(list, _)| list).collect::<Vec<_>>(), None);
        indexes.push_words(&block.iter().map(|&(_, (index, _))| index).collect::<Vec<_>>(), None);
        let decoded = decode(Calls::rows(block.len()), kind, |row| Ok(Some(block[row].1.1)))?;
        let codes = (kind == Type::Text).then(|| sink.push_block(&decoded)).transpose()?;
        values.push_words(codes.as_ref().unwrap_or(&decoded.words), decoded.valid.as_deref());
    }
}
