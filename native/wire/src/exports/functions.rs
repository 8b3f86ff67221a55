//! Exports that compute functions of text and lists.

use rateloom_kernels::dictionary::Strings;
use rateloom_kernels::functions::{self, Applied, Elements, Term};
use rateloom_kernels::text::Type;
use rateloom_kernels::{Result, Stop};
use rateloom_macros::export;

/// Evaluates a tree of calls, whose root is the last of the terms, for `length` rows.
#[export]
fn apply_functions(terms: Vec<Term>, length: usize, stop: Stop) -> Result<Applied> {
    functions::apply(&terms, length, stop)
}

/// Flattens lists, each given as its JSON, into a row for each element. The lists are numbered from `first`.
#[export]
fn list_elements(lists: Strings, first: i64, kind: Type, stop: Stop) -> Result<Elements> {
    functions::list_elements(lists, first, kind, stop)
}
