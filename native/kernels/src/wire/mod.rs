//! How Rust types are converted to and from a host language, which implements [`Source`] and [`Sink`].
//!
//! One Rust definition gives both the conversion and the TypeScript type, so a changed signature fails to compile at
//! its callers. napi-rs's own derive is not used, because it cannot borrow arrays inside a struct, and it wraps
//! integers silently.
//!
//! ```text
//! Rust                                              TypeScript
//! bool, String, f32, f64                            boolean, string, number, number
//! an integer                                        number; a fraction or a value out of range is refused
//! BigInt                                            bigint
//! &[T], &mut [T] or Vec<T> of a storage type        its typed array; a slice is borrowed, not copied
//! Values, OwnedValues, SharedOutput                 any of those typed arrays
//! another Vec<T>; a tuple                           T[]; a tuple
//! Option<T>                                         T | undefined
//! a struct                                          an object, with its names in camel case
//! an enum                                           "name" for a variant without data, else { name: data }
//! an enum of a result, with #[wire(tagged)]         { kind: "name", ...fields }
//! ```

mod arrays;
mod declarations;
mod scalars;

pub use arrays::SharedOutput;
pub use declarations::{Declarations, Property, object_type};
pub use rateloom_macros::{Decode, Encode};
pub use scalars::BigInt;

use crate::values::Values;
use crate::{Error, Result};
use std::ffi::CStr;

/// The host's reference to one of its values.
#[derive(Clone, Copy)]
pub struct Handle(pub usize);

/// A host value, one level deep. The parts of a list or an object are reached through its handle.
pub enum Value<'a> {
    /// Undefined, or null.
    Absent,
    Boolean(bool),
    Number(f64),
    BigInt(i64),
    Text(String),
    Array(Values<'a>),
    /// A plain array, with its length.
    List(usize),
    Object,
}

/// Reads the values of a request, whose arrays stay in place for `'a`.
pub trait Source<'a> {
    fn read(&self, handle: Handle) -> Result<Value<'a>>;
    fn is_absent(&self, handle: Handle) -> Result<bool>;
    fn field(&self, object: Handle, name: &CStr) -> Result<Handle>;
    fn element(&self, list: Handle, index: usize) -> Result<Handle>;
    /// Borrows the bytes of an output array of the named class. The host must refuse an array that overlaps any other
    /// in the request.
    fn writable(&self, handle: Handle, class: &str) -> Result<&'a mut [u8]>;
    /// Borrows an output array to which other calls write too, each at positions of its own.
    fn shared_output(&self, _handle: Handle) -> Result<SharedOutput<'a>> {
        Err(expected("no array that several calls write to"))
    }
}

/// Makes the values of a result.
pub trait Sink {
    /// Makes a scalar, or a copy of a typed array.
    fn value(&self, value: Value) -> Result<Handle>;
    fn list(&self, elements: &[Handle]) -> Result<Handle>;
    fn object(&self, fields: &[(&CStr, Handle)]) -> Result<Handle>;
}

/// A type that can be part of a request.
pub trait Decode<'a>: Sized {
    fn decode(source: &dyn Source<'a>, handle: Handle) -> Result<Self>;

    /// Returns the TypeScript type.
    fn declare(types: &mut Declarations) -> String;

    /// Decodes a `Vec<Self>`. Number types override this, since their `Vec` is a typed array.
    fn decode_all(source: &dyn Source<'a>, handle: Handle) -> Result<Vec<Self>> {
        let Value::List(length) = source.read(handle)? else { return Err(expected("an array")) };
        (0..length).map(|index| Self::decode(source, source.element(handle, index)?)).collect()
    }

    fn declare_all(types: &mut Declarations) -> String {
        format!("ReadonlyArray<{}>", Self::declare(types))
    }
}

/// A type that can be part of a result.
pub trait Encode: Sized {
    fn encode(self, sink: &dyn Sink) -> Result<Handle>;

    /// Returns the TypeScript type.
    fn declare(types: &mut Declarations) -> String;

    /// Encodes a `Vec<Self>`. Number types override this, since their `Vec` is a typed array.
    fn encode_all(all: Vec<Self>, sink: &dyn Sink) -> Result<Handle> {
        sink.list(&all.into_iter().map(|element| element.encode(sink)).collect::<Result<Vec<_>>>()?)
    }

    fn declare_all(types: &mut Declarations) -> String {
        format!("Array<{}>", Self::declare(types))
    }
}

/// The error for a request that has something other than `what`.
pub fn expected(what: &str) -> Error {
    Error::Argument(format!("expected {what}"))
}

/// Decodes a field of an object, and adds the field's name to any error.
pub fn decode_field<'a, T: Decode<'a>>(source: &dyn Source<'a>, object: Handle, name: &CStr) -> Result<T> {
    T::decode(source, source.field(object, name)?).map_err(|error| match error {
        Error::Argument(problem) => Error::Argument(format!("{}: {problem}", name.to_string_lossy())),
        other => other,
    })
}

/// Returns the field's handle, unless the field is undefined or null.
pub fn find_field(source: &dyn Source, object: Handle, name: &CStr) -> Result<Option<Handle>> {
    let handle = source.field(object, name)?;
    Ok((!source.is_absent(handle)?).then_some(handle))
}

/// Returns the name of an enum variant that is given as a string, or `None` for a variant that is given as an object.
/// `choices` describes the valid variants, for the error message.
pub fn read_variant_tag(source: &dyn Source, handle: Handle, choices: &str) -> Result<Option<String>> {
    match source.read(handle)? {
        Value::Text(name) => Ok(Some(name)),
        Value::Object => Ok(None),
        _ => Err(expected(choices)),
    }
}
