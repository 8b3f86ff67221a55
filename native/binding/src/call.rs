//! The Node-API host: reads the request of one synchronous call from JavaScript, and builds its result.
//!
//! Typed arrays are borrowed, not copied. That is sound for three reasons:
//!
//! - The request object keeps its arrays alive for the whole call.
//! - Within a call, an output array that overlaps any other array is refused.
//! - Across threads, the TypeScript side never writes what a running task reads, and gives each task its own output
//!   range.

use napi::Env;
use napi::sys::{self, TypedarrayType, ValueType, napi_value};
use rateloom_kernels::values::Values;
use rateloom_kernels::wire::{self, Handle, SharedOutput, Sink, Source, Value, expected};
use rateloom_kernels::{Error, Result, Stop};
use rateloom_spill::{Writing, pager};
use rateloom_wire::Host;
use std::any::Any;
use std::cell::RefCell;
use std::ffi::CStr;
use std::ops::Range;
use std::ptr::{NonNull, null_mut};
use std::slice::from_raw_parts;
use std::sync::atomic::AtomicI32;

/// Calls a Node-API function, adding the environment as its first argument and an out-pointer as its last. Returns the
/// output.
macro_rules! node {
    ($call:expr, $function:ident($($argument:expr),*)) => {{
        let mut result = Default::default();
        // SAFETY: the environment and all handles are live for the call, and Node-API checks the handles' types.
        check(unsafe { sys::$function($call.env, $($argument,)* &mut result) }).map(|()| result)
    }};
}

fn check(status: sys::napi_status) -> Result<()> {
    if status == sys::Status::napi_ok {
        Ok(())
    } else {
        Err(Error::Argument("it is missing, or of the wrong type".into()))
    }
}

fn raw(handle: Handle) -> napi_value {
    handle.0 as napi_value
}

fn handle(value: napi_value) -> Handle {
    Handle(value as usize)
}

/// A typed array's class and location in memory.
struct RawArray {
    class: &'static CStr,
    kind: sys::napi_typedarray_type,
    start: *mut u8,
    length: usize,
    /// The array's addresses, for the check on overlaps.
    bytes: Range<usize>,
}

macro_rules! classes {
    ($($variant:ident($type:ty): $kind:ident, $class:literal;)+) => {
        /// Returns the JavaScript class of a Node-API array type, and the size of its elements.
        fn describe_array_type(kind: sys::napi_typedarray_type) -> Option<(&'static CStr, usize)> {
            match kind {
                $(TypedarrayType::$kind => Some(($class, size_of::<$type>())),)+
                _ => None,
            }
        }

        fn class_name(values: Values) -> &'static CStr {
            match values {
                $(Values::$variant(_) => $class,)+
            }
        }

        impl RawArray {
            /// # Safety
            /// The array must stay alive, and unwritten, for `'a`.
            unsafe fn values<'a>(&self) -> Values<'a> {
                match self.kind {
                    // SAFETY: the kind names the type, and JavaScript aligns typed arrays.
                    $(TypedarrayType::$kind => Values::$variant(unsafe {
                        from_raw_parts(self.start.cast(), self.length)
                    }),)+
                    _ => unreachable!("other kinds are refused when the array is found"),
                }
            }
        }
    };
}

classes! {
    U8(u8): uint8_array, c"Uint8Array";
    U16(u16): uint16_array, c"Uint16Array";
    U32(u32): uint32_array, c"Uint32Array";
    I32(i32): int32_array, c"Int32Array";
    I64(i64): bigint64_array, c"BigInt64Array";
    F32(f32): float32_array, c"Float32Array";
    F64(f64): float64_array, c"Float64Array";
}

/// One call from JavaScript. It is the [`Source`] that a request is decoded from, and the [`Sink`] that a result is
/// encoded to. A [`Handle`] is a `napi_value` as an integer.
pub struct Call {
    env: sys::napi_env,
    /// The caller's `CallContext`, or undefined.
    context: Handle,
    /// The address ranges that have been borrowed for reading and, below, for writing.
    inputs: RefCell<Vec<Range<usize>>>,
    outputs: RefCell<Vec<Range<usize>>>,
    /// Keeps the outputs from being spilled during the call.
    writings: RefCell<Vec<Writing>>,
}

fn require_disjoint(range: &Range<usize>, others: &[Range<usize>]) -> Result<()> {
    let overlaps = others.iter().any(|other| range.start.max(other.start) < range.end.min(other.end));
    if overlaps { Err(Error::Argument("the output overlaps an input".into())) } else { Ok(()) }
}

impl Call {
    /// # Safety
    ///
    /// `env` and `context` must belong to a running callback, and the `Call` must not outlive that callback.
    pub unsafe fn new(env: sys::napi_env, context: napi_value) -> Self {
        let (inputs, outputs, writings) = Default::default();
        Call { env, context: handle(context), inputs, outputs, writings }
    }

    /// Returns a property of the `CallContext`, if the caller passed one.
    fn find_in_context(&self, name: &CStr) -> Result<Option<Handle>> {
        if (&self).is_absent(self.context)? { Ok(None) } else { wire::find_field(&self, self.context, name) }
    }

    fn locate_array(&self, array: Handle) -> Result<RawArray> {
        let mut kind = 0;
        let mut length = 0;
        let mut data = null_mut();
        // SAFETY: the handles are live, and Node-API accepts null for results that are not wanted.
        check(unsafe {
            sys::napi_get_typedarray_info(
                self.env,
                raw(array),
                &mut kind,
                &mut length,
                &mut data,
                null_mut(),
                null_mut(),
            )
        })?;
        let (class, size) = describe_array_type(kind).ok_or_else(|| expected("another kind of typed array"))?;
        // An empty or detached array has no address.
        let start: *mut u8 = if length == 0 { NonNull::<u64>::dangling().as_ptr().cast() } else { data.cast() };
        Ok(RawArray { class, kind, start, length, bytes: start as usize..start as usize + length * size })
    }

    fn is_shared(&self, array: Handle) -> Result<bool> {
        let mut buffer = null_mut();
        // SAFETY: the handles are live, and Node-API accepts null for results that are not wanted.
        check(unsafe {
            sys::napi_get_typedarray_info(
                self.env,
                raw(array),
                null_mut(),
                null_mut(),
                null_mut(),
                &mut buffer,
                null_mut(),
            )
        })?;
        // To Node-API a SharedArrayBuffer is not an ArrayBuffer.
        node!(self, napi_is_arraybuffer(buffer)).map(|is_plain: bool| !is_plain)
    }

    /// Checks that the call may write to the array, and records that it does.
    fn claim_output(&self, handle: Handle, array: &RawArray) -> Result<()> {
        if array.length > 0 && self.find_in_context(c"needsSharedOutputs")?.is_some() && !self.is_shared(handle)? {
            return Err(expected("an array in shared memory, since a worker would write to its own copy"));
        }
        require_disjoint(&array.bytes, &self.inputs.borrow())?;
        require_disjoint(&array.bytes, &self.outputs.borrow())?;
        self.outputs.borrow_mut().push(array.bytes.clone());
        self.writings.borrow_mut().push(Writing::begin(array.bytes.clone()));
        Ok(())
    }

    fn read_text(&self, value: napi_value) -> Result<String> {
        let length: usize = node!(self, napi_get_value_string_utf8(value, null_mut(), 0))?;
        // Node-API ends the text with a zero.
        let mut bytes = vec![0u8; length + 1];
        let written = node!(self, napi_get_value_string_utf8(value, bytes.as_mut_ptr().cast(), length + 1))?;
        bytes.truncate(written);
        String::from_utf8(bytes).map_err(|_| expected("text"))
    }

    fn read_bigint(&self, value: napi_value) -> Result<i64> {
        let mut word = 0;
        let fits = node!(self, napi_get_value_bigint_int64(value, &mut word))?;
        if fits { Ok(word) } else { Err(expected("a bigint that fits i64")) }
    }

    /// Copies values into a new typed array. The context's `allocate` makes the array, so that results can live in
    /// shared memory.
    fn copy_out(&self, values: Values) -> Result<Handle> {
        let (class, length) = (class_name(values), raw((&self).value(Value::Number(values.len() as f64))?));
        let global = node!(self, napi_get_global())?;
        let created = match self.find_in_context(c"allocate")? {
            Some(allocate) => {
                let arguments = [raw((&self).value(Value::Text(class.to_string_lossy().into()))?), length];
                node!(self, napi_call_function(global, raw(allocate), 2, arguments.as_ptr()))?
            }
            None => {
                let constructor = node!(self, napi_get_named_property(global, class.as_ptr()))?;
                node!(self, napi_new_instance(constructor, 1, &length))?
            }
        };
        let array = self.locate_array(handle(created))?;
        if array.class != class || array.length != values.len() {
            return Err(expected("an array of the class and length that were asked for"));
        }
        let _writing = Writing::begin(array.bytes.clone());
        // SAFETY: the array has as many bytes, and the kernel has returned, so nothing of the request is borrowed.
        unsafe { pager::copy_bytes(values.bytes().as_ptr(), array.start, array.bytes.len()) };
        Ok(handle(created))
    }
}

impl<'a> Source<'a> for &'a Call {
    fn read(&self, handle: Handle) -> Result<Value<'a>> {
        let value = raw(handle);
        Ok(match node!(self, napi_typeof(value))? {
            ValueType::napi_undefined | ValueType::napi_null => Value::Absent,
            ValueType::napi_boolean => Value::Boolean(node!(self, napi_get_value_bool(value))?),
            ValueType::napi_number => Value::Number(node!(self, napi_get_value_double(value))?),
            ValueType::napi_bigint => Value::BigInt(self.read_bigint(value)?),
            ValueType::napi_string => Value::Text(self.read_text(value)?),
            _ if node!(self, napi_is_typedarray(value))? => {
                let array = self.locate_array(handle)?;
                require_disjoint(&array.bytes, &self.outputs.borrow())?;
                self.inputs.borrow_mut().push(array.bytes.clone());
                // SAFETY: the request keeps the array alive, and it is not an output of this call.
                Value::Array(unsafe { array.values() })
            }
            _ if node!(self, napi_is_array(value))? => {
                let length: u32 = node!(self, napi_get_array_length(value))?;
                Value::List(length as usize)
            }
            _ => Value::Object,
        })
    }

    fn is_absent(&self, handle: Handle) -> Result<bool> {
        Ok(matches!(node!(self, napi_typeof(raw(handle)))?, ValueType::napi_undefined | ValueType::napi_null))
    }

    fn field(&self, object: Handle, name: &CStr) -> Result<Handle> {
        // Reading a property of undefined would throw a TypeError.
        if self.is_absent(object)? {
            return Err(expected("an object"));
        }
        node!(self, napi_get_named_property(raw(object), name.as_ptr())).map(handle)
    }

    fn element(&self, list: Handle, index: usize) -> Result<Handle> {
        node!(self, napi_get_element(raw(list), index as u32)).map(handle)
    }

    fn writable(&self, handle: Handle, class: &str) -> Result<&'a mut [u8]> {
        let array = self.locate_array(handle).ok().filter(|array| array.class.to_bytes() == class.as_bytes());
        let array = array.ok_or_else(|| expected(&format!("a {class}")))?;
        self.claim_output(handle, &array)?;
        // SAFETY: the request keeps the array alive, and no other slice of this call covers the memory.
        Ok(unsafe { std::slice::from_raw_parts_mut(array.start, array.bytes.len()) })
    }

    fn shared_output(&self, handle: Handle) -> Result<SharedOutput<'a>> {
        let array = self.locate_array(handle)?;
        self.claim_output(handle, &array)?;
        let (start, length) = (array.start, array.length);
        // SAFETY: the request keeps the array alive, it is aligned to its elements, and other calls use it as atomics too.
        Ok(unsafe {
            match array.bytes.len() / length.max(1) {
                2 => SharedOutput::Bits16(from_raw_parts(start.cast(), length)),
                4 => SharedOutput::Bits32(from_raw_parts(start.cast(), length)),
                8 => SharedOutput::Bits64(from_raw_parts(start.cast(), length)),
                _ => SharedOutput::Bits8(from_raw_parts(start.cast(), length)),
            }
        })
    }
}

impl Sink for &Call {
    fn value(&self, value: Value) -> Result<Handle> {
        let created = match value {
            Value::Absent => node!(self, napi_get_undefined()),
            Value::Boolean(flag) => node!(self, napi_get_boolean(flag)),
            Value::Number(number) => node!(self, napi_create_double(number)),
            Value::BigInt(word) => node!(self, napi_create_bigint_int64(word)),
            Value::Text(text) => node!(self, napi_create_string_utf8(text.as_ptr().cast(), text.len() as isize)),
            Value::Array(values) => return self.copy_out(values),
            Value::List(length) => node!(self, napi_create_array_with_length(length)),
            Value::Object => node!(self, napi_create_object()),
        };
        created.map(handle)
    }

    fn list(&self, elements: &[Handle]) -> Result<Handle> {
        let list = self.value(Value::List(elements.len()))?;
        for (index, &element) in elements.iter().enumerate() {
            // SAFETY: the handles are live.
            check(unsafe { sys::napi_set_element(self.env, raw(list), index as u32, raw(element)) })?;
        }
        Ok(list)
    }

    fn object(&self, fields: &[(&CStr, Handle)]) -> Result<Handle> {
        let object = self.value(Value::Object)?;
        for &(name, value) in fields {
            if !self.is_absent(value)? {
                // SAFETY: the handles are live, and the name is a C string.
                check(unsafe { sys::napi_set_named_property(self.env, raw(object), name.as_ptr(), raw(value)) })?;
            }
        }
        Ok(object)
    }
}

impl<'a> Host<'a> for &'a Call {
    fn stop(&self) -> Result<Stop<'a>> {
        let Some(flag) = self.find_in_context(c"stop")? else { return Ok(Stop::default()) };
        let flag = self.locate_array(flag)?;
        if flag.kind != TypedarrayType::int32_array || flag.length == 0 {
            return Err(expected("an Int32Array as the flag to stop"));
        }
        // SAFETY: the flag is an aligned i32 that outlives the call, and other threads change it only through Atomics.
        Ok(Stop { flag: Some(unsafe { AtomicI32::from_ptr(flag.start.cast()) }) })
    }

    fn extension(&self) -> Option<&dyn Any> {
        Some(*self)
    }
}

/// Returns the argument for an export's `Env` parameter.
pub fn node_env(host: &dyn Host) -> Env {
    let call = host.extension().and_then(<dyn Any>::downcast_ref::<Call>);
    Env::from_raw(call.expect("only Node calls the exports of this crate").env)
}
