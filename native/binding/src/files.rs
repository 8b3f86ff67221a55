//! Exports that turn packed files into plain ones, and that sum them.

use encoding_rs::{DecoderResult, Encoding};
use rateloom_kernels::wire::Decode;
use rateloom_kernels::{Error, Result, Stop};
use rateloom_macros::export;
use std::fs::File;
use std::io::{self, BufReader, Read, Write};

#[derive(Decode)]
enum Packing {
    Gzip,
    Zstd,
    /// The entry of this name.
    Zip(String),
    Utf16Le,
    Utf16Be,
}

pub fn damaged(name: &str, error: impl std::fmt::Display) -> Error {
    Error::Input(format!("{name}: it is damaged or cut short ({error}). Download or write it again."))
}

pub fn too_large(name: &str, limit: u64) -> Error {
    Error::Limit(format!(
        "{name}: it expands to more than the limit of {} MiB. If that is right, unpack it first.",
        limit >> 20
    ))
}

/// The names in a zip file. Messages call it `name`.
#[export]
fn list_archive(path: String, name: String) -> Result<Vec<String>> {
    let archive = File::open(path).and_then(|file| Ok(zip::ZipArchive::new(BufReader::new(file))?));
    Ok(archive.map_err(|error| damaged(&name, error))?.file_names().map(String::from).collect())
}

struct Unpacking<'a> {
    name: &'a str,
    out: File,
    limit: u64,
    stop: Stop<'a>,
}

impl Unpacking<'_> {
    fn copy(&mut self, mut input: impl Read, encoding: Option<&'static Encoding>) -> Result<()> {
        let mut block = vec![0; 1 << 18];
        let mut text = vec![0; 1 << 20];
        let mut written = 0;
        let mut decoder = encoding.map(Encoding::new_decoder_with_bom_removal);
        loop {
            self.stop.check()?;
            let length = input.read(&mut block).map_err(|error| damaged(self.name, error))?;
            let bytes = match decoder
                .as_mut()
                .map(|it| it.decode_to_utf8_without_replacement(&block[..length], &mut text, length == 0))
            {
                Some((DecoderResult::InputEmpty, _, size)) => &text[..size],
                Some(_) => return Err(damaged(self.name, "it is not valid UTF-16")),
                None => &block[..length],
            };
            written += bytes.len() as u64;
            if written > self.limit {
                return Err(too_large(self.name, self.limit));
            }
            self.out.write_all(bytes).map_err(|error| scratch_error(self.name, error))?;
            if length == 0 {
                return Ok(());
            }
        }
    }

    fn unpack(&mut self, path: &str, packing: &Packing) -> Result<()> {
        let name = self.name;
        let input =
            BufReader::new(File::open(path).map_err(|error| Error::Io(format!("{name}: cannot read: {error}")))?);
        match packing {
            Packing::Gzip => self.copy(flate2::bufread::MultiGzDecoder::new(input), None),
            Packing::Zstd => self.copy(zstd::Decoder::with_buffer(input).map_err(|error| damaged(name, error))?, None),
            Packing::Zip(entry) => {
                let mut archive = zip::ZipArchive::new(input).map_err(|error| damaged(name, error))?;
                self.copy(archive.by_name(entry).map_err(|error| damaged(name, error))?, None)
            }
            Packing::Utf16Le => self.copy(input, Some(encoding_rs::UTF_16LE)),
            Packing::Utf16Be => self.copy(input, Some(encoding_rs::UTF_16BE)),
        }
    }
}

fn scratch_error(name: &str, error: io::Error) -> Error {
    Error::Io(format!(
        "{name}: cannot unpack it into the temporary folder: {error}. Free some space there, or set TMPDIR."
    ))
}

/// Writes the plain form of a file to `out`, at most `limit` bytes. Messages call it `name`.
#[export]
fn unpack_file(path: String, name: String, packing: Packing, out: String, limit: u64, stop: Stop) -> Result<()> {
    let out = File::create(out).map_err(|error| scratch_error(&name, error))?;
    Unpacking { name: &name, out, limit, stop }.unpack(&path, &packing)
}

/// Continues a CRC-32.
#[export]
fn crc32(bytes: &[u8], previous: u32) -> u32 {
    let mut hasher = crc32fast::Hasher::new_with_initial(previous);
    hasher.update(bytes);
    hasher.finalize()
}
