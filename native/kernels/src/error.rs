//! How a kernel fails, and how it is told to stop.

use std::sync::atomic::{AtomicI32, Ordering};

#[derive(Debug, Clone, PartialEq, Eq)]
pub enum Error {
    /// The caller's arrays or options do not fit together.
    Argument(String),
    Input(String),
    Io(String),
    /// A server cannot be reached, or has failed.
    External(String),
    Missing(String),
    Denied(String),
    /// A file is no longer what it was when it was opened.
    Changed(String),
    Limit(String),
    Overflow(String),
    Stopped,
}

// With these it can pass through a library that reads from one of our sources.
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

/// A flag that another thread raises to end a long call early.
#[derive(Clone, Copy, Default)]
pub struct Stop<'a>(pub Option<&'a AtomicI32>);

impl Stop<'_> {
    #[inline]
    pub fn check(self) -> Result<()> {
        match self.0 {
            Some(flag) if flag.load(Ordering::Relaxed) != 0 => Err(Error::Stopped),
            _ => Ok(()),
        }
    }
}
