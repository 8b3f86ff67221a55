//! Compressed sparse rows (CSR) of ratings, borrowed and owned.
//!
//! Most ratings are whole numbers of half stars that fit a byte. Such a rating is *packed*: it is the low byte of its
//! entry, below the column's index. Any other rating lies in an array of floats.

use crate::simd::prefetch;
use crate::wire::{Decode, Encode};
use crate::{Result, require, vectorised};
use std::ops::Range;

/// The unit of a packed rating.
pub const HALF_STAR: f32 = 0.5;
/// A packed entry has 24 bits for its column's index.
pub const PACKED_COLUMNS: usize = 1 << 24;

/// Row `r` owns the entries `offsets[r]..offsets[r + 1]`.
#[derive(Clone, Copy, Default, Decode)]
#[wire(validate)]
pub struct SparseRows<'a> {
    pub offsets: &'a [u32],
    /// Column indices, each above its rating if the rows are packed.
    pub entries: &'a [u32],
    #[wire(default)]
    pub is_packed: bool,
    /// What each of the 256 packed ratings stands for, if not for that many half stars.
    pub levels: Option<&'a [f32]>,
    /// The ratings of rows that are not packed. Without them, every rating is 1.
    pub ratings: Option<&'a [f32]>,
    /// Each entry's time, in days since the origin that the model chose.
    pub times: Option<&'a [f64]>,
}

impl<'a> SparseRows<'a> {
    pub fn validate(self) -> Result<Self> {
        let length = self.entries.len();
        let ends_inside = self.offsets.last().is_some_and(|&end| end as usize <= length);
        require!(ends_inside && self.offsets.is_sorted(), "offsets must rise, and end within the {length} entries");
        require!(self.ratings.is_none_or(|ratings| ratings.len() == length), "each index needs one rating");
        require!(self.times.is_none_or(|times| times.len() == length), "each index needs one time");
        require!(self.levels.is_none_or(|levels| levels.len() == 256), "each packed rating needs a level");
        Ok(self)
    }

    pub fn rows(self) -> usize {
        self.offsets.len() - 1
    }

    /// A range of the rows, numbered from 0.
    pub fn slice(self, rows: Range<usize>) -> Self {
        SparseRows { offsets: &self.offsets[rows.start..=rows.end], ..self }
    }

    /// The entries of one row.
    #[inline(always)]
    pub fn span(self, row: usize) -> Range<usize> {
        self.offsets[row] as usize..self.offsets[row + 1] as usize
    }

    /// The entries of all rows.
    pub fn all(self) -> Range<usize> {
        self.offsets[0] as usize..self.offsets[self.rows()] as usize
    }

    /// The bits below the column's index in an entry.
    #[inline(always)]
    pub fn index_shift(self) -> u32 {
        if self.is_packed { 8 } else { 0 }
    }

    #[inline(always)]
    pub fn index(self, entry: usize) -> u32 {
        self.entries[entry] >> self.index_shift()
    }

    /// The rating that the low byte of a packed entry stands for.
    #[inline(always)]
    pub fn level(self, half_stars: u8) -> f32 {
        self.levels.map_or(f32::from(half_stars) * HALF_STAR, |levels| levels[usize::from(half_stars)])
    }

    #[inline(always)]
    pub fn rating(self, entry: usize) -> f32 {
        match self.is_packed {
            true => self.level(self.entries[entry] as u8),
            false => self.ratings.map_or(1.0, |ratings| ratings[entry]),
        }
    }

    /// Zero for rows without times.
    #[inline(always)]
    pub fn time(self, entry: usize) -> f64 {
        self.times.map_or(0.0, |times| times[entry])
    }

    /// Calls `visit` with each index and rating of a row. The choice of storage stays outside the loop.
    #[inline(always)]
    pub fn for_each(self, row: usize, mut visit: impl FnMut(usize, f32)) {
        let span = self.span(row);
        let entries = &self.entries[span.clone()];
        match (self.is_packed, self.levels.and_then(<[f32]>::first_chunk::<256>), self.ratings) {
            (true, Some(levels), _) => {
                // Reading a group first keeps its loads from waiting behind what `visit` stores.
                let (groups, rest) = entries.as_chunks::<8>();
                for &group in groups {
                    let values = group.map(|entry| levels[usize::from(entry as u8)]);
                    for (entry, value) in group.into_iter().zip(values) {
                        visit((entry >> 8) as usize, value);
                    }
                }
                for &entry in rest {
                    visit((entry >> 8) as usize, levels[usize::from(entry as u8)]);
                }
            }
            (true, None, _) => {
                for &entry in entries {
                    visit((entry >> 8) as usize, f32::from(entry as u8) * HALF_STAR);
                }
            }
            (false, _, Some(ratings)) => {
                for (&index, &rating) in entries.iter().zip(&ratings[span]) {
                    visit(index as usize, rating);
                }
            }
            (false, _, None) => {
                for &index in entries {
                    visit(index as usize, 1.0);
                }
            }
        }
    }

    #[inline(always)]
    pub fn prefetch_whole(self, row: usize) {
        for line in self.span(row).step_by(16) {
            prefetch(self.entries, line);
            if let Some(ratings) = self.ratings {
                prefetch(ratings, line);
            }
        }
    }

    /// Prefetches the start of a row. The processor's own prefetcher follows on from there.
    #[inline(always)]
    pub fn prefetch(self, row: usize) {
        let start = self.offsets[row] as usize;
        for line in [start, start + 16, start + 32] {
            prefetch(self.entries, line);
            prefetch(self.ratings.unwrap_or_default(), line);
        }
    }

    /// Unpacks the entries from `start` on, and checks that their indices are below `bound`.
    pub fn unpack(self, start: usize, bound: usize, indices: &mut [u32], ratings: &mut [f32]) -> Result<()> {
        let entries = &self.entries[start..start + indices.len()];
        let ratings = &mut ratings[..entries.len()];
        let shift = self.index_shift();
        let largest = vectorised!(|_| {
            let mut largest = 0;
            for (index, entry) in indices.iter_mut().zip(entries) {
                *index = entry >> shift;
                largest = largest.max(*index);
            }
            let packed = ratings.iter_mut().zip(entries);
            match (self.is_packed, self.levels.and_then(<[f32]>::first_chunk::<256>), self.ratings) {
                (true, Some(levels), _) => {
                    packed.for_each(|(rating, &entry)| *rating = levels[usize::from(entry as u8)])
                }
                (true, None, _) => packed.for_each(|(rating, &entry)| *rating = f32::from(entry as u8) * HALF_STAR),
                (false, _, Some(floats)) => ratings.copy_from_slice(&floats[start..][..entries.len()]),
                (false, _, None) => ratings.fill(1.0),
            }
            largest
        });
        require!(entries.is_empty() || (largest as usize) < bound, "index {largest} is past the last of {bound} rows");
        Ok(())
    }
}

/// Rows that a kernel builds, one entry at a time.
#[derive(Debug, Default, PartialEq, Encode)]
pub struct OwnedRows {
    pub offsets: Vec<u32>,
    pub entries: Vec<u32>,
    pub is_packed: bool,
    pub ratings: Option<Vec<f32>>,
    pub times: Option<Vec<f64>>,
}

impl OwnedRows {
    /// No rows yet. Their ratings will be floats.
    pub fn with_floats() -> Self {
        OwnedRows { offsets: vec![0], ratings: Some(Vec::new()), ..Self::default() }
    }

    /// No rows yet. They stay packed for as long as every entry fits.
    pub fn packed() -> Self {
        OwnedRows { offsets: vec![0], is_packed: true, ..Self::default() }
    }

    pub fn view(&self) -> SparseRows<'_> {
        SparseRows {
            offsets: &self.offsets,
            entries: &self.entries,
            is_packed: self.is_packed,
            levels: None,
            ratings: self.ratings.as_deref(),
            times: self.times.as_deref(),
        }
    }

    pub fn reserve(&mut self, entries: usize) {
        self.entries.reserve(entries);
        self.ratings.iter_mut().for_each(|ratings| ratings.reserve(entries));
        self.times.iter_mut().for_each(|times| times.reserve(entries));
    }

    /// Adds an entry to the open row. If the rows have times, the caller adds its time.
    #[inline]
    pub fn push(&mut self, index: u32, rating: f32) {
        if self.is_packed {
            let half_stars = (rating / HALF_STAR) as u8;
            if f32::from(half_stars) * HALF_STAR == rating && (index as usize) < PACKED_COLUMNS {
                return self.entries.push(index << 8 | u32::from(half_stars));
            }
            self.switch_to_floats();
        }
        self.entries.push(index);
        self.ratings.iter_mut().for_each(|ratings| ratings.push(rating));
    }

    #[cold]
    fn switch_to_floats(&mut self) {
        self.ratings = Some(self.entries.iter().map(|&entry| f32::from(entry as u8) * HALF_STAR).collect());
        self.entries.iter_mut().for_each(|entry| *entry >>= 8);
        self.is_packed = false;
    }

    pub fn end_row(&mut self) {
        self.offsets.push(self.entries.len() as u32);
    }

    /// Removes the last row.
    pub fn pop_row(&mut self) {
        self.offsets.pop();
        let length = self.offsets[self.offsets.len() - 1] as usize;
        self.entries.truncate(length);
        self.ratings.iter_mut().for_each(|ratings| ratings.truncate(length));
        self.times.iter_mut().for_each(|times| times.truncate(length));
    }
}

/// Turns counts into the positions at which their runs start, from `first` on. Returns the end of the last run.
pub(super) fn counts_to_starts(counts: &mut [u32], first: u32) -> u32 {
    counts.iter_mut().fold(first, |start, count| start + std::mem::replace(count, start))
}
