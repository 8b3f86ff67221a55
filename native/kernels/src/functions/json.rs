//! Picks values out of JSON text. A string loses its quotes, and an object or an array stays JSON. What is absent, null
//! or not JSON gives null.

use super::operand::{Calls, Operand};
use crate::Result;
use crate::dictionary::append_text;
use crate::json::syntax::{Cursor, Token, Value};
use crate::text::Type;
use std::borrow::Cow;

/// One step of a path.
#[derive(Clone, Copy, PartialEq)]
enum Selector<'a> {
    Key(&'a [u8]),
    Index(i64),
    /// `[*]`: every element.
    All,
}

/// Calls `visit` with each member of an object and its key, or each element of an array. Returns `None` unless the text
/// is valid, and starts with `opener`.
#[inline(always)]
pub fn visit_members(json: &[u8], opener: u8, mut visit: impl FnMut(Option<Value>, Value)) -> Option<()> {
    let mut cursor = Cursor { line: json, at: 0 };
    cursor.skip_spaces();
    (cursor.peek() == opener).then(|| cursor.read_nested(0, &mut visit))?
}

pub fn read_scalar<'a>(json: &'a [u8], value: &Value) -> Option<Cow<'a, [u8]>> {
    match value.token {
        Token::Null => None,
        Token::String | Token::EscapedString => Some(value.text(json)),
        _ => Some(json[value.span.clone()].into()),
    }
}

/// Calls `found` with the JSON of each value that the path selects. Of two equal keys, the first counts.
fn select<'a>(json: &'a [u8], path: &[Selector], found: &mut dyn FnMut(&'a [u8])) {
    let [selector, rest @ ..] = path else { return found(json) };
    let (mut index, mut is_done) = (0, false);
    visit_members(json, if matches!(selector, Selector::Key(_)) { b'{' } else { b'[' }, |key, value| {
        let is_selected = match *selector {
            Selector::Key(wanted) => key.is_some_and(|key| *key.text(json) == *wanted),
            Selector::Index(wanted) => index == wanted,
            Selector::All => true,
        };
        if is_selected && !is_done {
            is_done = *selector != Selector::All;
            select(&json[value.span], rest, found);
        }
        index += 1;
    });
}

/// Parses a path such as `$.a['b c'][0]`.
fn parse_path(path: &[u8]) -> Option<Vec<Selector<'_>>> {
    let (mut rest, mut selectors) = (path.strip_prefix(b"$")?, Vec::new());
    while !rest.is_empty() {
        let find =
            |ends: &[u8], from: usize| Some(from + rest.get(from..)?.iter().position(|byte| ends.contains(byte))?);
        let (selector, length) = match rest {
            [b'.', ..] => {
                let end = find(b".[", 1).unwrap_or(rest.len());
                (Selector::Key(&rest[1..end]), end)
            }
            [b'[', b'\'', ..] => {
                let end = find(b"'", 2).filter(|end| rest.get(end + 1) == Some(&b']'))?;
                (Selector::Key(&rest[2..end]), end + 2)
            }
            [b'[', b'*', b']', ..] => (Selector::All, 3),
            [b'[', ..] => {
                let end = find(b"]", 1)?;
                (Selector::Index(str::from_utf8(&rest[1..end]).ok()?.parse().ok()?), end + 1)
            }
            _ => return None,
        };
        selectors.push(selector);
        rest = &rest[length..];
    }
    Some(selectors)
}

/// Copies JSON without the spaces between its tokens.
fn write_compact(json: &[u8], out: &mut Vec<u8>) {
    let (mut is_quoted, mut is_escaped) = (false, false);
    for &byte in json {
        out.extend((is_quoted || !byte.is_ascii_whitespace()).then_some(byte));
        is_quoted ^= byte == b'"' && !is_escaped;
        is_escaped = byte == b'\\' && !is_escaped;
    }
}

/// Writes what the path selects, and returns false for null. As in Spark, `[*]` gives JSON: an array if it selects
/// several values.
fn write_selected(json: &[u8], path: &[Selector], out: &mut Vec<u8>) -> bool {
    let (start, mut count) = (out.len(), 0);
    let is_many = path.contains(&Selector::All);
    select(json, path, &mut |selected| {
        let Some(value) = (Cursor { line: selected, at: 0 }).read_value(1) else { return };
        let Some(text) = read_scalar(selected, &value) else { return };
        out.extend((count > 0).then_some(b','));
        count += 1;
        if is_many || matches!(value.token, Token::Array | Token::Object) {
            write_compact(&selected[value.span], out)
        } else {
            append_text(out, &text)
        }
    });
    if count > 1 {
        out.insert(start, b'[');
        out.push(b']');
    }
    count > 0
}

pub fn get_by_path<'a>(args: &[&Operand]) -> Result<Operand<'a>> {
    let mut parsed = (None, None);
    Calls::strict(args).try_texts(|row, out| {
        if parsed.0 != Some(args[1].words[row]) {
            parsed = (Some(args[1].words[row]), parse_path(args[1].text(row)));
        }
        // The parser is made for JSON Lines, and ends at a line break. Inside a string, one is always escaped.
        let json = args[0].text(row);
        let joined: Option<Vec<u8>> =
            json.contains(&b'\n').then(|| json.iter().map(|&byte| if byte == b'\n' { b' ' } else { byte }).collect());
        Ok(parsed.1.as_ref().is_some_and(|path| write_selected(joined.as_deref().unwrap_or(json), path, out)))
    })
}

pub fn get_member<'a>(args: &[&Operand]) -> Result<Operand<'a>> {
    let is_key = args[1].value_type.kind == Type::Text;
    Calls::strict(args).try_texts(|row, out| {
        let selector = if is_key { Selector::Key(args[1].text(row)) } else { Selector::Index(args[1].words[row]) };
        Ok(write_selected(args[0].text(row), &[selector], out))
    })
}
