//! Matrix factorisation by alternating least squares (ALS), and predictions from its factors.
//!
//! A half-step solves each row of one side, users or items, with the factors of the other side held fixed:
//!
//! 1. `terms` turns each rating into a weight and a target, by the `equations` of the method.
//! 2. `sums` adds them up to one system of normal equations for each row. Nearly all of training's time goes here.
//! 3. `solver` solves the systems: by `lane_cholesky`, or by `precise` where f32 is not enough.
//!
//! At high ranks `conjugate` takes the place of steps 2 and 3 for most rows. `half_step` and `items` drive them,
//! and on a cluster `shares` does.

mod conjugate;
mod equations;
pub mod factors;
mod half_step;
mod items;
mod lane_cholesky;
mod narrow;
mod packed;
mod precise;
pub mod predict;
pub mod residuals;
pub mod shares;
mod solver;
mod sums;
mod terms;
mod tiles;

pub use equations::{Equations, Noise, RowTerms, Solver};
pub use factors::{Factors, pad_width};
pub use half_step::{HalfStep, start_vectors};
pub use precise::PreciseSolver;
pub use sums::cross_product;
