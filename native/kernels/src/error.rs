//! The errors that kernels return, and the flag that cancels a running kernel.

use std::sync::OnceLock;
use std::sync::atomic::{AtomicI32, Ordering};

/// Each variant becomes one code of `RateloomError`, in `native/wire/src/table.rs`.
#[derive(Debug, Clone, PartialEq, Eq)]
pub enum Error {
    /// The caller's arrays or options do not fit together.
    Argument(String),
    /// The data is malformed.
    Input(String),
    /// A query's pattern is malformed.
    Query(String),
    /// A local file cannot be read or written.
    Io(String),
    /// A server cannot be reached, or has failed.
    External(String),
    /// A server has no such file.
    Missing(String),
    /// A server refused access.
    Denied(String),
    /// A remote file has changed since it was opened.
    Changed(String),
    /// The job exceeds a limit on size or memory.
    Limit(String),
    /// An integer result does not fit 64 bits.
    Overflow(String),
    /// The caller has cancelled the job.
    Stopped,
}

// These impls let an `Error` travel inside an `io::Error`, through a library that reads from one of our byte sources.
impl std::error::Error for Error {}

impl std::fmt::Display for Error {
    fn fmt(&self, formatter: &mut std::fmt::Formatter) -> std::fmt::Result {
        write!(formatter, "{self:?}")
    }
}

pub type Result<T> = std::result::Result<T, Error>;

/// Returns an [`Error::Argument`] unless the condition holds.
#[macro_export]
macro_rules! require {
    ($condition:expr, $($message:tt)+) => {
        let holds: bool = $condition;
        if !holds {
            return Err($crate::Error::Argument(format!($($message)+)));
        }
    };
}

/// The host's function that keeps resident memory within its limit, if the host has a limit.
pub static PAGER: OnceLock<fn()> = OnceLock::new();

/// Lets the host unmap spilled pages. A loop that touches many places in a short time must call this or [`Stop::check`].
#[inline]
pub fn poll_pager() {
    PAGER.get().inspect(|poll| poll());
}

/// A shared flag that another thread sets to cancel a long call. Kernels poll it, because aborting a promise does not
/// stop native code.
#[derive(Clone, Copy, Default)]
pub struct Stop<'a> {
    pub flag: Option<&'a AtomicI32>,
}

impl Stop<'_> {
    #[inline]
    pub fn check(self) -> Result<()> {
        poll_pager();
        match self.flag {
            Some(flag) if flag.load(Ordering::Relaxed) != 0 => Err(Error::Stopped),
            _ => Ok(()),
        }
    }

    /// Checks once in each block of rows, for a loop that goes row by row.
    #[inline(always)]
    pub fn check_at(self, row: usize) -> Result<()> {
        if row.is_multiple_of(crate::values::BLOCK) { self.check() } else { Ok(()) }
    }
}
