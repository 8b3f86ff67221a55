//! Sparse matrices of ratings: how columns of ids become them, and the passes over them.
//!
//! Ratings are kept in blocks of consecutive users. A block is small enough to be sorted inside the cache, and the
//! factors of its users stay there while a half-step reads them. From a table to blocks:
//!
//! 1. [`deal`] sorts each batch of rows by bucket, which is a range of user ids, and sets the held-out rows aside.
//! 2. [`ids`] numbers the items.
//! 3. [`lay_out`] collects some buckets from all batches, numbers their users, and sorts the ratings by user.
//! 4. [`rewrite`] merges repeated pairs and sorts by time, if that is asked for.
//! 5. [`transpose`] sorts each block again by item, for the methods that solve items.
//!
//! Every sort is stable, so a user's ratings keep the order of the input. [`block`] has the byte form.

pub mod block;
pub mod deal;
pub mod hold_out;
pub mod ids;
pub mod lay_out;
mod pages;
pub mod rewrite;
mod rows;
pub mod sums;
pub mod times;
pub mod transpose;

pub use rows::{HALF_STAR, OwnedRows, PACKED_COLUMNS, SparseRows};
