//! rateloom's hot loops: pure functions over slices. They start no threads and know nothing of Node.

pub mod als;
pub mod dictionary;
mod error;
pub mod limits;
pub mod parquet;
pub mod query;
pub mod random;
pub mod ranks;
pub mod simd;
pub mod synthetic;
pub mod text;
pub mod values;

pub use error::{Error, Result, Stop};
