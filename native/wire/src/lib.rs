//! The exports of the kernels, and the table that finds them by name. Nothing here depends on Node.
//!
//! An `#[export]` borrows the arrays of one request and calls one kernel. A [`Host`] reads the request and builds the
//! result in its own language: `native/binding` for Node, and [`c_entry`] for Spark's executors. The conversion traits
//! are in `rateloom_kernels::wire`, so that the kernels' own types can derive them.

// `#[export]` names this crate as other crates do.
extern crate self as rateloom_wire;

pub mod c_entry;
mod exports;
pub mod io;
mod table;

pub use table::{Export, Failure, Host, list_exports};

#[doc(hidden)]
pub use inventory;
