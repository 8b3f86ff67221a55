//! Relational operators. TypeScript plans and types a query, so every value here is an untyped 64-bit word.
//!
//! - `pipeline` scans, filters and probes joins, with expressions from `evaluate` and hash tables from `join`.
//! - `aggregate` groups rows in a hash table or an array, and `state` has the aggregate functions.
//! - `sort` sorts rows, and groups them where the groups are very many.
//! - `window` computes window functions over sorted rows.

pub mod aggregate;
mod arithmetic;
mod conditions;
mod direct;
mod evaluate;
mod frames;
mod group_table;
mod holistic;
pub mod join;
mod pipeline;
pub(crate) mod radix;
pub mod records;
mod sets;
mod slot_table;
pub mod sort;
mod state;
mod tally;
pub mod window;

pub use evaluate::Node;
pub use pipeline::{Batch, Output, Pipeline, Program};
pub use state::Accumulator;
