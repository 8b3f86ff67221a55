//! JSON Lines. Any row may bring a new key or a wider type, so a file is surveyed before its columns are read.

mod columns;
mod lines;
mod survey;
mod syntax;

pub use columns::{JsonField, JsonRows, read_columns};
pub use lines::ByteRange;
pub use survey::{JsonSurvey, survey};
