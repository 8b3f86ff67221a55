//! rateloom's hot loops, as pure functions over slices. They know nothing of Node, and `native/wire` exports them.
//!
//! Kernels start no threads. TypeScript cuts the work into tasks for its pool, so `local[N]` means N threads.

// The derive macros refer to this crate by its public name.
extern crate self as rateloom_kernels;

pub mod als;
pub mod bayes;
pub mod builder;
pub mod cluster;
pub mod dictionary;
mod error;
pub mod functions;
pub mod json;
pub mod limits;
pub mod lists;
pub mod next;
pub mod parquet;
pub mod query;
pub mod random;
pub mod ranks;
pub mod simd;
pub mod sparse;
pub mod synthetic;
pub mod text;
pub mod unify;
pub mod values;
pub mod wire;

pub use error::{Error, PAGER, Result, Stop, poll_pager};
