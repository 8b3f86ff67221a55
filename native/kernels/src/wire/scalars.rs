//! Single values, and the standard types that wrap them.

use super::{Declarations, Decode, Encode, Handle, Sink, Source, Value, expected};
use crate::Result;

/// A 64-bit integer in full. A plain one crosses as a `number`, which is exact only up to 2^53.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct BigInt(pub i64);

const LARGEST_EXACT: f64 = (1u64 << 53) as f64;

pub(super) fn decode_number(source: &dyn Source, handle: Handle) -> Result<f64> {
    match source.read(handle)? {
        Value::Number(number) => Ok(number),
        _ => Err(expected("a number")),
    }
}

pub(super) fn decode_integer<T: TryFrom<i64>>(source: &dyn Source, handle: Handle) -> Result<T> {
    let number = decode_number(source, handle)?;
    let is_exact = number.fract() == 0.0 && number.abs() <= LARGEST_EXACT;
    let integer = is_exact.then(|| T::try_from(number as i64).ok()).flatten();
    integer.ok_or_else(|| expected(&format!("a whole number that fits {}, not {number}", std::any::type_name::<T>())))
}

/// Implements both traits for a type that is one kind of [`Value`].
macro_rules! scalar {
    ($type:ty, $name:literal, |$source:ident, $handle:ident| $decode:expr, |$own:ident| $value:expr) => {
        impl<'a> Decode<'a> for $type {
            fn decode($source: &dyn Source<'a>, $handle: Handle) -> Result<Self> {
                $decode
            }

            fn declare(_: &mut Declarations) -> String {
                $name.into()
            }
        }

        impl Encode for $type {
            fn encode(self, sink: &dyn Sink) -> Result<Handle> {
                let $own = self;
                sink.value($value)
            }

            fn declare(_: &mut Declarations) -> String {
                $name.into()
            }
        }
    };
}

scalar!(usize, "number", |source, handle| decode_integer(source, handle), |own| Value::Number(own as f64));
scalar!(u64, "number", |source, handle| decode_integer(source, handle), |own| Value::Number(own as f64));
scalar!(
    bool,
    "boolean",
    |source, handle| if let Value::Boolean(own) = source.read(handle)? { Ok(own) } else { Err(expected("a boolean")) },
    |own| Value::Boolean(own)
);
scalar!(
    String,
    "string",
    |source, handle| if let Value::Text(own) = source.read(handle)? { Ok(own) } else { Err(expected("a string")) },
    |own| Value::Text(own)
);
scalar!(
    BigInt,
    "bigint",
    |source, handle| match source.read(handle)? {
        Value::BigInt(own) => Ok(BigInt(own)),
        _ => Err(expected("a bigint")),
    },
    |own| Value::BigInt(own.0)
);

impl<'a, T: Decode<'a>> Decode<'a> for Option<T> {
    fn decode(source: &dyn Source<'a>, handle: Handle) -> Result<Self> {
        if source.is_absent(handle)? { Ok(None) } else { T::decode(source, handle).map(Some) }
    }

    fn declare(types: &mut Declarations) -> String {
        format!("{} | undefined", T::declare(types))
    }
}

impl<T: Encode> Encode for Option<T> {
    fn encode(self, sink: &dyn Sink) -> Result<Handle> {
        self.map_or_else(|| sink.value(Value::Absent), |own| own.encode(sink))
    }

    fn declare(types: &mut Declarations) -> String {
        format!("{} | undefined", T::declare(types))
    }
}

impl<T: Encode> Encode for Box<T> {
    fn encode(self, sink: &dyn Sink) -> Result<Handle> {
        (*self).encode(sink)
    }

    fn declare(types: &mut Declarations) -> String {
        T::declare(types)
    }
}

/// An error is thrown.
impl<T: Encode> Encode for Result<T> {
    fn encode(self, sink: &dyn Sink) -> Result<Handle> {
        self?.encode(sink)
    }

    fn declare(types: &mut Declarations) -> String {
        T::declare(types)
    }
}

impl Encode for () {
    fn encode(self, sink: &dyn Sink) -> Result<Handle> {
        sink.value(Value::Absent)
    }

    fn declare(_: &mut Declarations) -> String {
        "void".into()
    }
}

macro_rules! tuple {
    ($length:literal: $($type:ident $place:tt),+) => {
        impl<'a, $($type: Decode<'a>),+> Decode<'a> for ($($type),+) {
            fn decode(source: &dyn Source<'a>, handle: Handle) -> Result<Self> {
                let Value::List($length) = source.read(handle)? else {
                    return Err(expected(concat!("an array of ", $length)));
                };
                Ok(($($type::decode(source, source.element(handle, $place)?)?),+))
            }

            fn declare(types: &mut Declarations) -> String {
                format!("readonly [{}]", [$($type::declare(types)),+].join(", "))
            }
        }

        impl<$($type: Encode),+> Encode for ($($type),+) {
            fn encode(self, sink: &dyn Sink) -> Result<Handle> {
                sink.list(&[$(self.$place.encode(sink)?),+])
            }

            fn declare(types: &mut Declarations) -> String {
                format!("[{}]", [$($type::declare(types)),+].join(", "))
            }
        }
    };
}

tuple!(2: A 0, B 1);
tuple!(3: A 0, B 1, C 2);
