//! What a group keeps for each aggregate: a few words, all zero at first, that can be added to and merged.
//! Nulls are passed over. The planner counts values beside a sum or extreme, to know when that is null.

use super::arithmetic::{Vector, bits, float, overflow};
use crate::builder::ChunkBuilder;
use crate::simd::{AHEAD, CACHED_BYTES, prefetch};
use crate::values::{BLOCK, pick, places_of};
use crate::wire::Decode;
use crate::{Result, vectorised};
use std::array::from_fn;

#[derive(Clone, Copy, Debug, PartialEq, Decode)]
pub enum Accumulator {
    /// For integers whose bounds rule out an overflow.
    SmallSum,
    /// In 128 bits, so that only the total has to fit.
    WideSum,
    /// For floats whose sums are exact, such as stars.
    ExactSum,
    /// Carries its rounding error in a second word.
    FloatSum,
    Min,
    Max,
    /// Takes and gives a score and two words: those of the earliest row with the highest score.
    FirstBest,
    /// The same, of the latest such row.
    LastBest,
    /// Takes and gives a count, a mean and a sum of squared deviations.
    Moments,
    /// Takes and gives a count, two means and a sum of products of deviations.
    CoMoments,
}

/// Evaluates the body with the kind as a constant, so that a loop in it does not ask for the kind at every row.
macro_rules! for_kind {
    ($given:expr, |$kind:ident| $body:expr) => {
        for_kind!($given, $kind, $body, SmallSum WideSum ExactSum FloatSum Min Max FirstBest LastBest Moments CoMoments)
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

fn add_wide(state: &mut [i64], value: i128) {
    let total = wide(state) + value;
    (state[0], state[1]) = (total as i64, (total >> 64) as i64);
}

fn wide(state: &[i64]) -> i128 {
    i128::from(state[1]) << 64 | i128::from(state[0] as u64)
}

/// Knuth's two-sum.
#[inline(always)]
fn add_compensated(state: &mut [i64], value: f64) {
    let (before, total) = (float(state[0]), float(state[0]) + value);
    let taken = total - before;
    (state[0], state[1]) = (bits(total), bits(float(state[1]) + (before - (total - taken)) + (value - taken)));
}

/// Chan, Golub and LeVeque's update.
#[inline(always)]
fn add_moments(state: &mut [i64], [count, mean, squares]: [f64; 3]) {
    if count > 0.0 {
        let (before, gap) = (float(state[0]), mean - float(state[1]));
        let share = count / (before + count);
        state[0] = bits(before + count);
        state[1] = bits(float(state[1]) + gap * share);
        state[2] = bits(float(state[2]) + squares + gap * before * gap * share);
    }
}

#[inline(always)]
fn add_co_moments(state: &mut [i64], [count, mean_x, mean_y, products]: [f64; 4]) {
    if count > 0.0 {
        let (before, gap_x, gap_y) = (float(state[0]), mean_x - float(state[1]), mean_y - float(state[2]));
        let share = count / (before + count);
        state[0] = bits(before + count);
        state[1] = bits(float(state[1]) + gap_x * share);
        state[2] = bits(float(state[2]) + gap_y * share);
        state[3] = bits(float(state[3]) + products + gap_x * before * gap_y * share);
    }
}

/// The state's last word says whether it has a row.
#[inline(always)]
fn keep_best(state: &mut [i64], row: [i64; 3], wins_ties: bool) {
    if state[3] == 0 || row[0] > state[0] || (wins_ties && row[0] == state[0]) {
        state[..3].copy_from_slice(&row);
        state[3] = 1;
    }
}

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
    #[inline(always)]
    pub fn width(self) -> usize {
        match self {
            Accumulator::FirstBest | Accumulator::LastBest | Accumulator::CoMoments => 4,
            Accumulator::Moments => 3,
            Accumulator::WideSum | Accumulator::FloatSum => 2,
            _ => 1,
        }
    }

    /// Extremes are stored as unsigned maxima, for which zero is the neutral start.
    #[inline(always)]
    fn flip(self) -> i64 {
        if self == Accumulator::Min { i64::MAX } else { i64::MIN }
    }

    #[inline(always)]
    fn add(self, state: &mut [i64], word: i64) {
        match self {
            Accumulator::SmallSum => state[0] = state[0].wrapping_add(word),
            Accumulator::WideSum => add_wide(state, word.into()),
            Accumulator::ExactSum => state[0] = bits(float(state[0]) + float(word)),
            Accumulator::FloatSum => add_compensated(state, float(word)),
            Accumulator::Min | Accumulator::Max => state[0] = (state[0] as u64).max((word ^ self.flip()) as u64) as i64,
            _ => unreachable!("it has several inputs"),
        }
    }

    /// Adds one row of the inputs.
    #[inline(always)]
    pub(super) fn add_row(self, state: &mut [i64], inputs: &[Vec<i64>], row: usize) {
        let word = |input: usize| inputs[input][row];
        match self {
            Accumulator::FirstBest | Accumulator::LastBest => {
                keep_best(state, from_fn(word), self == Accumulator::LastBest)
            }
            Accumulator::Moments => add_moments(state, from_fn(word).map(float)),
            Accumulator::CoMoments => add_co_moments(state, from_fn(word).map(float)),
            _ => self.add(state, word(0)),
        }
    }

    /// Where one value changes no state, it takes the place of nulls, so that no rows need to be picked out.
    pub(super) fn neutralise_nulls(self, inputs: &mut [Vector]) {
        if let [input] = inputs
            && !matches!(self, Accumulator::Min | Accumulator::Max)
        {
            input.zero_nulls();
            input.valid = None;
        }
    }

    /// Adds each row to the state that starts at its place. A row in which an input is null is passed over.
    pub(super) fn add_vectors(self, states: &mut [i64], places: &[u32], mut inputs: Vec<Vector>) {
        self.neutralise_nulls(&mut inputs);
        let mut all = Vector { words: Vec::new(), valid: None };
        inputs.iter_mut().for_each(|input| all.restrict(input.valid.take()));
        let words = inputs.into_iter().map(|input| input.words);
        match all.valid.filter(|valid| valid.contains(&0)).as_deref().map(places_of) {
            Some(kept) => {
                self.add_rows(states, &pick(places, &kept), &words.map(|own| pick(&own, &kept)).collect::<Vec<_>>())
            }
            None => self.add_rows(states, places, &words.collect::<Vec<_>>()),
        }
    }

    fn add_rows(self, states: &mut [i64], places: &[u32], inputs: &[Vec<i64>]) {
        let is_large = size_of_val(states) > CACHED_BYTES;
        for_kind!(self, |kind| match kind.results().len() {
            1 => {
                let add = |states: &mut [i64], place: u32, word: i64| {
                    kind.add(&mut states[place as usize..place as usize + kind.width()], word)
                };
                let ahead = places.get(AHEAD..).filter(|_| is_large).unwrap_or_default();
                for ((&place, &word), &next) in places.iter().zip(&inputs[0]).zip(ahead) {
                    prefetch(states, next as usize);
                    add(states, place, word);
                }
                places[ahead.len()..]
                    .iter()
                    .zip(&inputs[0][ahead.len()..])
                    .for_each(|(&place, &word)| add(states, place, word));
            }
            _ => (0..places.len()).for_each(|row| kind.add_row(&mut states[places[row] as usize..], inputs, row)),
        })
    }

    /// Adds the results of the states that start every `width` words, each to its builder.
    pub(super) fn push_results(self, states: &[i64], width: usize, builders: &mut [ChunkBuilder]) -> Result<()> {
        let mut words = [0; BLOCK];
        for block in states.chunks(BLOCK * width) {
            for (which, builder) in builders.iter_mut().enumerate() {
                for_kind!(self, |kind| for (word, state) in words.iter_mut().zip(block.chunks(width)) {
                    *word = kind.result(state, which)?;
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

    /// Adds the state of later rows.
    #[inline(always)]
    pub(super) fn merge(self, state: &mut [i64], later: &[i64]) {
        match self {
            Accumulator::SmallSum | Accumulator::ExactSum => self.add(state, later[0]),
            Accumulator::WideSum => add_wide(state, wide(later)),
            Accumulator::FloatSum => {
                self.add(state, later[0]);
                state[1] = bits(float(state[1]) + float(later[1]));
            }
            Accumulator::Min | Accumulator::Max => self.add(state, later[0] ^ self.flip()),
            Accumulator::FirstBest | Accumulator::LastBest if later[3] == 0 => {}
            Accumulator::FirstBest | Accumulator::LastBest => {
                keep_best(state, from_fn(|at| later[at]), self == Accumulator::LastBest)
            }
            Accumulator::Moments => add_moments(state, from_fn(|at| float(later[at]))),
            Accumulator::CoMoments => add_co_moments(state, from_fn(|at| float(later[at]))),
        }
    }

    /// Whether each of its results is a float. Its inputs are as many, and of the same kinds.
    #[inline(always)]
    pub(super) fn results(self) -> &'static [bool] {
        match self {
            Accumulator::FirstBest | Accumulator::LastBest => &[false; 3],
            Accumulator::Moments => &[true; 3],
            Accumulator::CoMoments => &[true; 4],
            Accumulator::ExactSum | Accumulator::FloatSum => &[true],
            _ => &[false],
        }
    }

    #[inline(always)]
    pub(super) fn result(self, state: &[i64], which: usize) -> Result<i64> {
        Ok(match self {
            Accumulator::WideSum => wide(state).try_into().map_err(|_| overflow(format!("the sum {}", wide(state))))?,
            // After an infinity the carried error is NaN.
            Accumulator::FloatSum if float(state[0]).is_finite() => bits(float(state[0]) + float(state[1])),
            Accumulator::Min | Accumulator::Max => state[0] ^ self.flip(),
            _ => state[which],
        })
    }
}
