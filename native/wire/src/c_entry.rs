//! The C entry point, through which Spark's executors call the same exports that Node does.
//!
//! ```c
//! const Node *rateloom_call(const char *name, const Node *request);
//! void rateloom_free(const Node *reply);
//! ```
//!
//! A request is a tree of [`Node`]s, shaped like the object that Node passes. Its arrays are borrowed for the call. The
//! reply is an object with a `result`, or with the `code` and `message` of an error. It owns its arrays until it is freed.

use crate::{Failure, Host, list_exports};
use rateloom_kernels::simd::Aligned;
use rateloom_kernels::values::Values;
use rateloom_kernels::wire::{Handle, Sink, Source, Value, expected};
use rateloom_kernels::{Result, Stop};
use std::cell::RefCell;
use std::ffi::{CStr, CString, c_char};
use std::ptr::{NonNull, null};

const ABSENT: u32 = 0;
const BOOLEAN: u32 = 1;
const NUMBER: u32 = 2;
const BIGINT: u32 = 3;
const TEXT: u32 = 4;
const LIST: u32 = 5;
const OBJECT: u32 = 6;

/// One value. `spark/rateloom_tasks/kernels.py` has the same layout and kinds.
#[repr(C)]
#[derive(Clone, Copy)]
pub struct Node {
    kind: u32,
    /// Non-zero for an array that the call may write to.
    is_writable: u32,
    /// The count of a text's bytes, an array's elements, or the nodes of a list or an object.
    length: u64,
    /// A scalar's bits, or else the address of those bytes, elements or nodes.
    data: u64,
    /// Inside an object: the field's name.
    key: *const c_char,
}

const NOTHING: Node = Node { kind: ABSENT, is_writable: 0, length: 0, data: 0, key: null() };

macro_rules! arrays {
    ($($kind:literal: $variant:ident, $class:literal;)+) => {
        fn find_kind(values: Values) -> u32 {
            match values { $(Values::$variant(_) => $kind,)+ }
        }

        impl Node {
            /// The array, and the name of its class in JavaScript.
            fn as_array<'a>(&self) -> Result<(Values<'a>, &'static str)> {
                match self.kind {
                    $($kind => Ok((Values::$variant(self.contents()?), $class)),)+
                    _ => Err(expected("an array")),
                }
            }
        }
    };
}

arrays! {
    7: U8, "Uint8Array";
    8: U16, "Uint16Array";
    9: U32, "Uint32Array";
    10: I32, "Int32Array";
    11: I64, "BigInt64Array";
    12: F32, "Float32Array";
    13: F64, "Float64Array";
}

impl Node {
    fn contents<'a, T>(&self) -> Result<&'a [T]> {
        let start = if self.length == 0 { NonNull::dangling().as_ptr() } else { self.data as *mut T };
        if start.is_null() || !start.is_aligned() {
            return Err(expected("an array that is aligned to its elements"));
        }
        // SAFETY: the caller of `rateloom_call` vouches for the length, and keeps the memory for the call.
        Ok(unsafe { std::slice::from_raw_parts(start, self.length as usize) })
    }

    fn list_children<'a>(&self, kind: u32) -> Result<&'a [Node]> {
        if self.kind == kind { self.contents() } else { Err(expected("an object or a list")) }
    }
}

fn open<'a>(handle: Handle) -> &'a Node {
    // SAFETY: a handle is the address of a node of the request or the reply, which both outlive the call.
    unsafe { &*(handle.0 as *const Node) }
}

fn refer_to(node: &Node) -> Handle {
    Handle(std::ptr::from_ref(node) as usize)
}

/// The reply's root, and the memory that its nodes point into. The root comes first, so its address is the reply's.
#[repr(C)]
struct Reply {
    root: Node,
    nodes: RefCell<Vec<Box<[Node]>>>,
    keys: RefCell<Vec<CString>>,
    buffers: RefCell<Vec<Aligned>>,
}

impl Reply {
    /// Returns the address at which the reply keeps the nodes.
    fn keep_nodes(&self, nodes: Box<[Node]>) -> u64 {
        self.nodes.borrow_mut().push(nodes);
        self.nodes.borrow().last().map_or(0, |kept| kept.as_ptr() as u64)
    }

    fn keep_bytes(&self, bytes: &[u8]) -> u64 {
        let mut copy = Aligned::zeros(bytes.len().div_ceil(4).max(1));
        bytemuck::cast_slice_mut(&mut copy)[..bytes.len()].copy_from_slice(bytes);
        let address = copy.as_ptr() as u64;
        self.buffers.borrow_mut().push(copy);
        address
    }

    fn add(&self, kind: u32, length: usize, data: u64) -> Result<Handle> {
        Ok(Handle(self.keep_nodes([Node { kind, length: length as u64, data, ..NOTHING }].into()) as usize))
    }
}

impl<'a> Source<'a> for Reply {
    fn read(&self, handle: Handle) -> Result<Value<'a>> {
        let node = open(handle);
        Ok(match node.kind {
            ABSENT => Value::Absent,
            BOOLEAN => Value::Boolean(node.data != 0),
            NUMBER => Value::Number(f64::from_bits(node.data)),
            BIGINT => Value::BigInt(node.data as i64),
            TEXT => Value::Text(String::from_utf8(node.contents()?.to_vec()).map_err(|_| expected("text"))?),
            LIST => Value::List(node.length as usize),
            OBJECT => Value::Object,
            _ => Value::Array(node.as_array()?.0),
        })
    }

    fn is_absent(&self, handle: Handle) -> Result<bool> {
        Ok(open(handle).kind == ABSENT)
    }

    fn field(&self, object: Handle, name: &CStr) -> Result<Handle> {
        // SAFETY: the caller of `rateloom_call` gives each field a C string as its key.
        let is_named = |field: &&Node| unsafe { CStr::from_ptr(field.key) } == name;
        Ok(refer_to(open(object).list_children(OBJECT)?.iter().find(is_named).unwrap_or(&NOTHING)))
    }

    fn element(&self, list: Handle, index: usize) -> Result<Handle> {
        Ok(refer_to(open(list).list_children(LIST)?.get(index).unwrap_or(&NOTHING)))
    }

    fn writable(&self, handle: Handle, class: &str) -> Result<&'a mut [u8]> {
        let node = open(handle);
        let length = match node.as_array()? {
            (values, found) if found == class && node.is_writable != 0 => values.bytes().len(),
            _ => return Err(expected(&format!("a writable {class}"))),
        };
        let start = if length == 0 { NonNull::<u64>::dangling().as_ptr().cast() } else { node.data as *mut u8 };
        // SAFETY: the caller of `rateloom_call` vouches that nothing else uses an output.
        Ok(unsafe { std::slice::from_raw_parts_mut(start, length) })
    }
}

impl Sink for Reply {
    fn value(&self, value: Value) -> Result<Handle> {
        match value {
            Value::Absent => self.add(ABSENT, 0, 0),
            Value::Boolean(flag) => self.add(BOOLEAN, 0, flag.into()),
            Value::Number(number) => self.add(NUMBER, 0, number.to_bits()),
            Value::BigInt(word) => self.add(BIGINT, 0, word as u64),
            Value::Text(text) => self.add(TEXT, text.len(), self.keep_bytes(text.as_bytes())),
            Value::Array(values) => self.add(find_kind(values), values.len(), self.keep_bytes(values.bytes())),
            Value::List(_) => self.list(&[]),
            Value::Object => self.object(&[]),
        }
    }

    fn list(&self, elements: &[Handle]) -> Result<Handle> {
        self.add(LIST, elements.len(), self.keep_nodes(elements.iter().map(|&element| *open(element)).collect()))
    }

    fn object(&self, fields: &[(&CStr, Handle)]) -> Result<Handle> {
        let mut keys = self.keys.borrow_mut();
        let name_field = |&(name, value): &(&CStr, Handle)| {
            keys.push(name.into());
            Node { key: keys[keys.len() - 1].as_ptr(), ..*open(value) }
        };
        let present: Box<[Node]> = fields.iter().filter(|field| open(field.1).kind != ABSENT).map(name_field).collect();
        self.add(OBJECT, present.len(), self.keep_nodes(present))
    }
}

impl<'a> Host<'a> for Reply {
    /// Spark cancels a task by ending its process.
    fn stop(&self) -> Result<Stop<'a>> {
        Ok(Stop::default())
    }
}

fn answer(name: &CStr, request: Handle, reply: &Reply) -> Result<Handle> {
    let outcome = match list_exports().into_iter().find(|export| export.name == name) {
        Some(export) => export.call(reply, request),
        None => Err(expected(&format!("the name of an export, not {name:?}")).into()),
    };
    match outcome {
        Ok(result) => reply.object(&[(c"result", result)]),
        Err(Failure { code, message }) => reply.object(&[
            (c"code", reply.value(Value::Text(code.to_string_lossy().into()))?),
            (c"message", reply.value(Value::Text(message))?),
        ]),
    }
}

/// Calls the named export, and returns a reply that must be given to [`rateloom_free`].
///
/// # Safety
///
/// `name` must be a C string, and `request` a tree whose addresses and lengths hold for the whole call. An array that
/// the export writes to must not overlap another.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn rateloom_call(name: *const c_char, request: *const Node) -> *const Node {
    let (nodes, keys, buffers) = Default::default();
    let mut reply = Box::new(Reply { root: NOTHING, nodes, keys, buffers });
    // SAFETY: the caller vouches for the name.
    let name = unsafe { CStr::from_ptr(name) };
    reply.root = answer(name, Handle(request as usize), &reply).map_or(NOTHING, |root| *open(root));
    Box::into_raw(reply).cast()
}

/// # Safety
///
/// `reply` must come from [`rateloom_call`], and nothing of it may be used afterwards.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn rateloom_free(reply: *const Node) {
    // SAFETY: the root is the first field of a boxed reply.
    drop(unsafe { Box::from_raw(reply.cast::<Reply>().cast_mut()) });
}
