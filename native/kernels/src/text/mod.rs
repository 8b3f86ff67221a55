//! Delimited text, read straight into columns and written from them.

pub mod calendar;
pub mod cell;
mod column;
mod dialect;
mod digits;
mod formula;
mod parse;
pub mod record;
mod scan;
pub mod write;

pub use dialect::{ColumnSpec, Dialect, Separator, Type};
pub use parse::{BadRow, ByteSource, Fault, ParseRequest, Parsed, parse};
