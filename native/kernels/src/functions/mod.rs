//! Functions of text and lists.
//!
//! A task evaluates a whole tree of calls, a block of rows at a time, so the texts between two calls never leave the
//! cache. A list is held as its JSON.

mod casts;
mod json;
mod like;
mod lists;
mod operand;
mod printf;
mod text;
mod times;

pub(crate) use casts::write_element;
pub use lists::{Elements, list_elements};

use crate::builder::ChunkBuilder;
use crate::dictionary::{Interner, OwnedStrings, Strings};
use crate::text::Type;
use crate::values::{Chunk, OwnedChunk, blocks};
use crate::wire::{Decode, Encode};
use crate::{Result, Stop};
use operand::{Operand, Texts};
use std::ops::Range;

/// Each is the SQL function of the same name, unless it says otherwise.
#[derive(Clone, Copy, PartialEq, Decode)]
pub enum NativeFunction {
    Cast,
    TryCast,
    /// -1, 0 or 1, as the first text sorts before, with or after the second.
    Compare,
    Lower,
    Upper,
    Initcap,
    Length,
    Substring,
    Left,
    Right,
    Trim,
    Ltrim,
    Rtrim,
    Lpad,
    Rpad,
    Repeat,
    Concat,
    ConcatWs,
    Replace,
    Translate,
    Levenshtein,
    FormatString,
    DateFormat,
    /// A cast of text to a date or a time, which gives null where it is not sure.
    ReadTime,
    Contains,
    Startswith,
    Endswith,
    Instr,
    Locate,
    Like,
    SplitPart,
    SubstringIndex,
    /// `split`, at a separator that is plain text.
    SplitPlain,
    Array,
    Size,
    Get,
    ElementAt,
    Slice,
    ArrayContains,
    ArrayJoin,
    GetJsonObject,
    /// The member of a JSON object by its key, or the element of an array by its index.
    JsonMember,
    /// A JSON array as a list.
    JsonElements,
}

#[derive(Clone, Copy, Decode)]
pub struct ValueType {
    /// For a list, the type of its elements.
    pub kind: Type,
    pub is_list: bool,
}

/// One node of a tree of calls.
#[derive(Decode)]
pub enum Term<'a> {
    /// A value for each row, or a single value for all of them.
    Input { value_type: ValueType, chunk: Chunk<'a>, strings: Option<Strings<'a>>, is_constant: bool },
    /// `args` are indices of earlier terms.
    Call { value_type: ValueType, function: NativeFunction, args: Vec<usize> },
}

/// A function's results. For text and lists, the chunk indexes `strings`, which are in no order and may repeat.
#[derive(Encode)]
pub struct Applied {
    pub chunk: OwnedChunk,
    pub strings: Option<OwnedStrings>,
}

/// Collects texts. It stores a repeated text once, until a trial shows that they hardly repeat.
struct TextSink {
    interner: Interner,
    rows: usize,
    is_interning: bool,
}

impl TextSink {
    const TRIAL_ROWS: usize = 8192;

    fn new() -> Self {
        TextSink { interner: Interner::default(), rows: 0, is_interning: true }
    }

    fn push_block(&mut self, block: &Operand) -> Result<Vec<i64>> {
        if let (Texts::Owned(made), false) = (&block.texts, self.is_interning) {
            let strings = &mut self.interner.strings;
            let (first_code, first_byte) = (strings.view().len() as i64, strings.bytes.len() as u32);
            strings.push(&made.bytes)?;
            strings.offsets.pop();
            strings.offsets.extend(made.offsets[1..].iter().map(|end| first_byte + end));
            return Ok(block
                .words
                .iter()
                .enumerate()
                .map(|(row, code)| i64::from(block.is_valid(row)) * (first_code + code))
                .collect());
        }
        let mut codes = vec![0; block.words.len()];
        for (row, code) in codes.iter_mut().enumerate().filter(|&(row, _)| block.is_valid(row)) {
            self.rows += 1;
            *code = self.interner.intern(block.text(row))?.into();
        }
        self.is_interning &= self.rows < Self::TRIAL_ROWS || 50 * self.interner.strings.view().len() < 49 * self.rows;
        Ok(codes)
    }
}

fn call<'a>(function: NativeFunction, args: &[&Operand], result: ValueType) -> Result<Operand<'a>> {
    use NativeFunction::*;
    match function {
        Cast | TryCast => casts::cast(args[0], result, function == TryCast),
        Like => like::like(args),
        SplitPlain | Array | Size | Get | ElementAt | Slice | ArrayContains | ArrayJoin | JsonElements => {
            lists::call(function, args, result)
        }
        FormatString => printf::format_string(args),
        DateFormat => times::format_time(args),
        ReadTime => times::read_time(args[0], result.kind),
        GetJsonObject => json::get_by_path(args),
        JsonMember => json::get_member(args),
        _ => text::call(function, args),
    }
    .map(|values| Operand { value_type: result, ..values })
}

fn evaluate_block<'a>(terms: &[Term<'a>], rows: Range<usize>) -> Result<Operand<'a>> {
    let mut operands: Vec<Operand> = Vec::with_capacity(terms.len());
    for term in terms {
        operands.push(match *term {
            Term::Input { value_type, chunk, strings, is_constant } => {
                let texts = strings.map_or(Texts::None, Texts::Borrowed);
                Operand::read(value_type, chunk, texts, (!is_constant).then_some(rows.start), rows.len())
            }
            Term::Call { value_type, function, ref args } => {
                call(function, &args.iter().map(|&arg| &operands[arg]).collect::<Vec<_>>(), value_type)?
            }
        });
    }
    Ok(operands.pop().expect("a tree has a root"))
}

/// Evaluates the last of the terms for `length` rows.
pub fn apply(terms: &[Term], length: usize, stop: Stop) -> Result<Applied> {
    let (Term::Input { value_type, .. } | Term::Call { value_type, .. }) = terms[terms.len() - 1];
    let has_texts = value_type.is_list || value_type.kind == Type::Text;
    let mut sink = TextSink::new();
    let mut builder = ChunkBuilder::new(!has_texts && value_type.kind == Type::Float, length);
    for rows in blocks(length) {
        stop.check()?;
        let block = evaluate_block(terms, rows.clone())?;
        if rows.start == TextSink::TRIAL_ROWS && !sink.is_interning {
            // Growing would copy all the texts so far, and untouched pages cost nothing.
            let bytes = &mut sink.interner.strings.bytes;
            bytes.reserve(2 * bytes.len() * length / rows.start);
        }
        let codes = has_texts.then(|| sink.push_block(&block)).transpose()?;
        builder.push_words(codes.as_ref().unwrap_or(&block.words), block.valid.as_deref());
    }
    Ok(Applied { chunk: builder.finish(), strings: has_texts.then_some(sink.interner.strings) })
}
