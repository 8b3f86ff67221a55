//! Where the bytes that a task parses come from: a file, or what a compressed file expands to.
//!
//! A compressed file can only be read from its start. A *stream* keeps its decoder between tasks, under a number that
//! any thread can use, so one task can expand the next stretch while another parses the last.

use crate::files::{damaged, too_large};
use rateloom_kernels::text::ByteSource;
use rateloom_kernels::wire::{Decode, expected};
use rateloom_kernels::{Error, Result, Stop};
use rateloom_macros::export;
use std::collections::{BTreeMap, VecDeque};
use std::fs::File;
use std::io::{self, BufReader, Read, Seek, SeekFrom};
use std::sync::atomic::{AtomicU32, Ordering};
use std::sync::{Arc, Mutex, MutexGuard};

const BLOCK_BYTES: u64 = 256 << 10;

#[derive(Clone, Copy, Decode)]
pub enum Compression {
    Gzip,
    Zstd,
}

#[derive(Decode)]
pub struct Compressed {
    path: String,
    /// For messages.
    name: String,
    compression: Compression,
    /// The most bytes that it may expand to.
    limit: u64,
}

#[derive(Decode)]
pub enum Input {
    File(String),
    /// For a task that reads it from its start.
    Compressed(Compressed),
    Stream(u32),
}

fn read_error(path: &str, error: io::Error) -> Error {
    Error::Io(format!("cannot read {path}: {error}"))
}

/// A task that panicked has failed its job already.
fn locked<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(|poisoned| poisoned.into_inner())
}

struct FileSource<'a>(File, &'a str);

impl ByteSource for FileSource<'_> {
    fn read_at(&mut self, offset: u64, buffer: &mut [u8]) -> Result<usize> {
        self.0
            .seek(SeekFrom::Start(offset))
            .and_then(|_| fill(&mut self.0, buffer))
            .map_err(|error| read_error(self.1, error))
    }
}

/// It falls short only at the end.
fn fill(input: &mut impl Read, buffer: &mut [u8]) -> io::Result<usize> {
    let mut filled = 0;
    while filled < buffer.len() {
        match input.read(&mut buffer[filled..]) {
            Ok(0) => break,
            Ok(count) => filled += count,
            Err(error) if error.kind() == io::ErrorKind::Interrupted => {}
            Err(error) => return Err(error),
        }
    }
    Ok(filled)
}

/// The blocks that have been expanded and may still be read. Only the last block of all is short.
#[derive(Default)]
struct Window {
    first: u64,
    blocks: VecDeque<Arc<Vec<u8>>>,
    /// How the stream ended, once it has.
    end: Option<Result<()>>,
}

struct Stream {
    file: Compressed,
    decoder: Mutex<Box<dyn Read + Send>>,
    window: Mutex<Window>,
}

impl Stream {
    fn open(file: Compressed) -> Result<Self> {
        let input =
            BufReader::with_capacity(1 << 17, File::open(&file.path).map_err(|error| read_error(&file.name, error))?);
        let decoder: Box<dyn Read + Send> = match file.compression {
            Compression::Gzip => Box::new(flate2::bufread::MultiGzDecoder::new(input)),
            Compression::Zstd => {
                Box::new(zstd::Decoder::with_buffer(input).map_err(|error| damaged(&file.name, error))?)
            }
        };
        Ok(Stream { file, decoder: Mutex::new(decoder), window: Mutex::default() })
    }

    /// The block, if the window can tell. One that has been dropped, or lies past the end, is empty.
    fn held(&self, index: u64) -> Option<Result<Arc<Vec<u8>>>> {
        let window = locked(&self.window);
        let Some(place) = index.checked_sub(window.first) else { return Some(Ok(Arc::default())) };
        window
            .blocks
            .get(place as usize)
            .cloned()
            .map(Ok)
            .or_else(|| window.end.clone().map(|end| end.map(|()| Arc::default())))
    }

    fn block(&self, index: u64) -> Result<Arc<Vec<u8>>> {
        loop {
            if let Some(block) = self.held(index) {
                return block;
            }
            let mut decoder = locked(&self.decoder);
            // Another task may have expanded it meanwhile.
            if self.held(index).is_some() {
                continue;
            }
            let mut block = vec![0; BLOCK_BYTES as usize];
            let length = fill(&mut *decoder, &mut block).map_err(|error| damaged(&self.file.name, error));
            let mut window = locked(&self.window);
            let before = (window.first + window.blocks.len() as u64) * BLOCK_BYTES;
            match length {
                Ok(length) if before + length as u64 > self.file.limit => {
                    window.end = Some(Err(too_large(&self.file.name, self.file.limit)))
                }
                Ok(length) => {
                    window.end = (length < block.len()).then_some(Ok(()));
                    block.truncate(length);
                    window.blocks.push_back(Arc::new(block));
                }
                Err(error) => window.end = Some(Err(error)),
            }
        }
    }

    fn drop_before(&self, offset: u64) {
        let mut window = locked(&self.window);
        while window.first < offset / BLOCK_BYTES && window.blocks.pop_front().is_some() {
            window.first += 1;
        }
    }
}

struct StreamSource {
    stream: Arc<Stream>,
    /// No later task needs what this one has read past.
    is_own: bool,
}

impl ByteSource for StreamSource {
    fn read_at(&mut self, offset: u64, buffer: &mut [u8]) -> Result<usize> {
        if self.is_own {
            self.stream.drop_before(offset);
        }
        let mut filled = 0;
        while filled < buffer.len() {
            let place = offset + filled as u64;
            let block = self.stream.block(place / BLOCK_BYTES)?;
            let rest = block.get((place % BLOCK_BYTES) as usize..).unwrap_or_default();
            let count = rest.len().min(buffer.len() - filled);
            if count == 0 {
                break;
            }
            buffer[filled..filled + count].copy_from_slice(&rest[..count]);
            filled += count;
        }
        Ok(filled)
    }
}

static STREAMS: Mutex<BTreeMap<u32, Arc<Stream>>> = Mutex::new(BTreeMap::new());
static STREAMS_OPENED: AtomicU32 = AtomicU32::new(0);

fn stream_of(number: u32) -> Result<Arc<Stream>> {
    locked(&STREAMS).get(&number).cloned().ok_or_else(|| expected("a stream that is open"))
}

impl Input {
    /// Lends its bytes to a task that reads from about `start`. A stream forgets what lies before that.
    pub fn read<T>(self, start: u64, task: impl FnOnce(&mut dyn ByteSource) -> Result<T>) -> Result<T> {
        match self {
            Input::File(path) => {
                task(&mut FileSource(File::open(&path).map_err(|error| read_error(&path, error))?, &path))
            }
            Input::Compressed(file) => task(&mut StreamSource { stream: Arc::new(Stream::open(file)?), is_own: true }),
            Input::Stream(number) => {
                let stream = stream_of(number)?;
                stream.drop_before(start.saturating_sub(1));
                task(&mut StreamSource { stream, is_own: false })
            }
        }
    }
}

#[export]
fn open_stream(file: Compressed) -> Result<u32> {
    let number = STREAMS_OPENED.fetch_add(1, Ordering::Relaxed);
    locked(&STREAMS).insert(number, Arc::new(Stream::open(file)?));
    Ok(number)
}

/// Expands the stream as far as the byte `end`. A fault is left for the task that reads up to it.
#[export]
fn expand_stream(stream: u32, start: u64, end: u64, stop: Stop) -> Result<()> {
    let stream = stream_of(stream)?;
    (start / BLOCK_BYTES..=end / BLOCK_BYTES).try_for_each(|index| {
        drop(stream.block(index));
        stop.check()
    })
}

#[export]
fn close_stream(stream: u32) {
    locked(&STREAMS).remove(&stream);
}

/// Fewer bytes than were asked for mean that the input ends there.
#[export]
fn read_input(input: Input, start: u64, length: usize) -> Result<Vec<u8>> {
    let mut bytes = vec![0; length];
    let filled = input.read(start, |source| source.read_at(start, &mut bytes))?;
    bytes.truncate(filled);
    Ok(bytes)
}
