//! The table of exports, and how a host calls an entry.
//!
//! An *export* is a Rust function that another language calls by name, with one request object. The *host* is that
//! language's binding, and a `Handle` is its reference to one of its values.

use rateloom_kernels::wire::{Declarations, Handle, Sink, Source};
use rateloom_kernels::{Error, Result, Stop};
use std::any::Any;
use std::ffi::CStr;
use std::panic::{AssertUnwindSafe, catch_unwind};

/// The calling language's side of one call. The request's arrays stay in place for `'a`.
pub trait Host<'a>: Source<'a> + Sink {
    /// The flag by which the caller cancels this call.
    fn stop(&self) -> Result<Stop<'a>>;

    /// State for the exports that the host defines itself, such as Node's environment.
    fn extension(&self) -> Option<&dyn Any> {
        None
    }
}

/// An entry of the table, as `#[export]` makes it from a function.
pub struct Export {
    pub name: &'static CStr,
    pub doc: &'static str,
    /// Decodes the request, calls the function and encodes its result. Hosts use [`Export::call`].
    pub run: fn(&dyn Host, Handle) -> Result<Handle>,
    /// Returns the TypeScript types of the request and of the result.
    pub declare: fn(&mut Declarations) -> (String, String),
}

inventory::collect!(Export);

/// Every export of the linked crates, sorted by name.
pub fn list_exports() -> Vec<&'static Export> {
    let mut exports: Vec<_> = inventory::iter::<Export>().collect();
    exports.sort_by_key(|export| export.name);
    exports
}

impl Export {
    /// Runs the export. A panic becomes a failure, because it must not unwind into the host.
    pub fn call(&self, host: &dyn Host, request: Handle) -> std::result::Result<Handle, Failure> {
        match catch_unwind(AssertUnwindSafe(|| (self.run)(host, request))) {
            Ok(result) => Ok(result?),
            Err(panic) => {
                let text = panic.downcast_ref::<String>().map(String::as_str).or(panic.downcast_ref::<&str>().copied());
                Err(Failure { code: c"INTERNAL", message: format!("a task failed: {}", text.unwrap_or("it panicked")) })
            }
        }
    }
}

/// An error as a host reports it, with one of the codes of `RateloomError`.
#[derive(Debug, PartialEq)]
pub struct Failure {
    pub code: &'static CStr,
    pub message: String,
}

impl From<Error> for Failure {
    fn from(error: Error) -> Self {
        let (code, message) = match error {
            Error::Argument(message) => (c"INVALID_ARGUMENT", message),
            Error::Query(message) => (c"BAD_QUERY", message),
            Error::Input(message) => (c"BAD_INPUT", message),
            Error::Io(message) => (c"IO", message),
            Error::External(message) => (c"EXTERNAL", message),
            Error::Missing(message) => (c"NOT_FOUND", message),
            Error::Denied(message) => (c"DENIED", message),
            Error::Changed(message) => (c"CHANGED", message),
            Error::Limit(message) => (c"LIMIT", message),
            Error::Overflow(message) => (c"OVERFLOW", message),
            Error::Stopped => (c"ABORTED", "the job was stopped".into()),
        };
        Failure { code, message }
    }
}
