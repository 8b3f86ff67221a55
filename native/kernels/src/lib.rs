//! rateloom's hot loops: pure functions over slices. They start no threads and know nothing of Node.

// The derives name this crate as its users do.
extern crate self as rateloom_kernels;

pub mod als;
pub mod bayes;
pub mod builder;
pub mod dictionary;
mod error;
pub mod json;
pub mod limits;
pub mod lists;
pub mod parquet;
pub mod query;
pub mod random;
pub mod ranks;
pub mod simd;
pub mod synthetic;
pub mod text;
pub mod values;
pub mod wire;

pub use error::{Error, Result, Stop};
