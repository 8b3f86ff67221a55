//! The hot pages of Parquet: flat columns in plain or dictionary encoding. hyparquet reads the footer and the rest.

mod column;
mod header;
mod runs;

pub use column::{Decoded, Inflate, Physical, StoredColumn, decode_column};

fn corrupt<T>(problem: &str) -> crate::Result<T> {
    Err(crate::Error::Input(problem.into()))
}

/// Splits `count` bytes off the front.
fn take<'a>(bytes: &mut &'a [u8], count: usize) -> crate::Result<&'a [u8]> {
    bytes.split_off(..count).map_or_else(|| corrupt("a page ends too early"), Ok)
}

fn varint(bytes: &mut &[u8]) -> crate::Result<u64> {
    let mut value = 0;
    for shift in (0..64).step_by(7) {
        let byte = take(bytes, 1)?[0];
        value |= u64::from(byte & 0x7F) << shift;
        if byte < 0x80 {
            return Ok(value);
        }
    }
    corrupt("a number in a page is too long")
}
