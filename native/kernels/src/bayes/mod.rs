//! What a Bayesian factorisation can learn from beside the ratings: features of its rows, and time.

pub mod design;
pub mod drift;
pub mod regression;
pub mod timeline;
