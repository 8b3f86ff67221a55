//! Converts a rating to its value: the weight that the pair has when lists are learnt. A value is a curve of the
//! rating, times a decay with the pair's age, times a constant scale.

use crate::Result;
use crate::sparse::HALF_STAR;
use crate::sparse::block::{self, Block, Shape};
use crate::sparse::{OwnedRows, SparseRows};
use crate::wire::Decode;

#[derive(Clone, Copy, Decode)]
pub struct StarScale {
    pub bottom: f32,
    pub top: f32,
    /// What a rating of zero stands for, in data where it means that none was given.
    pub unrated: Option<f32>,
}

impl StarScale {
    /// From 0 at the bottom of the scale to 1 at its top.
    fn share(self, rating: f32) -> f32 {
        let rating = self.unrated.filter(|_| rating == 0.0).unwrap_or(rating);
        ((rating - self.bottom) / (self.top - self.bottom)).clamp(0.0, 1.0)
    }
}

#[derive(Clone, Copy, Decode)]
pub enum Curve {
    /// Every pair has the value 1.
    One,
    /// A pair has the value 1 if its rating is above zero, and otherwise 0.
    Positive,
    /// For counts: log(1 + count), since the thousandth play says less than the second.
    Logarithm,
    /// For the similarity of items, where even a low rating shows that a user chose both.
    Share(StarScale),
    /// For a user's taste, where the lower half of the scale counts against an item.
    Liking(StarScale),
}

/// A pair's weight halves with each `half_life` before `latest`, down to `floor`.
#[derive(Clone, Copy, Decode)]
pub struct Decay {
    pub latest: f32,
    pub half_life: f32,
    pub floor: f32,
}

#[derive(Clone, Copy, Decode)]
pub struct Valuation {
    pub curve: Curve,
    pub decay: Option<Decay>,
    pub scale: f32,
}

impl Valuation {
    fn value(&self, rating: f32, time: Option<f32>) -> f32 {
        let value = match self.curve {
            Curve::One => 1.0,
            Curve::Positive => f32::from(rating > 0.0),
            Curve::Logarithm => rating.abs().ln_1p().copysign(rating),
            Curve::Share(stars) => stars.share(rating),
            Curve::Liking(stars) => match stars.share(rating) {
                share if share < 0.5 => share - 0.5,
                share => share * share.sqrt(),
            },
        };
        let weight = self.decay.zip(time).map_or(1.0, |(Decay { latest, half_life, floor }, time)| {
            floor + (1.0 - floor) * ((time - latest).min(0.0) / half_life).exp2()
        });
        self.scale * weight * value
    }

    /// The value of each count of half stars. Rows that pack each rating into a byte take this table as their `levels`.
    pub fn levels(&self) -> Vec<f32> {
        (0..=u8::MAX).map(|half_stars| self.value(f32::from(half_stars) * HALF_STAR, None)).collect()
    }

    pub fn value_entry(&self, rows: SparseRows, entry: usize) -> f32 {
        self.value(rows.rating(entry), rows.times.map(|times| times[entry] as f32))
    }

    /// A copy of the rows with values for ratings, and without times.
    pub fn value_rows(&self, rows: SparseRows) -> OwnedRows {
        let mut out = OwnedRows::with_floats();
        out.reserve(rows.all().len());
        for row in 0..rows.rows() {
            rows.span(row).for_each(|entry| out.push(rows.index(entry), self.value_entry(rows, entry)));
            out.end_row();
        }
        out
    }

    /// A copy of a block, by user or by item, with values for ratings and without times.
    pub fn value_block(&self, Block { shape, rows, items, .. }: Block) -> Result<Vec<u32>> {
        block::write(Shape { is_packed: false, has_floats: true, has_times: false, ..shape }, |out| {
            out.offsets.copy_from_slice(rows.offsets);
            out.items.copy_from_slice(items);
            for entry in rows.all() {
                (out.entries[entry], out.ratings[entry]) = (rows.index(entry), self.value_entry(rows, entry));
            }
            Ok(())
        })
    }
}
