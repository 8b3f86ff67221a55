//! Work that runs on the storage threads while its caller goes on.
//!
//! It is boxed here, since a future is otherwise compiled, and optimised, in the crate that spawns it.

use crate::{AbortHandle, RUNTIME};
use rateloom_kernels::{Error, Result};
use std::any::Any;
use std::pin::Pin;
use std::sync::Arc;

pub type Work<T> = Pin<Box<dyn Future<Output = Result<T>> + Send>>;
pub type Anything = Box<dyn Any + Send>;

/// Fails once a reader is to stop waiting.
pub type Halt<'a> = Box<dyn Fn() -> Result<()> + Send + 'a>;

/// Halts its readers when it is dropped.
#[derive(Default)]
pub struct Interest(Arc<()>);

impl Interest {
    pub fn halt(&self) -> Halt<'static> {
        let interest = Arc::downgrade(&self.0);
        Box::new(move || if interest.strong_count() > 0 { Ok(()) } else { Err(Error::Stopped) })
    }
}

/// `done` hears how the work ended, also if it was aborted or panicked.
pub fn launch(work: Work<Anything>, done: Box<dyn FnOnce(Result<Anything>) + Send>) -> AbortHandle {
    let task = RUNTIME.spawn(work);
    let handle = task.abort_handle();
    RUNTIME.spawn(async move {
        done(task.await.unwrap_or_else(|error| match error.is_cancelled() {
            true => Err(Error::Stopped),
            false => Err(Error::External(format!("a transfer failed: {error}"))),
        }))
    });
    handle
}

/// A read that blocks, on a thread of its own.
pub fn blocking(read: Box<dyn FnOnce(Halt<'static>) -> Result<Vec<u8>> + Send>) -> Work<Vec<u8>> {
    Box::pin(async move {
        let interest = Interest::default();
        let halt = interest.halt();
        let reading = tokio::task::spawn_blocking(move || read(halt));
        reading.await.map_err(|error| Error::Io(format!("a read failed: {error}")))?
    })
}
