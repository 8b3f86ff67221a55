//! Expressions, evaluated a block at a time. A block is only row numbers: values are fetched when they are needed.

use super::arithmetic::{Binary, Unary, Vector};
use crate::values::{Chunk, NO_ROW, Values, pick, places_of};
use crate::{Result, vectorised};
use serde::Deserialize;
use std::borrow::Cow;
use std::ops::Range;

/// One operation. Its operands are places in the program's list of nodes.
#[derive(Clone, Debug, Deserialize)]
#[serde(rename_all = "camelCase")]
pub enum Node {
    /// Of the batch.
    Column {
        index: usize,
        float: bool,
    },
    /// The word's high and low half, since JSON has no 64-bit integers.
    Constant(Option<(i32, u32)>),
    /// The row that a join matched, or null.
    Match(usize),
    Lookup {
        array: usize,
        index: usize,
        float: bool,
    },
    /// Whether a value is in a sorted array.
    Member {
        array: usize,
        value: usize,
    },
    Unary(Unary, usize),
    Binary(Binary, usize, usize),
    /// Each branch sees only its own rows, so the other's cannot make it fail.
    Case(usize, usize, usize),
}

#[derive(Clone)]
pub enum Base {
    All(Range<usize>),
    Some(Vec<u32>),
}

/// The rows of a block: in the batch, and in the table of each join so far. A semi or anti join has none.
#[derive(Clone)]
pub struct Rows {
    pub base: Base,
    pub matches: Vec<Vec<u32>>,
}

impl Rows {
    pub fn len(&self) -> usize {
        match &self.base {
            Base::All(range) => range.len(),
            Base::Some(rows) => rows.len(),
        }
    }

    pub fn keep(&self, places: &[u32]) -> Rows {
        let base = match &self.base {
            Base::All(range) => places.iter().map(|place| range.start as u32 + place).collect(),
            Base::Some(rows) => pick(rows, places),
        };
        let kept = |rows: &Vec<u32>| if rows.is_empty() { Vec::new() } else { pick(rows, places) };
        Rows { base: Base::Some(base), matches: self.matches.iter().map(kept).collect() }
    }
}

pub struct Evaluator<'a> {
    pub nodes: &'a [Node],
    pub arrays: &'a [Chunk<'a>],
    pub columns: &'a [Chunk<'a>],
}

fn gather(chunk: Chunk, float: bool, rows: &[u32], may_miss: bool) -> Vector {
    let words = chunk.values.words_at(rows, float);
    let valid = match chunk.valid {
        Some(valid) => Some(rows.iter().map(|&row| valid.get(row as usize).copied().unwrap_or(0)).collect()),
        None => (may_miss && has_misses(rows)).then(|| rows.iter().map(|&row| u8::from(row != NO_ROW)).collect()),
    };
    Vector { words, valid }
}

pub fn has_misses(rows: &[u32]) -> bool {
    vectorised!(|_| {
        let mut largest = 0;
        for &row in rows {
            largest = largest.max(row);
        }
        largest == NO_ROW
    })
}

impl Evaluator<'_> {
    pub fn evaluate(&self, node: usize, rows: &Rows) -> Result<Vector> {
        let length = rows.len();
        Ok(match self.nodes[node] {
            Node::Column { index, float } => self.column(self.columns[index], float, rows),
            Node::Constant(None) => Vector { words: vec![0; length], valid: Some(vec![0; length]) },
            Node::Constant(Some((high, low))) => {
                Vector { words: vec![i64::from(high) << 32 | i64::from(low); length], valid: None }
            }
            Node::Match(join) => {
                let valid = rows.matches[join].iter().map(|&row| u8::from(row != NO_ROW)).collect();
                Vector { words: Values::U32(&rows.matches[join]).to_ints(), valid: Some(valid) }
            }
            Node::Lookup { array, index, float } => match self.nodes[index] {
                Node::Match(join) => gather(self.arrays[array], float, &rows.matches[join], true),
                _ => {
                    let index = self.evaluate(index, rows)?;
                    let places: Vec<u32> = index.words.iter().map(|&word| word as u32).collect();
                    let mut found = gather(self.arrays[array], float, &places, false);
                    found.restrict(index.valid);
                    found
                }
            },
            Node::Member { array, value } => {
                let (mut vector, Values::I64(sorted)) = (self.evaluate(value, rows)?, self.arrays[array].values) else {
                    return Err(crate::Error::Argument("a set must be a BigInt64Array".into()));
                };
                vector.words.iter_mut().for_each(|word| *word = i64::from(sorted.binary_search(word).is_ok()));
                vector
            }
            Node::Unary(op, a) => op.apply(self.evaluate(a, rows)?)?,
            Node::Binary(op, a, b) => op.apply(self.evaluate(a, rows)?, self.evaluate(b, rows)?)?,
            Node::Case(condition, then, otherwise) => self.case(condition, [then, otherwise], rows)?,
        })
    }

    /// The node's values, if it is a column that is stored in bytes and has no nulls.
    pub fn bytes(&self, node: usize, rows: &Rows) -> Option<Cow<'_, [u8]>> {
        match (&self.nodes[node], &rows.base) {
            (&Node::Unary(Unary::ToFloat, inner), _) => self.bytes(inner, rows),
            (&Node::Column { index, .. }, base) => match (self.columns[index], base) {
                (Chunk { values: Values::U8(bytes), valid: None }, Base::All(range)) => {
                    Some(bytes[range.clone()].into())
                }
                (Chunk { values: Values::U8(bytes), valid: None }, Base::Some(rows)) => Some(pick(bytes, rows).into()),
                _ => None,
            },
            _ => None,
        }
    }

    fn column(&self, chunk: Chunk, float: bool, rows: &Rows) -> Vector {
        let range = match &rows.base {
            Base::All(range) => range.clone(),
            Base::Some(rows) => return gather(chunk, float, rows, false),
        };
        let words = chunk.values.words(range.clone(), float);
        Vector { words, valid: chunk.valid.map(|valid| valid[range].to_vec()) }
    }

    fn case(&self, condition: usize, branches: [usize; 2], rows: &Rows) -> Result<Vector> {
        let mut flags = self.evaluate(condition, rows)?.truths();
        let mut result = Vector { words: vec![0; flags.len()], valid: None };
        for branch in branches {
            let places = places_of(&flags);
            if places.len() == flags.len() {
                return self.evaluate(branch, rows);
            }
            flags.iter_mut().for_each(|flag| *flag ^= 1);
            if places.is_empty() {
                continue;
            }
            let part = self.evaluate(branch, &rows.keep(&places))?;
            places.iter().zip(part.words).for_each(|(&place, word)| result.words[place as usize] = word);
            if let Some(part) = part.valid {
                let valid = result.valid.get_or_insert_with(|| vec![1; flags.len()]);
                places.iter().zip(part).for_each(|(&place, flag)| valid[place as usize] = flag);
            }
        }
        Ok(result)
    }
}
