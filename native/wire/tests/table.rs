//! Calls real exports through the table, from a host that keeps its values in memory and knows nothing of Node.

use rateloom_kernels::values::Values;
use rateloom_kernels::wire::{Handle, Sink, Source, Value, expected};
use rateloom_kernels::{Result, Stop};
use rateloom_wire::{Failure, Host, list_exports};
use std::cell::RefCell;
use std::ffi::{CStr, CString};

#[derive(Clone, Debug, PartialEq)]
enum Datum {
    Absent,
    Number(f64),
    Text(String),
    /// An array of the request.
    Borrowed(&'static [u8]),
    /// An array of the result.
    Copied(Vec<u8>),
    List(Vec<usize>),
    Object(Vec<(CString, usize)>),
}

/// A handle is an index into the vector.
#[derive(Default)]
struct Memory(RefCell<Vec<Datum>>);

impl Memory {
    fn add(&self, datum: Datum) -> Handle {
        self.0.borrow_mut().push(datum);
        Handle(self.0.borrow().len() - 1)
    }

    fn get(&self, handle: Handle) -> Datum {
        self.0.borrow()[handle.0].clone()
    }
}

impl Source<'static> for Memory {
    fn read(&self, handle: Handle) -> Result<Value<'static>> {
        Ok(match self.get(handle) {
            Datum::Absent => Value::Absent,
            Datum::Number(number) => Value::Number(number),
            Datum::Text(text) => Value::Text(text),
            Datum::Borrowed(bytes) => Value::Array(Values::U8(bytes)),
            Datum::Copied(_) => unreachable!("results are not passed back"),
            Datum::List(elements) => Value::List(elements.len()),
            Datum::Object(_) => Value::Object,
        })
    }

    fn is_absent(&self, handle: Handle) -> Result<bool> {
        Ok(self.get(handle) == Datum::Absent)
    }

    fn field(&self, object: Handle, name: &CStr) -> Result<Handle> {
        let Datum::Object(fields) = self.get(object) else { return Err(expected("an object")) };
        let field = fields.iter().find(|(key, _)| key.as_c_str() == name);
        Ok(field.map_or_else(|| self.add(Datum::Absent), |&(_, index)| Handle(index)))
    }

    fn element(&self, list: Handle, index: usize) -> Result<Handle> {
        let Datum::List(elements) = self.get(list) else { return Err(expected("an array")) };
        Ok(Handle(elements[index]))
    }

    fn writable(&self, _: Handle, _: &str) -> Result<&'static mut [u8]> {
        unreachable!("these exports have no output arrays")
    }
}

impl Sink for Memory {
    fn value(&self, value: Value) -> Result<Handle> {
        Ok(self.add(match value {
            Value::Number(number) => Datum::Number(number),
            Value::Array(values) => Datum::Copied(values.bytes().to_vec()),
            _ => unreachable!("these exports return only numbers and arrays"),
        }))
    }

    fn list(&self, elements: &[Handle]) -> Result<Handle> {
        Ok(self.add(Datum::List(elements.iter().map(|element| element.0).collect())))
    }

    fn object(&self, fields: &[(&CStr, Handle)]) -> Result<Handle> {
        Ok(self.add(Datum::Object(fields.iter().map(|&(name, value)| (name.into(), value.0)).collect())))
    }
}

impl Host<'static> for Memory {
    fn stop(&self) -> Result<Stop<'static>> {
        Ok(Stop::default())
    }
}

fn call(name: &CStr, fields: &[(&CStr, Datum)]) -> std::result::Result<Datum, Failure> {
    let export = list_exports().into_iter().find(|export| export.name == name).expect("the table has the export");
    let memory = Memory::default();
    let fields: Vec<_> = fields.iter().map(|(key, datum)| (*key, memory.add(datum.clone()))).collect();
    export.call(&memory, memory.object(&fields)?).map(|result| memory.get(result))
}

#[test]
fn an_export_reads_its_request_and_builds_its_result() {
    let checksum = call(c"crc32", &[(c"bytes", Datum::Borrowed(b"123456789")), (c"previous", Datum::Number(0.0))]);
    assert_eq!(checksum, Ok(Datum::Number(0xcbf4_3926_u32.into())));

    let snappy = Datum::Borrowed(b"\x03\x08abc");
    let request = [(c"bytes", snappy), (c"codec", Datum::Text("snappy".into())), (c"size", Datum::Number(3.0))];
    assert_eq!(call(c"decompress", &request), Ok(Datum::Copied(b"abc".to_vec())));
}

#[test]
fn a_failure_has_a_code_and_names_the_field() {
    let failure = Failure { code: c"INVALID_ARGUMENT", message: "previous: expected a number".into() };
    assert_eq!(call(c"crc32", &[(c"bytes", Datum::Borrowed(b""))]), Err(failure));
}
