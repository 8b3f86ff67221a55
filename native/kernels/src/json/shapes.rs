//! Surveys what lies inside nested values: the keys of their objects, and the kinds of value at each path.

use super::survey::{JsonKind, classify, list_kinds};
use super::syntax::{Cursor, Token, Value};
use crate::wire::Encode;

/// Objects that serve as maps could have any number of keys, so a column keeps only this many paths.
const MOST_PATHS: usize = 1000;

/// One path into a column's values. The first is the column itself.
#[derive(Encode)]
pub struct JsonPath {
    /// The index of the path to the enclosing object or array.
    pub parent: usize,
    /// Absent for the elements of an array.
    pub key: Option<String>,
    pub kinds: Vec<JsonKind>,
    /// Whether some paths below this one were left out.
    pub is_open: bool,
}

#[derive(Clone, Default)]
struct Path {
    parent: usize,
    key: Option<Vec<u8>>,
    kinds: u32,
    children: Vec<usize>,
    is_open: bool,
}

#[derive(Clone, Default)]
pub struct Paths(Vec<Path>);

impl Paths {
    /// Finds or adds a child. Objects tend to have the same keys in the same order, so the search starts at `expected`.
    fn find_child(&mut self, parent: usize, key: Option<&[u8]>, expected: usize) -> Option<usize> {
        let children = &self.0[parent].children;
        let mut candidates = children.get(expected).into_iter().chain(children);
        if let Some(&child) = candidates.find(|&&child| self.0[child].key.as_deref() == key) {
            return Some(child);
        }
        let child = self.0.len();
        if child == MOST_PATHS {
            self.0[parent].is_open = true;
            return None;
        }
        self.0[parent].children.push(child);
        self.0.push(Path { parent, key: key.map(<[u8]>::to_vec), ..Path::default() });
        Some(child)
    }

    /// Records a value of the path `index`, and all that is inside it.
    pub fn add(&mut self, index: usize, value: &Value, line: &[u8]) {
        self.0.resize_with(self.0.len().max(1), Path::default);
        self.0[index].kinds |= classify(value, line, self.0[index].kinds);
        if matches!(value.token, Token::Array | Token::Object) {
            let mut position = 0;
            Cursor { line, at: value.span.start }.read_nested(0, &mut |key, member| {
                let key = key.map(|key| key.text(line));
                self.find_child(index, key.as_deref(), position).inspect(|&child| self.add(child, &member, line));
                position += 1;
            });
        }
    }

    pub fn finish(self) -> Vec<JsonPath> {
        let convert = |Path { parent, key, kinds, is_open, .. }| JsonPath {
            parent,
            key: key.map(|key| String::from_utf8_lossy(&key).into()),
            kinds: list_kinds(kinds),
            is_open,
        };
        self.0.into_iter().map(convert).collect()
    }
}
