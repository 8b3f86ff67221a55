//! The fastest tokeniser, for short lines of numbers.
//!
//! A line's *shape* is the line with its digits left open: `12,3456,5` has the shape `##,####,#`. A file of ratings
//! has a few dozen. The general tokeniser reads the first line of each shape, which tells where its numbers are. Every
//! later one costs a look-up, a compare with the shape, and one shuffle that lines up the digits of all its numbers.
//!
//! Like the scanner, it stops at the first line in doubt, and never has to report an error.

use super::record::Record;
use super::scan::{INSIDE, View, WINDOW};
use super::{ColumnSpec, Dialect, Type, cell};
use crate::simd::{LINE, Line, NO_BYTE, Simd};
use std::ops::Range;

/// Lines taken at once.
const MOST_LINES: usize = 1024;
const MOST_SHAPES: usize = 256;
const SLOT_BITS: u32 = 12;
/// A shuffle gives four numbers of eight digits, and a line gets two shuffles at most.
const DIGITS: usize = 8;
const MOST_NUMBERS: usize = 8;

#[derive(Clone, Copy)]
#[repr(align(64))]
struct Shape {
    /// A line has this shape if each byte is at most its `span` above its `low`.
    low: Line,
    span: Line,
    /// For each digit of each number, its place in the line.
    picks: [Line; MOST_NUMBERS * DIGITS / LINE],
}

impl Shape {
    /// Whatever follows a line fits.
    const OPEN: Shape = Shape { low: [0; LINE], span: [u8::MAX; LINE], picks: [[NO_BYTE; LINE]; _] };
}

/// The digits of a cell, as places in it. `None` unless they give its value, whatever they are.
fn digit_places(text: &[u8], kind: Type, point: u8) -> Option<Vec<u8>> {
    let whole = text.iter().take_while(|byte| byte.is_ascii_digit()).count();
    let places = 0..whole as u8;
    match (kind, &text[whole..]) {
        (Type::Int, []) if (1..=2 * DIGITS).contains(&whole) => Some(places.collect()),
        // A float is read in tenths.
        (Type::Float, []) if (1..DIGITS).contains(&whole) => Some(places.chain([NO_BYTE]).collect()),
        (Type::Float, &[mark, b'0'..=b'9']) if mark == point && (1..DIGITS).contains(&whole) => {
            Some(places.chain([whole as u8 + 1]).collect())
        }
        (Type::Date, [b'-', b'0'..=b'9', b'0'..=b'9', b'-', b'0'..=b'9', b'0'..=b'9']) if whole == 4 => {
            Some(vec![0, 1, 2, 3, 5, 6, 8, 9])
        }
        _ => None,
    }
}

/// One column of the lines that were taken: an integer, a count of tenths, or a date as `yyyymmdd`.
#[derive(Clone, Copy)]
pub struct Numbers<'a> {
    /// The last eight digits.
    pub low: &'a [u32],
    /// The eight before them, in a column of long integers.
    pub high: Option<&'a [u32]>,
}

pub struct ShapeReader<'a> {
    dialect: &'a Dialect,
    /// The columns that are on the line, and whether each takes two numbers.
    columns: Vec<(&'a ColumnSpec, bool)>,
    /// Fields that are not read, but must not be empty.
    filled: &'a [usize],
    shapes: Box<[Shape; MOST_SHAPES]>,
    known: usize,
    /// By the hash of a line's digit places, the shape that it is likely to have.
    slots: Box<[u8; 1 << SLOT_BITS]>,
    /// Where each line starts, and last where they end.
    starts: Box<[u16; MOST_LINES + 65]>,
    line_shapes: Box<[u8; MOST_LINES]>,
    numbers: Vec<[u32; MOST_LINES]>,
    has_short_lines: bool,
}

#[inline(always)]
fn bytes_at<const LENGTH: usize>(input: &View, start: u16) -> &[u8; LENGTH] {
    input[usize::from(start) & INSIDE..].first_chunk().expect("a view is longer")
}

/// A hash of the places of a line's digits.
#[inline(always)]
fn slot_of<S: Simd>(simd: S, input: &View, start: u16, end: u16) -> usize {
    // The shift drops the bits of the next line.
    let digits = (simd.digits(bytes_at(input, start)) as u32).wrapping_shl(start.wrapping_sub(end).into());
    (u64::from(digits).wrapping_mul(0x9E37_79B9_7F4A_7C15) >> (64 - SLOT_BITS)) as usize
}

impl<'a> ShapeReader<'a> {
    /// `None` if no line of the file can have a shape.
    pub fn new(dialect: &'a Dialect, columns: &'a [ColumnSpec], filled: &'a [usize]) -> Option<Self> {
        let columns: Vec<_> = columns.iter().filter(|spec| spec.field < dialect.fields).collect();
        let are_numbers = columns.iter().all(|spec| matches!(spec.kind, Type::Int | Type::Float | Type::Date));
        (are_numbers && columns.len() <= MOST_NUMBERS && dialect.line_end == b'\n').then(|| ShapeReader {
            dialect,
            columns: columns.into_iter().map(|spec| (spec, false)).collect(),
            filled,
            shapes: Box::new([Shape::OPEN; _]),
            known: 0,
            slots: Box::new([0; _]),
            starts: Box::new([0; _]),
            line_shapes: Box::new([0; _]),
            numbers: Vec::new(),
            has_short_lines: false,
        })
    }

    /// Bytes that the first `rows` lines take.
    pub fn consumed(&self, rows: usize) -> usize {
        self.starts[rows].into()
    }

    /// The numbers of the first `rows` lines, for each column that is on the line.
    pub fn numbers(&self, rows: usize) -> impl Iterator<Item = Numbers<'_>> {
        let mut numbers = self.numbers.iter().map(move |all| &all[..rows]);
        self.columns.iter().filter_map(move |&(_, is_long)| {
            let high = if is_long { numbers.next() } else { None };
            Some(Numbers { high, low: numbers.next()? })
        })
    }

    /// Reads the lines that start `input[..length]` for as long as each has a shape, and counts them.
    #[inline(always)]
    pub fn read<S: Simd>(&mut self, simd: S, input: &View, length: usize) -> usize {
        let length = length.min(WINDOW);
        let lines = match self.has_short_lines {
            true => self.find_lines::<S, 8>(simd, input, length),
            false => self.find_lines::<S, 4>(simd, input, length),
        };
        self.has_short_lines = self.consumed(lines) < 19 * lines;
        self.guess_shapes(simd, input, 0..lines);
        let mut rows = 0;
        while rows < lines {
            if self.known > 0 {
                rows = self.first_misfit(simd, input, rows..lines);
            }
            if rows == lines {
                break;
            }
            let (start, end) = (self.starts[rows], self.starts[rows + 1]);
            let fits = |Shape { low, span, .. }: &Shape| simd.is_within(bytes_at(input, start), low, span);
            if let Some(shape) = self.shapes[..self.known].iter().position(fits) {
                // It shares its slot with another.
                self.line_shapes[rows] = shape as u8;
                continue;
            }
            let line = &input[usize::from(start)..usize::from(end)];
            if self.widen_for(line) {
                self.line_shapes.fill(0);
                rows = 0;
                continue;
            }
            let Some(shape) = self.shape_of(line).filter(|_| self.known < MOST_SHAPES) else { break };
            self.shapes[self.known] = shape;
            self.slots[slot_of(simd, input, start, end)] = self.known as u8;
            self.known += 1;
            self.guess_shapes(simd, input, rows..lines);
        }
        self.pick_numbers(simd, input, rows);
        rows
    }

    /// `EACH` starts are written for every 64 bytes, since that costs less than the mispredicted end of an exact loop.
    #[inline(always)]
    fn find_lines<S: Simd, const EACH: usize>(&mut self, simd: S, input: &View, length: usize) -> usize {
        let starts = &mut *self.starts;
        let mut lines = 0;
        let mut at = 0;
        while usize::from(at) < length && lines < MOST_LINES {
            let mut ends = simd.find(bytes_at(input, at), b'\n');
            let slots = &mut starts[lines + 1..][..64];
            lines += ends.count_ones() as usize;
            for group in slots.as_chunks_mut::<EACH>().0 {
                for slot in group {
                    *slot = at + 1 + ends.trailing_zeros() as u16;
                    ends &= ends.wrapping_sub(1);
                }
                if ends == 0 {
                    break;
                }
            }
            at += 64;
        }
        starts[1..=lines.min(MOST_LINES)].iter().rposition(|&end| usize::from(end) <= length).map_or(0, |last| last + 1)
    }

    #[inline(always)]
    fn guess_shapes<S: Simd>(&mut self, simd: S, input: &View, lines: Range<usize>) {
        let (starts, slots, line_shapes) = (&*self.starts, &*self.slots, &mut *self.line_shapes);
        for row in lines.start..lines.end.min(MOST_LINES) {
            line_shapes[row] = slots[slot_of(simd, input, starts[row], starts[row + 1])];
        }
    }

    /// The first of these lines that lacks the shape that was guessed for it.
    #[inline(always)]
    fn first_misfit<S: Simd>(&self, simd: S, input: &View, lines: Range<usize>) -> usize {
        let shapes = &*self.shapes;
        let guesses = self.starts[lines.clone()].iter().zip(&self.line_shapes[lines.clone()]);
        for (row, (&start, &shape)) in guesses.enumerate() {
            let Shape { low, span, .. } = &shapes[usize::from(shape)];
            if !simd.is_within(bytes_at(input, start), low, span) {
                return lines.start + row;
            }
        }
        lines.end
    }

    #[inline(always)]
    fn pick_numbers<S: Simd>(&mut self, simd: S, input: &View, rows: usize) {
        let count: usize = self.columns.iter().map(|&(_, is_long)| 1 + usize::from(is_long)).sum();
        self.numbers.resize(count.min(MOST_NUMBERS).next_multiple_of(4), [0; _]);
        let (starts, line_shapes) = (self.starts.as_chunks::<4>().0, self.line_shapes.as_chunks::<4>().0);
        let shapes = &*self.shapes;
        for (shuffle, out) in self.numbers.as_chunks_mut::<4>().0.iter_mut().enumerate().take(2) {
            // The last four may include lines that were not taken. Their numbers are not used.
            for group in 0..rows.min(MOST_LINES).div_ceil(4) {
                let mut lines = [(&[0; LINE], &[0; LINE]); 4];
                for line in 0..4 {
                    let shape = &shapes[usize::from(line_shapes[group][line])];
                    lines[line] = (bytes_at(input, starts[group][line]), &shape.picks[shuffle]);
                }
                for (column, numbers) in out.iter_mut().zip(simd.pick_numbers(lines)) {
                    column.as_chunks_mut().0[group] = numbers;
                }
            }
        }
    }

    /// The line's cells, if it is short and plain enough for any line of its shape to be cut in the same places.
    fn record_of(&self, line: &[u8]) -> Option<Record> {
        let mut record = Record::default();
        let is_plain = line.len() <= LINE && line[0].is_ascii_digit() && !line.contains(&b'"');
        let is_whole = is_plain && record.read(line, false, self.dialect) && record.consumed == line.len();
        (is_whole && record.len() == self.dialect.fields).then_some(record)
    }

    /// Gives two numbers to each integer that this line shows to be long. If there is one, all shapes are forgotten.
    #[cold]
    fn widen_for(&mut self, line: &[u8]) -> bool {
        let Some(record) = self.record_of(line) else { return false };
        let mut is_widened = false;
        for (spec, is_long) in &mut self.columns {
            if !*is_long && spec.kind == Type::Int && cell::trim(record.cell(line, spec.field).0).len() > DIGITS {
                *is_long = true;
                is_widened = true;
            }
        }
        if is_widened {
            self.known = 0;
            self.slots.fill(0);
        }
        is_widened
    }

    #[cold]
    fn shape_of(&self, line: &[u8]) -> Option<Shape> {
        let record = self.record_of(line)?;
        let text_of = |field: usize| cell::trim(record.cell(line, field).0);
        if !self.filled.iter().all(|&field| text_of(field).first().is_some_and(u8::is_ascii_digit)) {
            return None;
        }
        let mut shape = Shape::OPEN;
        for (place, &byte) in line.iter().enumerate() {
            (shape.low[place], shape.span[place]) = if byte.is_ascii_digit() { (b'0', 9) } else { (byte, 0) };
        }
        let mut end = 0;
        for &(spec, is_long) in &self.columns {
            let text = text_of(spec.field);
            let places = digit_places(text, spec.kind, if self.dialect.decimal_comma { b',' } else { b'.' })?;
            let start = text.as_ptr().addr() - line.as_ptr().addr();
            // What a leading zero means is for the general tokeniser to say.
            if spec.kind != Type::Date && text.get(1).is_some_and(u8::is_ascii_digit) {
                if text[0] == b'0' {
                    return None;
                }
                (shape.low[start], shape.span[start]) = (b'1', 8);
            }
            end += DIGITS << usize::from(is_long);
            let picks = shape.picks.as_flattened_mut().get_mut(end - places.len()..end)?;
            for (pick, place) in picks.iter_mut().zip(places) {
                *pick = if place == NO_BYTE { place } else { start as u8 + place };
            }
        }
        Some(shape)
    }
}
