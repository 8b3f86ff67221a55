//! Exports that wait for a server give a promise, so that they hold up neither the event loop nor a worker.

use crate::call::Call;
use crate::exports::describe;
use napi::bindgen_prelude::ToNapiValue;
use napi::{Env, JsValue, sys};
use rateloom_kernels::wire::{Declarations, Encode, Handle, Sink};
use rateloom_kernels::{Error, Result};
use rateloom_macros::export;
use rateloom_storage::{AbortHandle, RUNTIME, locked};
use std::collections::BTreeMap;
use std::marker::PhantomData;
use std::sync::Mutex;
use std::sync::atomic::{AtomicU32, Ordering};

static RUNNING: Mutex<BTreeMap<u32, AbortHandle>> = Mutex::new(BTreeMap::new());
static TICKETS: AtomicU32 = AtomicU32::new(0);

/// Work on the storage threads, which will give a `T`.
pub struct Pending<T> {
    ticket: u32,
    outcome: Handle,
    result: PhantomData<T>,
}

impl<T: Encode> Encode for Pending<T> {
    fn encode(self, sink: &dyn Sink) -> Result<Handle> {
        sink.object(&[(c"ticket", self.ticket.encode(sink)?), (c"outcome", self.outcome)])
    }

    fn declare(types: &mut Declarations) -> String {
        format!("Pending<{}>", T::declare(types))
    }
}

struct Outcome<T>(Result<T>);

impl<T: Encode> Outcome<T> {
    fn encode(self, sink: &dyn Sink) -> Result<Handle> {
        match self.0 {
            Ok(result) => sink.object(&[(c"result", result.encode(sink)?)]),
            Err(error) => {
                let (code, message) = describe(error);
                let code = code.to_string_lossy().into_owned();
                sink.object(&[(c"code", code.encode(sink)?), (c"message", message.encode(sink)?)])
            }
        }
    }
}

impl<T: Encode> ToNapiValue for Outcome<T> {
    unsafe fn to_napi_value(env: sys::napi_env, outcome: Self) -> napi::Result<sys::napi_value> {
        // SAFETY: this runs in a callback on the thread of `env`, and the `Call` ends with it.
        let call = unsafe { Call::new(env, <()>::to_napi_value(env, ())?) };
        let encoded = outcome.encode(&call).map_err(|error| napi::Error::from_reason(describe(error).1))?;
        Ok(encoded.0 as sys::napi_value)
    }
}

pub fn start<T: Encode + Send + 'static>(
    env: Env,
    work: impl Future<Output = Result<T>> + Send + 'static,
) -> Result<Pending<T>> {
    let (deferred, promise) = env.create_deferred().map_err(|error| Error::Io(error.to_string()))?;
    let ticket = TICKETS.fetch_add(1, Ordering::Relaxed);
    let task = RUNTIME.spawn(work);
    locked(&RUNNING).insert(ticket, task.abort_handle());
    RUNTIME.spawn(async move {
        let result = task.await.unwrap_or_else(|error| match error.is_cancelled() {
            true => Err(Error::Stopped),
            false => Err(Error::External(format!("a transfer failed: {error}"))),
        });
        locked(&RUNNING).remove(&ticket);
        deferred.resolve(move |_| Ok(Outcome(result)));
    });
    Ok(Pending { ticket, outcome: Handle(promise.raw() as usize), result: PhantomData })
}

/// Its outcome then has the code ABORTED.
#[export]
fn cancel_pending(ticket: u32) {
    locked(&RUNNING).get(&ticket).inspect(|task| task.abort());
}
