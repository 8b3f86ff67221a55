//! The first pass over JSON Lines: finds the keys, the kinds of value that each key has, and the bad lines.

use super::lines::{ByteRange, Line, ObjectReader, parse_special_float};
use super::shapes::{JsonPath, Paths};
use super::syntax::{Cursor, Token, Value};
use crate::text::ByteSource;
use crate::text::times::{self, Notation};
use crate::wire::Encode;
use crate::{Result, Stop};

const BAD_LINES_KEPT: usize = 5;

/// The kind of a value, as `Kind` in `src/formats/reading/infer.ts`. `Wide` is an integer past 2^53, and `Special` a
/// string such as "NaN". A `Huge` integer, past 64 bits, and a `Nested` value are kept as their JSON text.
#[derive(Clone, Copy, PartialEq, Encode)]
pub enum JsonKind {
    Null,
    Int,
    Wide,
    Float,
    Special,
    Boolean,
    Date,
    Timestamp,
    Text,
    Huge,
    Nested,
}

const KINDS: [JsonKind; 11] = {
    use JsonKind::*;
    [Null, Int, Wide, Float, Special, Boolean, Date, Timestamp, Text, Huge, Nested]
};

#[derive(Encode)]
pub struct SurveyedKey {
    pub name: String,
    pub kinds: Vec<JsonKind>,
    /// The kinds of the elements, where the key's value is a flat array.
    pub element_kinds: Vec<JsonKind>,
    /// What lies inside the values that are `Nested`.
    pub paths: Vec<JsonPath>,
}

#[derive(Encode)]
pub struct BadLine {
    /// The line's number, counted from 0 in the range.
    pub line: u64,
    pub is_utf8: bool,
    /// The line's first characters, for the message.
    pub start: String,
    /// Whether the line has an unquoted `NaN` or `Infinity`, which Python writes but JSON does not allow.
    pub has_bare_float: bool,
}

#[derive(Default, Encode)]
pub struct JsonSurvey {
    pub keys: Vec<SurveyedKey>,
    /// The count of lines that hold an object.
    pub rows: u64,
    /// The count of line ends in the range.
    pub lines: u64,
    pub bad_rows: u64,
    pub first_bad: Vec<BadLine>,
    /// Whether no line is bad or has the same key twice.
    pub is_regular: bool,
    /// Whether the source ends in this range.
    pub is_last: bool,
}

/// The kinds that one key has had, with a bit for each.
#[derive(Clone, Default)]
struct SeenKinds {
    kinds: u32,
    element_kinds: u32,
    paths: Paths,
}

pub(super) fn list_kinds(bits: u32) -> Vec<JsonKind> {
    KINDS.into_iter().filter(|&kind| bits & 1 << kind as u32 != 0).collect()
}

/// Returns the bit of the value's kind. `seen` has the bits of the key's earlier values.
#[inline(always)]
pub(super) fn classify(value: &Value, line: &[u8], seen: u32) -> u32 {
    let kind = match value.token {
        Token::Null => JsonKind::Null,
        Token::False | Token::True => JsonKind::Boolean,
        Token::Int(integer) if integer.unsigned_abs() < 1 << 53 => JsonKind::Int,
        Token::Int(_) => JsonKind::Wide,
        Token::Float(_) => JsonKind::Float,
        Token::Millis(_) => JsonKind::Timestamp,
        Token::Huge => JsonKind::Huge,
        Token::Array | Token::Object => JsonKind::Nested,
        // Once one value is plain text the column is text, so later strings need not be tried as dates.
        Token::String | Token::EscapedString if seen & 1 << JsonKind::Text as u32 != 0 => JsonKind::Text,
        Token::String | Token::EscapedString => match &*value.text(line) {
            text if times::parse(text, Notation::Iso).is_some() => {
                [JsonKind::Date, JsonKind::Timestamp][usize::from(text.len() > 10)]
            }
            text if parse_special_float(text).is_some() => JsonKind::Special,
            _ => JsonKind::Text,
        },
    };
    1 << kind as u32
}

impl SeenKinds {
    /// Records the kinds of an array's elements. An array that holds arrays, objects or huge integers counts as
    /// `Nested`.
    fn add_array(&mut self, array: &Value, line: &[u8]) {
        let mut kinds = 1 << JsonKind::Null as u32;
        Cursor { line, at: array.span.start }
            .read_nested(0, &mut |_, element| kinds |= classify(&element, line, self.element_kinds));
        if kinds & (1 << JsonKind::Nested as u32 | 1 << JsonKind::Huge as u32) == 0 {
            self.element_kinds |= kinds
        } else {
            self.kinds |= 1 << JsonKind::Nested as u32;
            self.paths.add(0, array, line);
        }
    }
}

fn has_bare_float(line: &[u8]) -> bool {
    let is_bare = |value: &[u8]| ["NaN", "Infinity", "-Infinity"].iter().any(|word| value.starts_with(word.as_bytes()));
    line.split(|byte| b":,[".contains(byte)).skip(1).any(|value| is_bare(value.trim_ascii_start()))
}

/// Surveys the lines that start in a byte range of the source.
pub fn survey(source: &mut dyn ByteSource, range: ByteRange, stop: Stop) -> Result<JsonSurvey> {
    let (mut objects, mut result) = (ObjectReader::default(), JsonSurvey::default());
    let mut seen: Vec<SeenKinds> = Vec::new();
    let mut number = 0;
    let (lines, is_last) = objects.read(source, range, stop, |line, text| {
        match line {
            Line::Blank => {}
            Line::Bad { is_utf8 } => {
                result.bad_rows += 1;
                if result.first_bad.len() < BAD_LINES_KEPT {
                    let start = String::from_utf8_lossy(text.trim_ascii()).chars().take(100).collect();
                    result.first_bad.push(BadLine {
                        line: number,
                        is_utf8,
                        start,
                        has_bare_float: has_bare_float(text),
                    });
                }
            }
            Line::Object(members) => {
                result.rows += 1;
                for (key, value) in members {
                    if *key >= seen.len() {
                        seen.resize(key + 1, SeenKinds::default());
                    }
                    let key_kinds = &mut seen[*key];
                    if value.token == Token::Array {
                        key_kinds.add_array(value, text);
                        continue;
                    }
                    key_kinds.kinds |= classify(value, text, key_kinds.kinds);
                    if value.token == Token::Object {
                        key_kinds.paths.add(0, value, text);
                    }
                }
            }
        }
        number += 1;
        Ok(())
    })?;
    // A key that occurs only in bad lines does not become a column.
    let known = objects
        .keys
        .strings
        .view()
        .iter()
        .zip(seen)
        .filter(|(_, key_kinds)| key_kinds.kinds | key_kinds.element_kinds != 0);
    let key = |(name, key_kinds): (&[u8], SeenKinds)| SurveyedKey {
        name: String::from_utf8_lossy(name).into(),
        kinds: list_kinds(key_kinds.kinds),
        element_kinds: list_kinds(key_kinds.element_kinds),
        paths: key_kinds.paths.finish(),
    };
    let is_regular = result.bad_rows == 0 && !objects.may_repeat_keys;
    Ok(JsonSurvey { keys: known.map(key).collect(), is_regular, lines, is_last, ..result })
}
