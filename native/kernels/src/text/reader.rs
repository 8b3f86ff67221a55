//! Bytes that can be read at any offset, and a buffer that moves through them.

use super::scan::{PADDING, View};
use crate::Result;

pub trait ByteSource {
    /// Fills `buffer` from `offset`; it falls short only at the end.
    fn read_at(&mut self, offset: u64, buffer: &mut [u8]) -> Result<usize>;
}

impl ByteSource for &[u8] {
    fn read_at(&mut self, offset: u64, buffer: &mut [u8]) -> Result<usize> {
        let rest = self.get(offset as usize..).unwrap_or_default();
        let length = rest.len().min(buffer.len());
        buffer[..length].copy_from_slice(&rest[..length]);
        Ok(length)
    }
}

/// The unread part of the source, a buffer at a time.
pub struct Reader<'a> {
    pub source: &'a mut dyn ByteSource,
    buffer: Vec<u8>,
    offset: u64,
    pub at: usize,
    filled: usize,
    /// Whether the source ends with the buffer.
    pub last: bool,
}

impl<'a> Reader<'a> {
    pub fn new(source: &'a mut dyn ByteSource, offset: u64, buffer_bytes: usize) -> Self {
        Reader { source, buffer: vec![0; buffer_bytes + PADDING], offset, at: 0, filled: 0, last: false }
    }

    pub fn position(&self) -> u64 {
        self.offset + self.at as u64
    }

    pub fn unread(&self) -> &[u8] {
        &self.buffer[self.at..self.filled]
    }

    pub fn view(&self) -> &View {
        self.buffer[self.at..].first_chunk().expect("the buffer is padded")
    }

    /// Reads more, into a larger buffer if this one holds only unread bytes.
    pub fn refill(&mut self) -> Result<()> {
        self.buffer.copy_within(self.at..self.filled, 0);
        (self.offset, self.filled, self.at) = (self.position(), self.filled - self.at, 0);
        if self.filled == self.buffer.len() - PADDING {
            self.buffer.resize(2 * self.filled + PADDING, 0);
        }
        let capacity = self.buffer.len() - PADDING;
        self.filled +=
            self.source.read_at(self.offset + self.filled as u64, &mut self.buffer[self.filled..capacity])?;
        self.last = self.filled < capacity;
        Ok(())
    }

    pub fn skip_past(&mut self, byte: u8) -> Result<()> {
        loop {
            let found = memchr::memchr(byte, self.unread());
            self.at = found.map_or(self.filled, |index| self.at + index + 1);
            if found.is_some() || self.last {
                return Ok(());
            }
            self.refill()?;
        }
    }
}
