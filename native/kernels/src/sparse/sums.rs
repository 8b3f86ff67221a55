//! Single passes over sparse rows: sums by row and by column, and the baseline's biases.
//!
//! The baseline predicts a rating as the mean plus a bias for the user and one for the item. A block holds the ratings
//! of some consecutive users, with a row for each user or for each item.

use super::block::Block;
use super::transpose::slice_items;
use super::{HALF_STAR, SparseRows};
use crate::vectorised;
use crate::wire::Encode;
use std::ops::Range;

/// Ratings whose sum in f32 is precise enough. Longer rows add such sums in f64.
const SHORT_SUM: usize = 256;

#[derive(Encode)]
pub struct RatingSummary {
    pub sum: f64,
    /// The sum of the absolute values.
    pub magnitude: f64,
    pub min: f64,
    pub max: f64,
}

pub fn summarise(rows: SparseRows) -> RatingSummary {
    let mut summary = RatingSummary { sum: 0.0, magnitude: 0.0, min: f64::INFINITY, max: f64::NEG_INFINITY };
    let mut add = |rating: f32, count: u32| {
        let rating = f64::from(rating);
        summary.sum += f64::from(count) * rating;
        summary.magnitude += f64::from(count) * rating.abs();
        summary.min = summary.min.min(rating);
        summary.max = summary.max.max(rating);
    };
    if rows.is_packed {
        let mut counts = [0; 256];
        rows.entries[rows.all()].iter().for_each(|&entry| counts[usize::from(entry as u8)] += 1);
        (0..=u8::MAX)
            .zip(counts)
            .filter(|&(_, count)| count > 0)
            .for_each(|(code, count)| add(rows.level(code), count));
    } else {
        rows.all().for_each(|entry| add(rows.rating(entry), 1));
    }
    summary
}

/// For each row, Σ rating^power · the column's weight. Without weights each is 1.
pub fn sum_rows(rows: SparseRows, weights: Option<&[f32]>, power: i32) -> Vec<f32> {
    let sum_row = |row| {
        let mut sum = 0.0;
        rows.for_each(row, |column, rating| {
            sum += f64::from(raise(rating, power) * weights.map_or(1.0, |weights| weights[column]));
        });
        sum as f32
    };
    (0..rows.rows()).map(sum_row).collect()
}

/// For each of that many columns, Σ rating^power · the row's weight, over some blocks by user.
pub fn sum_columns(blocks: &[Block], columns: usize, weights: Option<&[f32]>, power: i32) -> Vec<f64> {
    let mut sums = vec![0.0; columns];
    for &Block { rows, first_user, .. } in blocks {
        for row in 0..rows.rows() {
            let weight = weights.map_or(1.0, |weights| weights[first_user + row]);
            if weight != 0.0 {
                rows.for_each(row, |column, rating| sums[column] += f64::from(weight * raise(rating, power)));
            }
        }
    }
    sums
}

#[inline(always)]
fn raise(rating: f32, power: i32) -> f32 {
    match power {
        0 => 1.0,
        1 => rating,
        _ => rating.powi(power),
    }
}

#[inline(always)]
fn sum_ratings(rows: SparseRows, span: Range<usize>) -> f64 {
    if rows.is_packed && rows.levels.is_none() {
        let half_stars: u64 = rows.entries[span].iter().map(|&entry| u64::from(entry & 0xFF)).sum();
        return half_stars as f64 * f64::from(HALF_STAR);
    }
    span.map(|entry| f64::from(rows.rating(entry))).sum()
}

#[derive(Encode)]
pub struct ItemTotals {
    pub counts: Vec<u32>,
    pub sums: Vec<f64>,
}

/// The count and the sum of the ratings of each item in a range, from blocks by item.
pub fn total_items(blocks: &[Block], items: Range<usize>) -> ItemTotals {
    let mut totals = ItemTotals { counts: vec![0; items.len()], sums: vec![0.0; items.len()] };
    for block in slice_items(blocks, items.clone()) {
        crate::poll_pager();
        vectorised!(|_| for (row, &item) in block.items.iter().enumerate() {
            totals.counts[item as usize - items.start] += block.rows.span(row).len() as u32;
            totals.sums[item as usize - items.start] += sum_ratings(block.rows, block.rows.span(row));
        });
    }
    totals
}

/// For each row, Σ (rating − mean − the column's bias) / (count + damping).
pub fn fit_biases(rows: SparseRows, column_biases: Option<&[f32]>, mean: f64, damping: f64) -> Vec<f32> {
    let shift = rows.index_shift();
    let mut biases = Vec::with_capacity(rows.rows());
    vectorised!(|_| for row in 0..rows.rows() {
        let span = rows.span(row);
        let mut sum = sum_ratings(rows, span.clone());
        if let Some(column_biases) = column_biases {
            for entries in rows.entries[span.clone()].chunks(SHORT_SUM) {
                let find_bias = |entry: u32| column_biases[(entry >> shift) as usize];
                // Four sums hide the latency of an addition.
                let mut sums = [0.0; 4];
                let (fours, rest) = entries.as_chunks::<4>();
                for four in fours {
                    (0..4).for_each(|lane| sums[lane] += find_bias(four[lane]));
                }
                rest.iter().for_each(|&entry| sums[0] += find_bias(entry));
                sum -= f64::from((sums[0] + sums[1]) + (sums[2] + sums[3]));
            }
        }
        biases.push(((sum - mean * span.len() as f64) / (span.len() as f64 + damping)) as f32);
    });
    biases
}
