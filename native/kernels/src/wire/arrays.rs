//! Conversions of typed arrays, of their number types, and of lists.
//!
//! `Decode` reads a JavaScript value, and `Encode` makes one. In both traits, `declare` returns the TypeScript type,
//! and the `_all` methods do the same jobs for a `Vec` of the type.

use super::scalars::{decode_integer, decode_number};
use super::{Declarations, Decode, Encode, Handle, Sink, Source, Value, expected};
use crate::Result;
use crate::values::{OwnedValues, Values};
use std::sync::atomic::{AtomicU8, AtomicU16, AtomicU32, AtomicU64};

/// Implements the conversions of each number type, and of its slices and vectors. A line gives the Rust type, its
/// variant of `Values`, the class of its typed array, and the function that decodes one number.
macro_rules! elements {
    ($($type:ty: $variant:ident, $class:literal, $decode:expr;)+) => {
        $(impl<'a> Decode<'a> for $type {
            fn decode(source: &dyn Source<'a>, handle: Handle) -> Result<Self> {
                $decode(source, handle)
            }

            fn declare(_: &mut Declarations) -> String {
                "number".into()
            }

            fn decode_all(source: &dyn Source<'a>, handle: Handle) -> Result<Vec<Self>> {
                <&[$type]>::decode(source, handle).map(<[$type]>::to_vec)
            }

            fn declare_all(_: &mut Declarations) -> String {
                $class.into()
            }
        }

        impl Encode for $type {
            fn encode(self, sink: &dyn Sink) -> Result<Handle> {
                sink.value(Value::Number(self as f64))
            }

            fn declare(_: &mut Declarations) -> String {
                "number".into()
            }

            fn encode_all(all: Vec<Self>, sink: &dyn Sink) -> Result<Handle> {
                sink.value(Value::Array(Values::$variant(&all)))
            }

            fn declare_all(_: &mut Declarations) -> String {
                $class.into()
            }
        }

        impl<'a> Decode<'a> for &'a [$type] {
            fn decode(source: &dyn Source<'a>, handle: Handle) -> Result<Self> {
                match source.read(handle)? {
                    Value::Array(Values::$variant(values)) => Ok(values),
                    _ => Err(expected(concat!("a ", $class))),
                }
            }

            fn declare(_: &mut Declarations) -> String {
                $class.into()
            }
        }

        impl<'a> Decode<'a> for &'a mut [$type] {
            fn decode(source: &dyn Source<'a>, handle: Handle) -> Result<Self> {
                source.writable(handle, $class).map(bytemuck::cast_slice_mut)
            }

            fn declare(_: &mut Declarations) -> String {
                $class.into()
            }
        })+

        fn declare_any_array(types: &mut Declarations) -> String {
            types.define(module_path!(), "Numbers", "", |_| [$($class),+].join(" | "))
        }
    };
}

elements! {
    u8: U8, "Uint8Array", decode_integer;
    u16: U16, "Uint16Array", decode_integer;
    u32: U32, "Uint32Array", decode_integer;
    i32: I32, "Int32Array", decode_integer;
    i64: I64, "BigInt64Array", decode_integer;
    f32: F32, "Float32Array", |source, handle| decode_number(source, handle).map(|number| number as f32);
    f64: F64, "Float64Array", decode_number;
}

/// A `BigInt64Array` viewed as records of `N` words each.
impl<'a, const N: usize> Decode<'a> for &'a [[i64; N]] {
    fn decode(source: &dyn Source<'a>, handle: Handle) -> Result<Self> {
        Ok(<&[i64]>::decode(source, handle)?.as_chunks().0)
    }

    fn declare(types: &mut Declarations) -> String {
        <&[i64]>::declare(types)
    }
}

impl<'a> Decode<'a> for Values<'a> {
    fn decode(source: &dyn Source<'a>, handle: Handle) -> Result<Self> {
        if let Value::Array(values) = source.read(handle)? { Ok(values) } else { Err(expected("a typed array")) }
    }

    fn declare(types: &mut Declarations) -> String {
        declare_any_array(types)
    }
}

/// An array that several tasks fill at once, by the size of its elements. A relaxed store costs what a plain one does.
#[derive(Clone, Copy)]
pub enum SharedOutput<'a> {
    Bits8(&'a [AtomicU8]),
    Bits16(&'a [AtomicU16]),
    Bits32(&'a [AtomicU32]),
    Bits64(&'a [AtomicU64]),
}

impl<'a> Decode<'a> for SharedOutput<'a> {
    fn decode(source: &dyn Source<'a>, handle: Handle) -> Result<Self> {
        source.shared_output(handle)
    }

    fn declare(types: &mut Declarations) -> String {
        declare_any_array(types)
    }
}

impl Encode for OwnedValues {
    fn encode(self, sink: &dyn Sink) -> Result<Handle> {
        sink.value(Value::Array(self.view()))
    }

    fn declare(types: &mut Declarations) -> String {
        declare_any_array(types)
    }
}

impl<'a, T: Decode<'a>> Decode<'a> for Vec<T> {
    fn decode(source: &dyn Source<'a>, handle: Handle) -> Result<Self> {
        T::decode_all(source, handle)
    }

    fn declare(types: &mut Declarations) -> String {
        T::declare_all(types)
    }
}

impl<T: Encode> Encode for Vec<T> {
    fn encode(self, sink: &dyn Sink) -> Result<Handle> {
        T::encode_all(self, sink)
    }

    fn declare(types: &mut Declarations) -> String {
        T::declare_all(types)
    }
}
