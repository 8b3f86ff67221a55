//! Makes each entry of the table of exports a JavaScript function, and declares them all to TypeScript.
//!
//! The table lists every Rust function that is marked `#[export]`.

use crate::call::Call;
use napi::bindgen_prelude::Object;
use napi::{Env, JsValue, check_status, sys};
use napi_derive::napi;
use rateloom_kernels::wire::{Declarations, Handle, Property, object_type};
use rateloom_macros::export;
use rateloom_spill::pager::RunningCall;
use rateloom_wire::{Export, Failure, list_exports};
use std::ffi::CString;
use std::ptr::{from_ref, null_mut};

const PREAMBLE: &str = r#"// Generated from native/wire and native/binding by the build. Do not edit.

export interface CallContext {
  /** The caller sets the first element to non-zero to cancel the call. */
  stop?: Int32Array;
  /** Allocates the result's typed arrays. Without it, they are ordinary arrays that are not shared. */
  allocate?: (type: Numbers[typeof Symbol.toStringTag], length: number) => Numbers;
  /** Refuses an output array that is not in shared memory, since a worker would write to its own copy. */
  needsSharedOutputs?: true;
}

/** Work that continues after the call has returned. The outcome has a result, or else an error's code and message. */
export interface Pending<Result> {
  ticket: number;
  outcome: Promise<{ result: Result; code?: string; message?: string }>;
}
"#;

/// Returns the text of `addon-types.ts`.
#[export]
fn declarations() -> String {
    let mut types = Declarations::default();
    let functions = list_exports().into_iter().map(|export| {
        let (request, result) = (export.declare)(&mut types);
        Property {
            name: export.name.to_str().expect("names are ASCII"),
            doc: export.doc,
            is_optional: false,
            kind: format!("(request: {request}, context?: CallContext) => {result}"),
        }
    });
    let addon = object_type(&functions.collect::<Vec<_>>());
    format!("{PREAMBLE}\n{}\nexport interface Addon {addon}\n", types.text())
}

/// The callback of every exported function. It takes a request and an optional context, and throws a failure as an
/// error with a `code`.
unsafe extern "C" fn invoke(env: sys::napi_env, info: sys::napi_callback_info) -> sys::napi_value {
    let mut arguments = [null_mut(); 2];
    let mut data = null_mut();
    // SAFETY: Node passes live handles and fills missing arguments with undefined. `data` is what `register` stored.
    let (export, call) = unsafe {
        sys::napi_get_cb_info(env, info, &mut arguments.len(), arguments.as_mut_ptr(), null_mut(), &mut data);
        (&*data.cast::<Export>(), Call::new(env, arguments[1]))
    };
    let _running = RunningCall::begin();
    let Failure { code, message } = match export.call(&&call, Handle(arguments[0] as usize)) {
        Ok(result) => return result.0 as sys::napi_value,
        Err(failure) => failure,
    };
    let message = CString::new(message.replace('\0', "\\0")).expect("no zero byte is left");
    // SAFETY: both are C strings. If JavaScript has thrown already, this does nothing and that exception stands.
    unsafe { sys::napi_throw_error(env, code.as_ptr(), message.as_ptr()) };
    null_mut()
}

#[napi(module_exports)]
pub fn register(exports: Object, env: Env) -> napi::Result<()> {
    // A panic reaches JavaScript as an exception, so it need not be printed too.
    std::panic::set_hook(Box::new(|_| {}));
    for export in list_exports() {
        let (name, data) = (export.name, from_ref(export).cast_mut().cast());
        let mut function = null_mut();
        let length = name.count_bytes() as isize;
        // SAFETY: the handles are live, and the export lives as long as the library.
        unsafe {
            check_status!(sys::napi_create_function(
                env.raw(),
                name.as_ptr(),
                length,
                Some(invoke),
                data,
                &mut function
            ))?;
            check_status!(sys::napi_set_named_property(env.raw(), exports.raw(), name.as_ptr(), function))?;
        }
    }
    Ok(())
}
