//! The two arrays of factorisation: sparse rows of ratings, and dense rows of factors.

use crate::values::Values;
use crate::wire::{Decode, Encode};
use crate::{Result, require, vectorised};
use std::ops::Range;

/// Factor rows are padded with zeros to whole cache lines.
pub fn stride_for(width: usize) -> usize {
    width.next_multiple_of(16)
}

#[derive(Clone, Copy, Decode)]
#[wire(validate)]
pub struct Factors<'a> {
    pub values: &'a [f32],
    pub stride: usize,
}

impl<'a> Factors<'a> {
    pub fn new(values: &'a [f32], stride: usize) -> Result<Self> {
        require!(
            stride > 0 && stride.is_multiple_of(16),
            "the stride of factors must be a multiple of 16, not {stride}"
        );
        require!(values.len().is_multiple_of(stride), "{} factors are not whole rows of {stride}", values.len());
        Ok(Factors { values, stride })
    }

    fn validate(self) -> Result<Self> {
        Factors::new(self.values, self.stride)
    }

    pub fn rows(self) -> usize {
        self.values.len() / self.stride
    }

    #[inline(always)]
    pub fn row(self, index: usize) -> &'a [f32] {
        &self.values[index * self.stride..][..self.stride]
    }

    #[inline(always)]
    pub fn prefetch(self, index: usize) {
        for line in (0..self.stride).step_by(16) {
            crate::simd::prefetch(self.values, index * self.stride + line);
        }
    }
}

/// Compressed sparse rows. Row `r` owns the entries `offsets[r]..offsets[r + 1]`.
#[derive(Clone, Copy, Decode)]
#[wire(validate)]
pub struct SparseRows<'a> {
    pub offsets: &'a [u32],
    /// Column indices. With a `step`, each is shifted left by eight bits, above its rating in steps.
    pub entries: &'a [u32],
    pub step: Option<f32>,
    /// What each count of steps stands for, if not for that many steps.
    pub levels: Option<&'a [f32]>,
    /// The ratings where there is no `step`. With neither, every rating is 1.
    pub ratings: Option<&'a [f32]>,
}

#[derive(Debug, Default, PartialEq, Encode)]
pub struct OwnedRows {
    pub offsets: Vec<u32>,
    pub entries: Vec<u32>,
    pub step: Option<f32>,
    pub ratings: Option<Vec<f32>>,
}

impl OwnedRows {
    pub fn view(&self) -> SparseRows<'_> {
        let OwnedRows { offsets, entries, step, ratings } = self;
        SparseRows { offsets, entries, step: *step, levels: None, ratings: ratings.as_deref() }
    }

    /// No rows yet. With a `step`, the ratings to come must be whole counts of it that fit a byte.
    pub fn new(step: Option<f32>) -> Self {
        OwnedRows { offsets: vec![0], entries: Vec::new(), step, ratings: step.is_none().then(Vec::new) }
    }

    pub fn reserve(&mut self, entries: usize) {
        self.entries.reserve(entries);
        self.ratings.iter_mut().for_each(|ratings| ratings.reserve(entries));
    }

    /// Adds an entry to the open row.
    #[inline]
    pub fn push(&mut self, index: u32, rating: f32) {
        self.entries.push(self.step.map_or(index, |step| index << 8 | (rating / step) as u32));
        if let Some(ratings) = &mut self.ratings {
            ratings.push(rating);
        }
    }

    pub fn end_row(&mut self) {
        self.offsets.push(self.entries.len() as u32);
    }
}

impl SparseRows<'_> {
    pub fn validate(self) -> Result<Self> {
        let ends_inside = self.offsets.last().is_some_and(|&end| end as usize <= self.entries.len());
        require!(
            ends_inside && self.offsets.is_sorted(),
            "offsets must rise, and end within the {} entries",
            self.entries.len()
        );
        require!(self.ratings.is_none_or(|ratings| ratings.len() == self.entries.len()), "each index needs one rating");
        require!(self.levels.is_none_or(|levels| levels.len() == 256), "each count of steps needs a level");
        Ok(self)
    }

    pub fn rows(self) -> usize {
        self.offsets.len() - 1
    }

    #[inline(always)]
    pub fn span(self, row: usize) -> Range<usize> {
        self.offsets[row] as usize..self.offsets[row + 1] as usize
    }

    #[inline(always)]
    pub fn index(self, entry: usize) -> u32 {
        if self.step.is_some() { self.entries[entry] >> 8 } else { self.entries[entry] }
    }

    #[inline(always)]
    pub fn rating(self, entry: usize) -> f32 {
        match (self.step, self.levels) {
            (Some(_), Some(levels)) => levels[usize::from(self.entries[entry] as u8)],
            (Some(step), None) => f32::from(self.entries[entry] as u8) * step,
            (None, _) => self.ratings.map_or(1.0, |ratings| ratings[entry]),
        }
    }

    /// The entries of all rows.
    pub fn all(self) -> Range<usize> {
        self.offsets[0] as usize..self.offsets[self.rows()] as usize
    }

    /// Calls `visit` with each index and rating of a row. The choice of storage stays outside the loop.
    #[inline(always)]
    pub fn for_each(self, row: usize, mut visit: impl FnMut(usize, f32)) {
        let span = self.span(row);
        let entries = &self.entries[span.clone()];
        match (self.step, self.levels.and_then(<[f32]>::first_chunk::<256>), self.ratings) {
            (Some(_), Some(levels), _) => {
                for &entry in entries {
                    visit((entry >> 8) as usize, levels[usize::from(entry as u8)]);
                }
            }
            (Some(step), None, _) => {
                for &entry in entries {
                    visit((entry >> 8) as usize, f32::from(entry as u8) * step);
                }
            }
            (None, _, Some(ratings)) => {
                for (&index, &rating) in entries.iter().zip(&ratings[span]) {
                    visit(index as usize, rating);
                }
            }
            (None, _, None) => {
                for &index in entries {
                    visit(index as usize, 1.0);
                }
            }
        }
    }

    /// Asks for the start of a row. The processor follows on from there by itself.
    #[inline(always)]
    pub fn prefetch(self, row: usize) {
        let start = self.offsets[row] as usize;
        for line in [start, start + 16, start + 32] {
            crate::simd::prefetch(self.entries, line);
            crate::simd::prefetch(self.ratings.unwrap_or_default(), line);
        }
    }

    /// Unpacks the entries from `start` on, and checks that their indices are below `bound`.
    pub fn decode(self, start: usize, bound: usize, indices: &mut [u32], ratings: &mut [f32]) -> Result<()> {
        let entries = &self.entries[start..start + indices.len()];
        let ratings = &mut ratings[..entries.len()];
        let shift = if self.step.is_some() { 8 } else { 0 };
        let largest = vectorised!(|_| {
            let mut largest = 0;
            for (index, entry) in indices.iter_mut().zip(entries) {
                *index = entry >> shift;
                largest = largest.max(*index);
            }
            match (self.step, self.ratings) {
                (Some(_), _) if self.levels.is_some() => {
                    for (place, rating) in ratings.iter_mut().enumerate() {
                        *rating = self.rating(start + place);
                    }
                }
                (Some(step), _) => {
                    for (rating, &entry) in ratings.iter_mut().zip(entries) {
                        *rating = f32::from(entry as u8) * step;
                    }
                }
                (None, Some(given)) => Values::F32(given).read_singles(start, ratings),
                (None, None) => ratings.fill(1.0),
            }
            largest
        });
        require!(entries.is_empty() || (largest as usize) < bound, "index {largest} is past the last of {bound} rows");
        Ok(())
    }
}
