//! How requests and results cross to the host, which implements [`Source`] and [`Sink`].
//!
//! ```text
//! Rust                                              TypeScript
//! bool, String, f32, f64                            boolean, string, number, number
//! an integer                                        number; a fraction or one out of range is refused
//! BigInt                                            bigint
//! &[T], &mut [T] or Vec<T> of the seven Elements    their typed array; a slice is borrowed, not copied
//! Values, OwnedValues                               any of those typed arrays
//! another Vec<T>; a tuple                           T[]; a tuple
//! Option<T>                                         T | undefined
//! a struct                                          an object, with its names in camel case
//! an enum                                           "name" for a variant without data, else { name: data }
//! an enum of a result, with #[wire(tagged)]         { kind: "name", ...fields }
//! ```

mod arrays;
mod declarations;
mod scalars;

pub use declarations::{Declarations, Property, object_type};
pub use rateloom_macros::{Decode, Encode};
pub use scalars::BigInt;

use crate::values::Values;
use crate::{Error, Result};
use std::ffi::CStr;

/// The host's reference to one of its values.
#[derive(Clone, Copy)]
pub struct Handle(pub usize);

pub enum Value<'a> {
    /// Undefined, or null.
    Absent,
    Boolean(bool),
    Number(f64),
    BigInt(i64),
    Text(String),
    Array(Values<'a>),
    /// A plain array of that length.
    List(usize),
    Object,
}

/// A request, whose arrays stay in place for `'a`.
pub trait Source<'a> {
    fn read(&self, handle: Handle) -> Result<Value<'a>>;
    fn is_absent(&self, handle: Handle) -> Result<bool>;
    fn field(&self, object: Handle, name: &CStr) -> Result<Handle>;
    fn element(&self, list: Handle, index: usize) -> Result<Handle>;
    /// The bytes of a typed array of the named class. It may overlap no other array of the request.
    fn writable(&self, handle: Handle, class: &str) -> Result<&'a mut [u8]>;
}

/// Makes the values of a result.
pub trait Sink {
    /// A scalar, or a copy of an array.
    fn value(&self, value: Value) -> Result<Handle>;
    fn list(&self, elements: &[Handle]) -> Result<Handle>;
    fn object(&self, fields: &[(&CStr, Handle)]) -> Result<Handle>;
}

pub trait Decode<'a>: Sized {
    fn decode(source: &dyn Source<'a>, handle: Handle) -> Result<Self>;

    /// Its TypeScript type.
    fn declare(types: &mut Declarations) -> String;

    /// A `Vec` of it. The elements of typed arrays have their own way.
    fn decode_all(source: &dyn Source<'a>, handle: Handle) -> Result<Vec<Self>> {
        let Value::List(length) = source.read(handle)? else { return Err(expected("an array")) };
        (0..length).map(|index| Self::decode(source, source.element(handle, index)?)).collect()
    }

    fn declare_all(types: &mut Declarations) -> String {
        format!("ReadonlyArray<{}>", Self::declare(types))
    }
}

pub trait Encode: Sized {
    fn encode(self, sink: &dyn Sink) -> Result<Handle>;

    /// Its TypeScript type.
    fn declare(types: &mut Declarations) -> String;

    /// A `Vec` of it. The elements of typed arrays have their own way.
    fn encode_all(all: Vec<Self>, sink: &dyn Sink) -> Result<Handle> {
        sink.list(&all.into_iter().map(|one| one.encode(sink)).collect::<Result<Vec<_>>>()?)
    }

    fn declare_all(types: &mut Declarations) -> String {
        format!("Array<{}>", Self::declare(types))
    }
}

pub fn expected(what: &str) -> Error {
    Error::Argument(format!("expected {what}"))
}

/// Decodes a field of an object. A refusal says which field it is about.
pub fn field<'a, T: Decode<'a>>(source: &dyn Source<'a>, object: Handle, name: &CStr) -> Result<T> {
    T::decode(source, source.field(object, name)?).map_err(|error| match error {
        Error::Argument(problem) => Error::Argument(format!("{}: {problem}", name.to_string_lossy())),
        other => other,
    })
}

/// The field, if the object has it.
pub fn present(source: &dyn Source, object: Handle, name: &CStr) -> Result<Option<Handle>> {
    let handle = source.field(object, name)?;
    Ok((!source.is_absent(handle)?).then_some(handle))
}

/// The name of a variant that is given as a string. None for one that is given as an object.
pub fn variant_tag(source: &dyn Source, handle: Handle, choices: &str) -> Result<Option<String>> {
    match source.read(handle)? {
        Value::Text(name) => Ok(Some(name)),
        Value::Object => Ok(None),
        _ => Err(expected(choices)),
    }
}
