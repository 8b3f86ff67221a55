//! SQL's LIKE, on UTF-8 bytes.
//!
//! The pattern is split into segments at each `%`. The first segment must match at the start of the text, and the last
//! at its end. Each segment between them takes its earliest match, which is always safe, so there is no backtracking.

use super::operand::{Calls, Operand};
use super::text::{find, is_character_start};
use crate::Result;
use crate::dictionary::are_equal;

/// A part of the pattern without `%`: literal texts, with one `_` between each two.
struct Segment {
    literals: Vec<Vec<u8>>,
}

/// Most literals at a pattern's ends are empty, and a call of `memcmp` for those would take most of the time.
#[inline(always)]
fn strip_prefix<'a>(text: &'a [u8], prefix: &[u8]) -> Option<&'a [u8]> {
    let (start, rest) = text.split_at_checked(prefix.len())?;
    (prefix.is_empty() || are_equal(start, prefix)).then_some(rest)
}

impl Segment {
    /// If the text starts with what follows the first literal, returns the rest of the text.
    #[inline(always)]
    fn strip_later<'a>(&self, text: &'a [u8]) -> Option<&'a [u8]> {
        self.literals[1..].iter().try_fold(text, |rest, next| {
            let later = rest.get(1..)?;
            strip_prefix(&later[later.iter().position(is_character_start).unwrap_or(later.len())..], next)
        })
    }

    /// Returns the text after the earliest match, or with `is_last`, after one that ends the text.
    #[inline(always)]
    fn skip_match<'a>(&self, mut text: &'a [u8], is_last: bool) -> Option<&'a [u8]> {
        loop {
            text = &text[find(text, &self.literals[0])?..];
            let rest = self.strip_later(&text[self.literals[0].len()..]).filter(|rest| !is_last || rest.is_empty());
            if rest.is_some() && text.first().is_none_or(is_character_start) {
                return rest;
            }
            text = text.get(1..)?;
        }
    }
}

/// Splits a pattern into segments. `escape` is empty, or has the character that makes the next one literal.
fn parse_pattern(pattern: &str, escape: &str) -> Vec<Segment> {
    let (mut segments, mut literals, mut text) = (Vec::new(), Vec::new(), String::new());
    let mut characters = pattern.chars();
    while let Some(character) = characters.next() {
        match escape.starts_with(character).then(|| characters.next()).flatten() {
            None if character == '%' || character == '_' => {
                literals.push(std::mem::take(&mut text).into_bytes());
                segments.extend((character == '%').then(|| Segment { literals: std::mem::take(&mut literals) }));
            }
            escaped => text.push(escaped.unwrap_or(character)),
        }
    }
    literals.push(text.into_bytes());
    segments.push(Segment { literals });
    segments
}

/// Returns `Some(true)` for a match. Both `Some(false)` and `None` mean no match.
fn match_segments(segments: &[Segment], text: &[u8]) -> Option<bool> {
    let rest = segments[0].strip_later(strip_prefix(text, &segments[0].literals[0])?)?;
    let Some((last, middle)) = segments[1..].split_last() else { return Some(rest.is_empty()) };
    let rest = middle.iter().try_fold(rest, |rest, segment| segment.skip_match(rest, false))?;
    Some(match &last.literals[..] {
        [only] => strip_prefix(&rest[rest.len().checked_sub(only.len())?..], only).is_some(),
        _ => last.skip_match(rest, true).is_some(),
    })
}

/// The arguments are the text, the pattern, and perhaps an escape character in place of the backslash.
pub fn like<'a>(args: &[&Operand]) -> Result<Operand<'a>> {
    let (mut parsed_code, mut segments) = (None, Vec::new());
    Calls::strict(args).ints(|row| {
        if parsed_code.replace(args[1].words[row]) != Some(args[1].words[row]) {
            let escape = String::from_utf8_lossy(args.get(2).map_or(b"\\", |arg| arg.text(row)));
            segments = parse_pattern(&String::from_utf8_lossy(args[1].text(row)), &escape);
        }
        match_segments(&segments, args[0].text(row)) == Some(true)
    })
}
