//! A block of a function's argument or result, and the loops that make a result row by row.

use super::ValueType;
use crate::Result;
use crate::dictionary::{OwnedStrings, Strings};
use crate::text::Type;
use crate::values::Chunk;

pub enum Texts<'a> {
    None,
    Borrowed(Strings<'a>),
    Owned(OwnedStrings),
}

pub struct Operand<'a> {
    pub value_type: ValueType,
    /// An integer, a float's bits, or an index into `texts`.
    pub words: Vec<i64>,
    pub valid: Option<Vec<u8>>,
    pub texts: Texts<'a>,
}

impl<'a> Operand<'a> {
    /// Reads `length` rows from `start` on. Without a start, it repeats the chunk's only row.
    pub fn read(value_type: ValueType, chunk: Chunk, texts: Texts<'a>, start: Option<usize>, length: usize) -> Self {
        let is_float = value_type.kind == Type::Float && !value_type.is_list;
        let (words, valid) = match start {
            Some(start) => {
                let rows = start..start + length;
                (chunk.values.words(rows.clone(), is_float), chunk.valid.map(|valid| valid[rows].to_vec()))
            }
            None => {
                (vec![chunk.values.words(0..1, is_float)[0]; length], (!chunk.is_valid(0)).then(|| vec![0; length]))
            }
        };
        Operand { value_type, words, valid, texts }
    }

    #[inline(always)]
    pub fn is_valid(&self, row: usize) -> bool {
        self.valid.as_ref().is_none_or(|valid| valid[row] != 0)
    }

    #[inline(always)]
    pub fn text(&self, row: usize) -> &[u8] {
        match &self.texts {
            Texts::Borrowed(strings) => strings.get(self.words[row] as usize),
            Texts::Owned(strings) => strings.view().get(self.words[row] as usize),
            Texts::None => &[],
        }
    }

    /// A count or a position. It is clamped, so that a sum of two cannot overflow.
    #[inline(always)]
    pub fn count(&self, row: usize) -> i64 {
        self.words[row].clamp(-(1 << 60), 1 << 60)
    }
}

/// The rows of a block that a function is called for. The others get null.
pub struct Calls {
    length: usize,
    valid: Option<Vec<u8>>,
}

impl Calls {
    /// The rows in which no argument is null.
    pub fn strict(args: &[&Operand]) -> Self {
        let masks = args.iter().filter_map(|arg| arg.valid.clone());
        let valid = masks.reduce(|all, next| all.iter().zip(next).map(|(&a, b)| u8::from(a != 0 && b != 0)).collect());
        Calls { valid, ..Calls::all(args) }
    }

    pub fn all(args: &[&Operand]) -> Self {
        Calls::rows(args[0].words.len())
    }

    pub fn rows(length: usize) -> Self {
        Calls { length, valid: None }
    }

    /// `compute` gives a row's word, or `None` for null.
    #[inline(always)]
    pub fn words<'a>(self, mut compute: impl FnMut(usize) -> Result<Option<i64>>) -> Result<Operand<'a>> {
        let Calls { length, mut valid } = self;
        let mut words = vec![0; length];
        for (row, word) in words.iter_mut().enumerate() {
            if valid.as_ref().is_none_or(|valid| valid[row] != 0) {
                match compute(row)? {
                    Some(result) => *word = result,
                    None => valid.get_or_insert_with(|| vec![1; length])[row] = 0,
                }
            }
        }
        Ok(Operand { value_type: ValueType { kind: Type::Int, is_list: false }, words, valid, texts: Texts::None })
    }

    #[inline(always)]
    pub fn ints<'a, T: Into<i64>>(self, mut compute: impl FnMut(usize) -> T) -> Result<Operand<'a>> {
        self.words(|row| Ok(Some(compute(row).into())))
    }

    /// `write` appends a row's text, and returns false for null.
    #[inline(always)]
    pub fn try_texts<'a>(self, mut write: impl FnMut(usize, &mut Vec<u8>) -> Result<bool>) -> Result<Operand<'a>> {
        let mut strings = OwnedStrings::default();
        strings.offsets.reserve(self.length);
        strings.bytes.reserve(32 * self.length);
        let codes = self.words(|row| {
            let is_present = write(row, &mut strings.bytes)?;
            strings.push(b"")?;
            Ok(is_present.then_some(strings.offsets.len() as i64 - 2))
        })?;
        Ok(Operand { texts: Texts::Owned(strings), ..codes })
    }

    #[inline(always)]
    pub fn texts<'a>(self, mut write: impl FnMut(usize, &mut Vec<u8>)) -> Result<Operand<'a>> {
        self.try_texts(|row, out| {
            write(row, out);
            Ok(true)
        })
    }
}
