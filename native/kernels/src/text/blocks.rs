//! Files in which a line `123:` gives a value to all the lines below it, as Netflix's do.

use super::cell;
use super::reader::ByteSource;
use crate::Result;

/// The `123` of a line `123:`.
pub fn block_key(line: &[u8]) -> Option<&[u8]> {
    cell::trim(line).strip_suffix(b":").filter(|key| !key.is_empty() && key.iter().all(u8::is_ascii_digit))
}

/// Where a scan may as well stop, since what follows the next block line would be scanned again.
pub fn before_block_line(text: &[u8]) -> Option<usize> {
    let colon = memchr::memchr(b':', text).filter(|&colon| matches!(text.get(colon + 1), Some(b'\n' | b'\r')))?;
    Some(memchr::memrchr2(b'\n', b'\r', &text[..colon]).map_or(0, |end| end + 1))
}

/// The key of the last block line before `end`, which is the start of a line.
pub fn block_key_before(source: &mut dyn ByteSource, mut end: u64) -> Result<Option<Vec<u8>>> {
    const OVERLAP: u64 = 64;
    let mut buffer = vec![0; 1 << 16];
    while end > 0 {
        let start = end.saturating_sub(buffer.len() as u64);
        let length = source.read_at(start, &mut buffer[..(end - start) as usize])?;
        let text = buffer[..length].strip_prefix(b"\xEF\xBB\xBF").unwrap_or(&buffer[..length]);
        for colon in memchr::memrchr_iter(b':', text) {
            let from = memchr::memrchr2(b'\n', b'\r', &text[..colon]).map(|at| at + 1).or((start == 0).then_some(0));
            let to = memchr::memchr2(b'\n', b'\r', &text[colon..]).map(|at| colon + at);
            if let Some(key) = from.zip(to).and_then(|(from, to)| block_key(&text[from..to])) {
                return Ok(Some(key.to_vec()));
            }
        }
        end = if start == 0 { 0 } else { start + OVERLAP };
    }
    Ok(None)
}
