//! Exports that read and write text.

use rateloom_kernels::text::write::{self, OutputColumn, Style, Written};
use rateloom_kernels::text::{self, ByteSource, Dialect, ParseRequest, Parsed, cell, record::Record};
use rateloom_kernels::wire::Encode;
use rateloom_kernels::{Error, Result, Stop};
use rateloom_macros::export;
use std::fs::File;
use std::io::{Read, Seek, SeekFrom};

struct FileSource<'a>(File, &'a str);

fn read_error(path: &str, error: std::io::Error) -> Error {
    Error::Io(format!("cannot read {path}: {error}"))
}

impl ByteSource for FileSource<'_> {
    fn read_at(&mut self, offset: u64, buffer: &mut [u8]) -> Result<usize> {
        self.0.seek(SeekFrom::Start(offset)).map_err(|error| read_error(self.1, error))?;
        let mut filled = 0;
        while filled < buffer.len() {
            match self.0.read(&mut buffer[filled..]) {
                Ok(0) => break,
                Ok(count) => filled += count,
                Err(error) if error.kind() == std::io::ErrorKind::Interrupted => {}
                Err(error) => return Err(read_error(self.1, error)),
            }
        }
        Ok(filled)
    }
}

#[export]
fn parse_file(path: String, request: ParseRequest, stop: Stop) -> Result<Parsed> {
    let file = File::open(&path).map_err(|error| read_error(&path, error))?;
    text::parse(&mut FileSource(file, &path), &request, stop)
}

#[export]
fn parse_bytes(mut bytes: &[u8], request: ParseRequest, stop: Stop) -> Result<Parsed> {
    text::parse(&mut bytes, &request, stop)
}

#[derive(Encode)]
struct SampleRecord {
    start: usize,
    length: usize,
    lines: u64,
    broken_quote: bool,
    /// Each byte as one character, since the encoding is not known yet.
    cells: Vec<String>,
    /// For each cell, a bit for each type that it could have.
    types: Vec<usize>,
}

/// The first records of a sample, as the general tokeniser sees them, for detection to judge.
#[export]
fn sample_records(bytes: &[u8], is_whole: bool, dialect: Dialect, limit: usize) -> Vec<SampleRecord> {
    let mut record = Record::default();
    let mut records = Vec::new();
    let mut start = 0;
    while start < bytes.len() && records.len() < limit && record.read(&bytes[start..], is_whole, &dialect) {
        let cells = (0..record.len()).map(|field| record.cell(&bytes[start..], field).0);
        records.push(SampleRecord {
            start,
            length: record.length,
            lines: record.lines,
            broken_quote: record.broken_quote,
            cells: cells.clone().map(|text| text.iter().map(|&byte| char::from(byte)).collect()).collect(),
            types: cells.map(|text| cell::possible_types(text, &dialect) as usize).collect(),
        });
        start += record.consumed;
    }
    records
}

/// A bit for each type that the cell could have.
#[export]
fn possible_types(text: String, dialect: Dialect) -> u32 {
    cell::possible_types(text.as_bytes(), &dialect)
}

#[export]
fn decode_windows1252(bytes: &[u8]) -> String {
    encoding_rs::WINDOWS_1252.decode_without_bom_handling(bytes).0.into_owned()
}

#[export]
fn write_rows(columns: Vec<OutputColumn>, rows: usize, style: Style) -> Written {
    write::write_rows(&columns, rows, style)
}

#[export]
fn write_csv_header(names: Vec<String>, separator: u8, guard: bool) -> Written {
    write::write_csv_header(&names, separator, guard)
}
