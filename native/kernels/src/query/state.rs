//! The aggregate functions, as accumulators over a small state.
//!
//! A state is up to five words, and all zeros is the empty state, so a fresh table needs no initialisation. Rows can be
//! added to a state, and two states can be merged.
//!
//! Null inputs are skipped. The planner adds a count beside a sum or an extreme, to tell when its result is null.
//!
//! A *word* is an `i64` that holds an integer or the bits of a float. `float` reads such bits, and `bits` makes them.

use super::arithmetic::{Vector, bits, float, overflow};
use crate::builder::ChunkBuilder;
use crate::simd::{AHEAD, CACHED_BYTES, prefetch};
use crate::values::{BLOCK, find_set_flags, pick};
use crate::wire::Decode;
use crate::{Result, vectorised};
use std::array::from_fn;

#[derive(Clone, Copy, Debug, PartialEq, Decode)]
pub enum Accumulator {
    /// Sums integers whose bounds rule out an overflow.
    SmallSum,
    /// Sums integers in 128 bits, so that only the final total has to fit 64.
    WideSum,
    /// Sums floats that add without rounding, such as stars.
    ExactSum,
    /// Compensated summation: a second word carries the rounding error.
    FloatSum,
    Min,
    Max,
    /// An argmax. Its inputs and results are a score and two payload words, and it keeps the earliest row with the
    /// highest score.
    FirstBest,
    /// Like `FirstBest`, but keeps the latest such row.
    LastBest,
    /// For variances. Its inputs and results are a count, a mean and a sum of squared deviations.
    Moments,
    /// For covariances. Its inputs and results are a count, two means and a sum of products of deviations.
    CoMoments,
    /// For skewness and kurtosis. Like `Moments`, with the sums of the deviations' third and fourth powers.
    HigherMoments,
}

/// Evaluates the body with the accumulator as a constant, so that a loop in the body is specialised and does not branch
/// at every row.
macro_rules! for_kind {
    ($given:expr, |$kind:ident| $body:expr) => {
        for_kind!($given, $kind, $body, SmallSum WideSum ExactSum FloatSum Min Max FirstBest LastBest Moments CoMoments
            HigherMoments)
    };
    ($given:expr, $kind:ident, $body:expr, $($name:ident)+) => {
        match $given {
            $(Accumulator::$name => {
                #[allow(non_upper_case_globals)]
                const $kind: Accumulator = Accumulator::$name;
                $body
            })+
        }
    };
}
pub(super) use for_kind;

/// Adds to a 128-bit total, which the state holds as its low word and then its high word.
fn add_wide(state: &mut [i64], value: i128) {
    let total = read_wide(state) + value;
    (state[0], state[1]) = (total as i64, (total >> 64) as i64);
}

fn read_wide(state: &[i64]) -> i128 {
    i128::from(state[1]) << 64 | i128::from(state[0] as u64)
}

/// Knuth's two-sum. The state is the running total and its accumulated rounding error.
#[inline(always)]
fn add_compensated(state: &mut [i64], value: f64) {
    let (before, total) = (float(state[0]), float(state[0]) + value);
    let taken = total - before;
    (state[0], state[1]) = (bits(total), bits(float(state[1]) + (before - (total - taken)) + (value - taken)));
}

/// Merges a count, a mean and a sum of squared deviations into the state, by Chan, Golub and LeVeque's formula.
#[inline(always)]
fn add_moments(state: &mut [i64], [count, mean, squares]: [f64; 3]) {
    if count > 0.0 {
        let (before, delta) = (float(state[0]), mean - float(state[1]));
        let share = count / (before + count);
        state[0] = bits(before + count);
        state[1] = bits(float(state[1]) + delta * share);
        state[2] = bits(float(state[2]) + squares + delta * before * delta * share);
    }
}

/// Like `add_moments`, for a count, two means and a sum of products of deviations.
#[inline(always)]
fn add_co_moments(state: &mut [i64], [count, mean_x, mean_y, products]: [f64; 4]) {
    if count > 0.0 {
        let (before, delta_x, delta_y) = (float(state[0]), mean_x - float(state[1]), mean_y - float(state[2]));
        let share = count / (before + count);
        state[0] = bits(before + count);
        state[1] = bits(float(state[1]) + delta_x * share);
        state[2] = bits(float(state[2]) + delta_y * share);
        state[3] = bits(float(state[3]) + products + delta_x * before * delta_y * share);
    }
}

/// Like `add_moments`, with the third and fourth powers, by Pébay's formulas.
#[inline(always)]
fn add_higher_moments(state: &mut [i64], [count, mean, squares, cubes, fourths]: [f64; 5]) {
    if count > 0.0 {
        let [before, earlier_mean, earlier_squares, earlier_cubes, earlier_fourths] = from_fn(|at| float(state[at]));
        let (delta, step) = (mean - earlier_mean, (mean - earlier_mean) / (before + count));
        let between = delta * step * before * count;
        state[4] = bits(
            earlier_fourths
                + fourths
                + between * step * step * (before * before - before * count + count * count)
                + 6.0 * step * step * (before * before * squares + count * count * earlier_squares)
                + 4.0 * step * (before * cubes - count * earlier_cubes),
        );
        let shift = between * step * (before - count) + 3.0 * step * (before * squares - count * earlier_squares);
        state[3] = bits(earlier_cubes + cubes + shift);
        add_moments(state, [count, mean, squares]);
    }
}

/// Replaces the state if the row has a higher score. The state's last word is 1 once it holds a row. `row` is a score
/// and two payload words.
#[inline(always)]
fn keep_best(state: &mut [i64], row: [i64; 3], wins_ties: bool) {
    if state[3] == 0 || row[0] > state[0] || (wins_ties && row[0] == state[0]) {
        state[..3].copy_from_slice(&row);
        state[3] = 1;
    }
}

/// Sums in 32 independent lanes, which vectorises.
fn sum_floats(words: &[i64]) -> f64 {
    vectorised!(|_| {
        let (mut sums, (groups, rest)) = ([0.0; 32], words.as_chunks::<32>());
        for group in groups {
            for lane in 0..32 {
                sums[lane] += float(group[lane]);
            }
        }
        sums.iter().sum::<f64>() + rest.iter().map(|&word| float(word)).sum::<f64>()
    })
}

impl Accumulator {
    /// The count of words in a state.
    #[inline(always)]
    pub const fn width(self) -> usize {
        match self {
            Accumulator::HigherMoments => 5,
            Accumulator::FirstBest | Accumulator::LastBest | Accumulator::CoMoments => 4,
            Accumulator::Moments => 3,
            Accumulator::WideSum | Accumulator::FloatSum => 2,
            _ => 1,
        }
    }

    /// The XOR mask that turns a signed minimum or maximum into an unsigned maximum, for which zero is the empty state.
    #[inline(always)]
    fn order_mask(self) -> i64 {
        if self == Accumulator::Min { i64::MAX } else { i64::MIN }
    }

    /// Adds one value to a state, for the accumulators that have a single input.
    #[inline(always)]
    fn add(self, state: &mut [i64], word: i64) {
        match self {
            Accumulator::SmallSum => state[0] = state[0].wrapping_add(word),
            Accumulator::WideSum => add_wide(state, word.into()),
            Accumulator::ExactSum => state[0] = bits(float(state[0]) + float(word)),
            Accumulator::FloatSum => add_compensated(state, float(word)),
            Accumulator::Min | Accumulator::Max => {
                state[0] = (state[0] as u64).max((word ^ self.order_mask()) as u64) as i64
            }
            _ => unreachable!("it has several inputs"),
        }
    }

    /// Adds one row of the input columns to a state.
    #[inline(always)]
    pub(super) fn add_row(self, state: &mut [i64], inputs: &[Vec<i64>], row: usize) {
        let word = |input: usize| inputs[input][row];
        match self {
            Accumulator::FirstBest | Accumulator::LastBest => {
                keep_best(state, from_fn(word), self == Accumulator::LastBest)
            }
            Accumulator::Moments => add_moments(state, from_fn(word).map(float)),
            Accumulator::CoMoments => add_co_moments(state, from_fn(word).map(float)),
            Accumulator::HigherMoments => add_higher_moments(state, from_fn(word).map(float)),
            _ => self.add(state, word(0)),
        }
    }

    /// For sums, replaces nulls by zero. Zero changes no sum, so the null rows then need not be filtered out.
    pub(super) fn neutralise_nulls(self, inputs: &mut [Vector]) {
        if let [input] = inputs
            && !matches!(self, Accumulator::Min | Accumulator::Max)
        {
            input.zero_nulls();
            input.valid = None;
        }
    }

    /// Adds row `i` of the inputs to the state that starts at `states[offsets[i]]`. A row with a null input is skipped.
    pub(super) fn add_vectors(self, states: &mut [i64], offsets: &[u32], mut inputs: Vec<Vector>) {
        self.neutralise_nulls(&mut inputs);
        let mut combined = Vector { words: Vec::new(), valid: None };
        inputs.iter_mut().for_each(|input| combined.restrict(input.valid.take()));
        let words = inputs.into_iter().map(|input| input.words);
        match combined.valid.filter(|valid| valid.contains(&0)).as_deref().map(find_set_flags) {
            Some(kept) => self.add_rows(
                states,
                &pick(offsets, &kept),
                &words.map(|column| pick(&column, &kept)).collect::<Vec<_>>(),
            ),
            None => self.add_rows(states, offsets, &words.collect::<Vec<_>>()),
        }
    }

    /// Does the work of `add_vectors`, on inputs without nulls. It prefetches states if they outgrow the cache.
    fn add_rows(self, states: &mut [i64], offsets: &[u32], inputs: &[Vec<i64>]) {
        let is_large = size_of_val(states) > CACHED_BYTES;
        for_kind!(self, |kind| match kind.float_results().len() {
            1 => {
                let add = |states: &mut [i64], offset: u32, word: i64| {
                    kind.add(&mut states[offset as usize..offset as usize + kind.width()], word)
                };
                let ahead = offsets.get(AHEAD..).filter(|_| is_large).unwrap_or_default();
                for ((&offset, &word), &next) in offsets.iter().zip(&inputs[0]).zip(ahead) {
                    prefetch(states, next as usize);
                    add(states, offset, word);
                }
                offsets[ahead.len()..]
                    .iter()
                    .zip(&inputs[0][ahead.len()..])
                    .for_each(|(&offset, &word)| add(states, offset, word));
            }
            _ => (0..offsets.len()).for_each(|row| kind.add_row(&mut states[offsets[row] as usize..], inputs, row)),
        })
    }

    /// Appends each result to its builder, for states that lie `width` words apart.
    pub(super) fn push_results(self, states: &[i64], width: usize, builders: &mut [ChunkBuilder]) -> Result<()> {
        let mut words = [0; BLOCK];
        for block in states.chunks(BLOCK * width) {
            for (result_index, builder) in builders.iter_mut().enumerate() {
                for_kind!(self, |kind| for (word, state) in words.iter_mut().zip(block.chunks(width)) {
                    *word = kind.result(state, result_index)?;
                });
                builder.push_words(&words[..block.len().div_ceil(width)], None);
            }
        }
        Ok(())
    }

    /// Adds consecutive rows to one state.
    pub(super) fn add_run(self, state: &mut [i64], inputs: &[Vec<i64>], run: std::ops::Range<usize>) {
        let words = &inputs[0][run.clone()];
        match self {
            Accumulator::SmallSum => self.add(state, words.iter().fold(0, |sum, &word| sum.wrapping_add(word))),
            Accumulator::WideSum => add_wide(state, words.iter().map(|&word| i128::from(word)).sum()),
            Accumulator::ExactSum | Accumulator::FloatSum => self.add(state, bits(sum_floats(words))),
            Accumulator::Min => self.add(state, vectorised!(|_| crate::values::int_bounds(words).0)),
            Accumulator::Max => self.add(state, vectorised!(|_| crate::values::int_bounds(words).1)),
            _ => run.for_each(|row| self.add_row(state, inputs, row)),
        }
    }

    /// Merges the state of `later` rows into `state`.
    #[inline(always)]
    pub(super) fn merge(self, state: &mut [i64], later: &[i64]) {
        match self {
            Accumulator::SmallSum | Accumulator::ExactSum => self.add(state, later[0]),
            Accumulator::WideSum => add_wide(state, read_wide(later)),
            Accumulator::FloatSum => {
                self.add(state, later[0]);
                state[1] = bits(float(state[1]) + float(later[1]));
            }
            Accumulator::Min | Accumulator::Max => self.add(state, later[0] ^ self.order_mask()),
            Accumulator::FirstBest | Accumulator::LastBest if later[3] == 0 => {}
            Accumulator::FirstBest | Accumulator::LastBest => {
                keep_best(state, from_fn(|at| later[at]), self == Accumulator::LastBest)
            }
            Accumulator::Moments => add_moments(state, from_fn(|at| float(later[at]))),
            Accumulator::CoMoments => add_co_moments(state, from_fn(|at| float(later[at]))),
            Accumulator::HigherMoments => add_higher_moments(state, from_fn(|at| float(later[at]))),
        }
    }

    /// For each result, whether it is a float. The inputs have the same count and types.
    #[inline(always)]
    pub(super) fn float_results(self) -> &'static [bool] {
        match self {
            Accumulator::FirstBest | Accumulator::LastBest => &[false; 3],
            Accumulator::Moments => &[true; 3],
            Accumulator::CoMoments => &[true; 4],
            Accumulator::HigherMoments => &[true; 5],
            Accumulator::ExactSum | Accumulator::FloatSum => &[true],
            _ => &[false],
        }
    }

    /// Returns one of a state's results.
    #[inline(always)]
    pub(super) fn result(self, state: &[i64], result_index: usize) -> Result<i64> {
        Ok(match self {
            Accumulator::WideSum => {
                read_wide(state).try_into().map_err(|_| overflow(format!("the sum {}", read_wide(state))))?
            }
            // After an infinity the carried error is NaN.
            Accumulator::FloatSum if float(state[0]).is_finite() => bits(float(state[0]) + float(state[1])),
            Accumulator::Min | Accumulator::Max => state[0] ^ self.order_mask(),
            _ => state[result_index],
        })
    }
}
