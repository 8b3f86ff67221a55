//! The conditional logit: among a case's candidates, each is chosen with a probability in proportion to exp(w·x), where
//! x has its signals. This measures the loss of some weights w, and its derivatives for Newton's method.

use crate::simd::{Aligned, Simd};
use crate::wire::{Decode, Encode};
use crate::{Result, Stop, require, vectorised};

/// Case `c` has the candidates `offsets[c]..offsets[c + 1]`.
#[derive(Clone, Copy, Decode)]
pub struct Choices<'a> {
    pub offsets: &'a [u32],
    /// For each candidate, `stride` floats: its signals, and then zeros.
    pub signals: &'a [f32],
    pub stride: usize,
    /// For each candidate, the weight of its having been chosen, or 0.
    pub masses: &'a [f32],
}

#[derive(Encode)]
pub struct OwnedChoices {
    offsets: Vec<u32>,
    signals: Vec<f32>,
    stride: usize,
    masses: Vec<f32>,
}

impl OwnedChoices {
    pub fn new(signals: usize) -> Self {
        OwnedChoices { offsets: vec![0], signals: Vec::new(), stride: signals.next_multiple_of(16), masses: Vec::new() }
    }

    /// Adds a candidate to the open case, and returns its signals to be written.
    pub fn push(&mut self, mass: f32) -> &mut [f32] {
        let start = self.signals.len();
        self.masses.push(mass);
        self.signals.resize(start + self.stride, 0.0);
        &mut self.signals[start..]
    }

    /// Ends the open case, or drops it if none of its candidates was chosen.
    pub fn end_case(&mut self) {
        let start = self.offsets[self.offsets.len() - 1] as usize;
        if self.masses[start..].iter().any(|&mass| mass > 0.0) {
            self.offsets.push(self.masses.len() as u32);
        } else {
            self.masses.truncate(start);
            self.signals.truncate(start * self.stride);
        }
    }
}

#[derive(Encode)]
pub struct Loss {
    /// The negative log-likelihood.
    pub value: f64,
    /// The sum of the masses.
    pub mass: f64,
    pub gradient: Vec<f64>,
    /// `stride` rows of `stride` values, of which the lower triangle is filled in.
    pub hessian: Vec<f64>,
}

/// Adds the lower triangle of XᵀX to `out`, four rows at a time.
#[inline(always)]
fn add_gram<S: Simd>(simd: S, rows: &[f32], stride: usize, out: &mut [f32]) {
    for first in (0..stride).step_by(4) {
        for column in (0..first + 4).step_by(S::LANES) {
            let mut sums = [simd.splat(0.0); 4];
            for row in rows.chunks_exact(stride) {
                let others = simd.load(&row[column..]);
                for (sum, &value) in sums.iter_mut().zip(&row[first..first + 4]) {
                    *sum = simd.mul_add(simd.splat(value), others, *sum);
                }
            }
            (0..4).for_each(|row| simd.put(sums[row], true, &mut out[(first + row) * stride + column..]));
        }
    }
}

/// `weights` has `stride` values.
pub fn measure_loss(choices: Choices, weights: &[f32], stop: Stop) -> Result<Loss> {
    let Choices { offsets, stride, .. } = choices;
    require!(stride.is_multiple_of(16) && weights.len() == stride, "the weights must fill whole vectors");
    let mut loss = Loss { value: 0.0, mass: 0.0, gradient: vec![0.0; stride], hessian: Vec::new() };
    let mut hessian = Aligned::zeros(stride * stride);
    let (mut shares, mut centred, mut mean) = (Vec::new(), Vec::new(), vec![0.0; stride]);
    for span in offsets.windows(2).map(|ends| ends[0] as usize..ends[1] as usize) {
        stop.check()?;
        let (masses, signals) =
            (&choices.masses[span.clone()], &choices.signals[span.start * stride..span.end * stride]);
        let rows = || signals.chunks_exact(stride);
        let mass: f32 = masses.iter().sum();
        vectorised!(|simd| {
            shares.clear();
            for row in rows() {
                shares.push(simd.dot(row, weights));
            }
            let peak = shares.iter().copied().fold(f32::NEG_INFINITY, f32::max);
            let chosen: f32 = shares.iter().zip(masses).map(|(logit, mass)| (logit - peak) * mass).sum();
            // The bound keeps subnormal numbers out of the sums.
            shares.iter_mut().for_each(|share| *share = (*share - peak).max(-40.0).exp());
            let total: f32 = shares.iter().sum();
            loss.value += f64::from(mass * total.ln() - chosen);
            loss.mass += f64::from(mass);
            mean.fill(0.0);
            for (row, share) in rows().zip(&shares) {
                simd.add_scaled(&mut mean, share / total, row);
            }
            for (row, &mass) in rows().zip(masses).filter(|&(_, &mass)| mass > 0.0) {
                for ((slope, mean), value) in loss.gradient.iter_mut().zip(&mean).zip(row) {
                    *slope += f64::from(mass * (mean - value));
                }
            }
            centred.resize(signals.len(), 0.0);
            for ((out, row), share) in centred.chunks_exact_mut(stride).zip(rows()).zip(&shares) {
                let scale = (mass * share / total).sqrt();
                for ((out, value), mean) in out.iter_mut().zip(row).zip(&mean) {
                    *out = scale * (value - mean);
                }
            }
            add_gram(simd, &centred, stride, &mut hessian);
        });
    }
    loss.hessian = hessian.iter().map(|&value| value.into()).collect();
    Ok(loss)
}
