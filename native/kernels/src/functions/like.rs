//! SQL's LIKE, on UTF-8 bytes.
//!
//! The pattern is split into segments at each `%`. The first segment must match at the start of the text, and the last
//! at its end. Each segment between them takes its earliest match, which is always safe, so there is no backtracking.

use super::operand::{Calls, Operand};
use super::text::is_character_start;
use crate::Result;
use memchr::memmem::Finder;

/// A part of the pattern without `%`: literal texts, with one `_` between each two.
struct Segment {
    literals: Vec<Vec<u8>>,
    /// Searches for the first literal.
    first: Finder<'static>,
}

impl Segment {
    fn new(literals: Vec<Vec<u8>>) -> Self {
        Segment { first: Finder::new(&literals[0]).into_owned(), literals }
    }

    /// If the text starts with this segment, returns the rest of the text.
    fn strip<'a>(&self, text: &'a [u8]) -> Option<&'a [u8]> {
        self.literals[1..].iter().try_fold(text.strip_prefix(&self.literals[0][..])?, |rest, next| {
            let later = rest.get(1..)?;
            later[later.iter().position(is_character_start).unwrap_or(later.len())..].strip_prefix(&next[..])
        })
    }

    /// For each match in the text, earliest first, yields the text after it.
    fn matches<'a>(&self, text: &'a [u8]) -> impl Iterator<Item = &'a [u8]> {
        let next_start = |from: usize| Some(from + self.first.find(text.get(from..)?)?);
        std::iter::successors(next_start(0), move |start| next_start(start + 1))
            .filter(|&start| text.get(start).is_none_or(is_character_start))
            .filter_map(|start| self.strip(&text[start..]))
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
                segments.extend((character == '%').then(|| Segment::new(std::mem::take(&mut literals))));
            }
            escaped => text.push(escaped.unwrap_or(character)),
        }
    }
    literals.push(text.into_bytes());
    segments.push(Segment::new(literals));
    segments
}

/// Returns `Some(true)` for a match. Both `Some(false)` and `None` mean no match.
fn match_segments(segments: &[Segment], text: &[u8]) -> Option<bool> {
    let rest = segments[0].strip(text)?;
    let Some((last, middle)) = segments[1..].split_last() else { return Some(rest.is_empty()) };
    let rest = middle.iter().try_fold(rest, |rest, segment| segment.matches(rest).next())?;
    Some(match &last.literals[..] {
        [only] => rest.ends_with(only),
        _ => last.matches(rest).any(<[u8]>::is_empty),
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
