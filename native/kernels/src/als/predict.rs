//! Predicts the ratings of pairs, and sums the errors. Every model predicts `offset + user·item`, plus the drift at the
//! pair's time if it has any. A pair is cold if its user or item is unknown.

use super::Factors;
use crate::bayes::drift::Drift;
use crate::simd::{AHEAD, Simd};
use crate::sparse::ids::Side;
use crate::values::{BLOCK, NO_ROW, Values, blocks};
use crate::wire::{Decode, Encode};
use crate::{Result, require, vectorised};

/// Turns a dot product into a rating.
#[derive(Clone, Copy, Debug, Default, Decode)]
pub struct Scale {
    pub offset: f32,
    /// Bounds that predictions are clamped to.
    pub clamp: Option<(f32, f32)>,
}

impl Scale {
    /// Offsets and clamps a dot product, and rounds it to the seven digits that f32 factors can vouch for.
    pub fn present(self, dot: f32) -> f64 {
        let value = f64::from(self.apply(dot));
        let mut unit = 1e6;
        while value.abs() * unit >= 1e7 && unit > 1.0 {
            unit /= 10.0;
        }
        while value.abs() * unit < 1e6 && unit < 1e18 {
            unit *= 10.0;
        }
        (value * unit).round() / unit + 0.0
    }

    #[inline(always)]
    fn apply(self, dot: f32) -> f32 {
        self.clamp.map_or(self.offset + dot, |(low, high)| (self.offset + dot).max(low).min(high))
    }
}

#[derive(Clone, Copy, Decode)]
pub struct Predictor<'a> {
    pub users: Factors<'a>,
    pub items: Factors<'a>,
    pub scale: Scale,
    /// The stand-ins for an unknown user and an unknown item. Without them such a pair has no prediction.
    pub fallback: Option<Factors<'a>>,
}

/// The pairs to predict: two columns of ids, each with the lookup from an id to its row of factors.
#[derive(Clone, Copy)]
pub struct Pairs<'a> {
    pub users: Side<'a>,
    pub items: Side<'a>,
    /// A model's drift (the part of its biases that changes with time), and each pair's time in days.
    pub drift: Option<(&'a Drift<'a>, &'a [f64])>,
}

/// What each user and each item adds to the variance of a rating. The last of each stands for an unknown one.
#[derive(Clone, Copy, Decode)]
pub struct Variances<'a> {
    pub users: &'a [f32],
    pub items: &'a [f32],
}

#[derive(Default)]
pub struct Predictions {
    pub values: Vec<f64>,
    /// Standard deviations. Empty unless they were asked for.
    pub deviations: Vec<f64>,
    /// Which pairs have a prediction.
    pub valid: Vec<u8>,
    pub cold: u64,
}

/// Sums over the `evaluated` pairs, which are those with a prediction: of the model's errors, of the baseline's errors,
/// and of the true ratings.
#[derive(Clone, Copy, Debug, Default, PartialEq, Encode)]
pub struct ErrorSums {
    pub evaluated: u64,
    pub cold: u64,
    pub squared: f64,
    pub absolute: f64,
    pub baseline_squared: f64,
    pub baseline_absolute: f64,
    pub rating_sum: f64,
    pub rating_squares: f64,
}

/// The predictor that a model is compared with: `mean + user's bias + item's bias`.
#[derive(Clone, Copy)]
pub struct Baseline<'a> {
    pub mean: f32,
    /// The users' biases and then the items', each indexed by row.
    pub biases: [&'a [f32]; 2],
}

impl Predictor<'_> {
    /// Calls `visit` with each block's start, dot products (NaN for none) and rows. Returns the count of cold pairs.
    fn each_block(self, pairs: Pairs, mut visit: impl FnMut(usize, &[f32], [&[u32]; 2])) -> Result<u64> {
        let Pairs { users, items, drift } = pairs;
        require!(drift.is_none_or(|(_, times)| times.len() == users.ids.len()), "each pair needs one time");
        require!(users.ids.len() == items.ids.len(), "users and items differ in length");
        require!(self.users.stride == self.items.stride, "user and item factors differ in stride");
        let mut user_rows = [0; BLOCK];
        let mut item_rows = [0; BLOCK];
        let mut dots = [0.0; BLOCK];
        let mut cold = 0;
        for block in blocks(users.ids.len()) {
            let count = block.len();
            users.lookup.find(users.ids, block.start, &mut user_rows[..count]);
            items.lookup.find(items.ids, block.start, &mut item_rows[..count]);
            let (user_rows, item_rows, dots) = (&user_rows[..count], &item_rows[..count], &mut dots[..count]);
            // A constant stride lets the loops over a row be unrolled.
            cold += vectorised!(|simd| match self.users.stride {
                16 => self.dots(simd, 16, [user_rows, item_rows], dots),
                stride => self.dots(simd, stride, [user_rows, item_rows], dots),
            });
            if let Some((drift, times)) = drift {
                for (pair, dot) in dots.iter_mut().enumerate() {
                    *dot += drift.at(user_rows[pair], item_rows[pair], times[block.start + pair] as f32).0;
                }
            }
            visit(block.start, dots, [user_rows, item_rows]);
        }
        Ok(cold)
    }

    /// Writes each pair's dot product to `dots`, and returns the count of cold pairs.
    #[inline(always)]
    fn dots<S: Simd>(self, simd: S, stride: usize, [user_rows, item_rows]: [&[u32]; 2], dots: &mut [f32]) -> u64 {
        let (users, items) = (Factors { stride, ..self.users }, Factors { stride, ..self.items });
        user_rows.iter().take(AHEAD).for_each(|&user| users.prefetch(user as usize));
        let mut cold = 0;
        for (at, ((dot, &user), &item)) in dots.iter_mut().zip(user_rows).zip(item_rows).enumerate() {
            if let Some((&user, &item)) = user_rows.get(at + AHEAD).zip(item_rows.get(at + AHEAD)) {
                users.prefetch(user as usize);
                items.prefetch(item as usize);
            }
            *dot = if user != NO_ROW && item != NO_ROW {
                simd.dot(users.row(user as usize), items.row(item as usize))
            } else {
                cold += 1;
                self.cold_dot(user, item)
            };
        }
        cold
    }

    #[cold]
    fn cold_dot(self, user: u32, item: u32) -> f32 {
        let Some(fallback) = self.fallback else { return f32::NAN };
        let user = if user == NO_ROW { fallback.row(0) } else { self.users.row(user as usize) };
        let item = if item == NO_ROW { fallback.row(1) } else { self.items.row(item as usize) };
        user.iter().zip(item).map(|(a, b)| a * b).sum()
    }

    /// The prediction for one pair of rows, either of which may be [`NO_ROW`].
    pub fn predict_one(self, user: u32, item: u32, drift: f32) -> Option<f64> {
        let mut dot = [0.0];
        vectorised!(|simd| self.dots(simd, self.users.stride, [&[user], &[item]], &mut dot));
        (!dot[0].is_nan()).then(|| self.scale.present(dot[0] + drift))
    }

    /// With `variances`, each prediction has its standard deviation.
    pub fn predict(self, pairs: Pairs, variances: Option<Variances>) -> Result<Predictions> {
        let mut predictions = Predictions::default();
        predictions.cold = self.each_block(pairs, |start, dots, [user_rows, item_rows]| {
            predictions.values.extend(dots.iter().map(|&dot| if dot.is_nan() { 0.0 } else { self.scale.present(dot) }));
            predictions.valid.extend(dots.iter().map(|dot| u8::from(!dot.is_nan())));
            let Some(Variances { users, items }) = variances else { return };
            let row_variance = |variances: &[f32], row: u32| variances[(row as usize).min(variances.len() - 1)];
            for (pair, (&user, &item)) in (start..).zip(user_rows.iter().zip(item_rows)) {
                let drift_variance =
                    pairs.drift.map_or(0.0, |(drift, times)| drift.at(user, item, times[pair] as f32).1);
                let variance = row_variance(users, user) + row_variance(items, item) + drift_variance;
                predictions.deviations.push(Scale::default().present(variance.sqrt()));
            }
        })?;
        Ok(predictions)
    }

    pub fn errors(self, pairs: Pairs, ratings: Values, baseline: Baseline) -> Result<ErrorSums> {
        require!(ratings.len() == pairs.users.ids.len(), "each pair needs one rating");
        let mut errors = ErrorSums::default();
        let mut wide = [0.0; BLOCK];
        let cold = self.each_block(pairs, |start, dots, rows| {
            ratings.read_floats(start, &mut wide[..dots.len()]);
            // The baseline's biases are read in a separate loop, so that many of their cache misses are in flight at
            // once.
            let mut baselines = [baseline.mean; BLOCK];
            for (biases, rows) in baseline.biases.iter().zip(rows) {
                baselines
                    .iter_mut()
                    .zip(rows)
                    .for_each(|(baseline_value, &row)| *baseline_value += biases.get(row as usize).unwrap_or(&0.0));
            }
            let mut sums = errors;
            for ((&dot, &rating), baseline_value) in
                dots.iter().zip(&wide).zip(baselines).filter(|((dot, _), _)| !dot.is_nan())
            {
                let baseline_error = f64::from(baseline_value) - rating;
                sums.baseline_squared += baseline_error * baseline_error;
                sums.baseline_absolute += baseline_error.abs();
                let error = f64::from(self.scale.apply(dot)) - rating;
                sums.evaluated += 1;
                sums.squared += error * error;
                sums.absolute += error.abs();
                sums.rating_sum += rating;
                sums.rating_squares += rating * rating;
            }
            errors = sums;
        })?;
        Ok(ErrorSums { cold, ..errors })
    }
}
