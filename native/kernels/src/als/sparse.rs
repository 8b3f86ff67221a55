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
        SparseRows { offsets: &self.offsets, entries: &self.entries, step: self.step, ratings: self.ratings.as_deref() }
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
        match self.step {
            Some(step) => f32::from(self.entries[entry] as u8) * step,
            None => self.ratings.map_or(1.0, |ratings| ratings[entry]),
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
