//! SQL's LIKE, on UTF-8. The pattern is cut at each `%`, and each stretch between them matches as early as it can.

use crate::dictionary::Strings;
use crate::{Result, Stop};
use memchr::memmem::Finder;

/// Texts with one character of any kind between each two.
struct Stretch {
    texts: Vec<Vec<u8>>,
    first: Finder<'static>,
}

fn starts_character(byte: &u8) -> bool {
    byte & 0xC0 != 0x80
}

impl Stretch {
    fn new(texts: Vec<Vec<u8>>) -> Self {
        Stretch { first: Finder::new(&texts[0]).into_owned(), texts }
    }

    /// What is left of a text that starts with it.
    fn strip<'a>(&self, text: &'a [u8]) -> Option<&'a [u8]> {
        self.texts[1..].iter().try_fold(text.strip_prefix(&self.texts[0][..])?, |rest, next| {
            let later = rest.get(1..)?;
            later[later.iter().position(starts_character).unwrap_or(later.len())..].strip_prefix(&next[..])
        })
    }

    /// What is left after each place where it matches, from the earliest.
    fn matches<'a>(&self, text: &'a [u8]) -> impl Iterator<Item = &'a [u8]> {
        let next_start = |from: usize| Some(from + self.first.find(text.get(from..)?)?);
        std::iter::successors(next_start(0), move |start| next_start(start + 1))
            .filter(|&start| text.get(start).is_none_or(starts_character))
            .filter_map(|start| self.strip(&text[start..]))
    }
}

fn stretches_of(pattern: &str, escape: &str) -> Vec<Stretch> {
    let (mut stretches, mut texts, mut text) = (Vec::new(), Vec::new(), String::new());
    let mut characters = pattern.chars();
    while let Some(character) = characters.next() {
        match escape.starts_with(character).then(|| characters.next()).flatten() {
            None if character == '%' || character == '_' => {
                texts.push(std::mem::take(&mut text).into_bytes());
                stretches.extend((character == '%').then(|| Stretch::new(std::mem::take(&mut texts))));
            }
            escaped => text.push(escaped.unwrap_or(character)),
        }
    }
    texts.push(text.into_bytes());
    stretches.push(Stretch::new(texts));
    stretches
}

fn fits(stretches: &[Stretch], text: &[u8]) -> Option<bool> {
    let rest = stretches[0].strip(text)?;
    let Some((last, middle)) = stretches[1..].split_last() else { return Some(rest.is_empty()) };
    let rest = middle.iter().try_fold(rest, |rest, stretch| stretch.matches(rest).next())?;
    Some(match &last.texts[..] {
        [only] => rest.ends_with(only),
        _ => last.matches(rest).any(<[u8]>::is_empty),
    })
}

/// A flag for each string.
pub fn like(strings: Strings, pattern: &str, escape: &str, stop: Stop) -> Result<Vec<u8>> {
    let stretches = stretches_of(pattern, escape);
    strings.iter().map(|text| stop.check().map(|()| u8::from(fits(&stretches, text) == Some(true)))).collect()
}
