//! Relational operators. TypeScript plans a query; what arrives here is untyped, and every value a 64-bit word.

pub mod aggregate;
mod arithmetic;
mod conditions;
mod direct;
mod evaluate;
mod frames;
mod group_table;
mod holistic;
pub mod join;
pub mod like;
mod pipeline;
mod radix;
pub mod records;
mod slot_table;
pub mod sort;
mod state;
mod tally;
pub mod window;

pub use evaluate::Node;
pub use pipeline::{Batch, Output, Pipeline, Program};
pub use state::Accumulator;
