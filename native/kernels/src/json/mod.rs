//! Reads JSON Lines in two passes, because any row may bring a new key or a wider type.
//!
//! 1. `survey` finds the keys and the kinds of their values, from which TypeScript chooses the schema.
//! 2. `read_columns` reads the wanted keys into columns of those types.

mod columns;
mod lines;
mod shapes;
mod survey;
pub(crate) mod syntax;

pub use columns::{JsonField, JsonRows, read_columns};
pub use lines::ByteRange;
pub use survey::{JsonSurvey, survey};
