//! Formats rows of columns as CSV or JSON.
//!
//! The *formula guard* is a leading `'`, which stops a spreadsheet from running a cell such as `=1+2`.

use super::{Type, calendar, cell, formula};
use crate::dictionary::{Strings, append_text};
use crate::values::Chunk;
use crate::wire::{Decode, Encode};

#[derive(Clone, Copy, PartialEq, Decode)]
pub enum Style {
    /// `guard` adds the formula guard to text that a spreadsheet would run.
    Csv { separator: u8, guard: bool },
    /// One object on each line.
    JsonLines,
    /// The elements of an array. Each object is preceded by a comma and a line end, so the caller drops the first
    /// comma.
    JsonElements,
}

#[derive(Decode)]
pub struct OutputColumn<'a> {
    pub name: String,
    pub kind: Type,
    pub chunk: Chunk<'a>,
    /// For a text or list column, the strings that the chunk's values index.
    pub dictionary: Option<Strings<'a>>,
    /// Whether the dictionary's entries are JSON already, as those of a list column are.
    pub is_json: bool,
}

pub fn write_json_string(out: &mut Vec<u8>, text: &[u8]) {
    out.push(b'"');
    let plain = text.iter().position(|&byte| byte < 0x20 || byte == b'"' || byte == b'\\').unwrap_or(text.len());
    append_text(out, &text[..plain]);
    for &byte in &text[plain..] {
        match byte {
            b'"' | b'\\' => out.extend_from_slice(&[b'\\', byte]),
            b'\n' => out.extend_from_slice(b"\\n"),
            b'\r' => out.extend_from_slice(b"\\r"),
            b'\t' => out.extend_from_slice(b"\\t"),
            0x08 => out.extend_from_slice(b"\\b"),
            0x0C => out.extend_from_slice(b"\\f"),
            0..0x20 => out.extend_from_slice(format!("\\u{byte:04x}").as_bytes()),
            _ => out.push(byte),
        }
    }
    out.push(b'"');
}

#[derive(Default, Encode)]
pub struct Written {
    pub bytes: Vec<u8>,
    /// The count of cells that got the formula guard's `'`.
    pub guarded: usize,
}

fn write_csv_text(written: &mut Written, text: &[u8], separator: u8, guard: bool) {
    let guarded = guard && formula::needs_guard(text);
    written.guarded += usize::from(guarded);
    let out = &mut written.bytes;
    // Text with any common separator is quoted, because a spreadsheet or a reader that detects the dialect might split
    // there.
    let is_special = |&byte: &u8| byte == separator || matches!(byte, b'"' | b'\n' | b'\r' | b',' | b';' | b'\t');
    let quoted = text.is_empty() || cell::trim(text).len() != text.len() || text.iter().any(is_special);
    out.extend(quoted.then_some(b'"'));
    out.extend(guarded.then_some(b'\''));
    for piece in text.split_inclusive(|&byte| byte == b'"') {
        out.extend_from_slice(piece);
        out.extend(piece.ends_with(b"\"").then_some(b'"'));
    }
    out.extend(quoted.then_some(b'"'));
}

impl OutputColumn<'_> {
    /// Writes a value that is neither text nor null.
    fn write_scalar(&self, out: &mut Vec<u8>, row: usize) {
        let values = self.chunk.values;
        match self.kind {
            Type::Float => match values.float(row) {
                f64::INFINITY => out.extend_from_slice(b"Infinity"),
                f64::NEG_INFINITY => out.extend_from_slice(b"-Infinity"),
                value => out.extend_from_slice(ryu::Buffer::new().format(value).as_bytes()),
            },
            Type::Boolean => out.extend_from_slice(if values.int(row) == 0 { b"false" } else { b"true" }),
            Type::Date => calendar::write_date(out, values.int(row)),
            Type::Timestamp => calendar::write_timestamp(out, values.int(row)),
            Type::Int | Type::Text => out.extend_from_slice(itoa::Buffer::new().format(values.int(row)).as_bytes()),
        }
    }

    /// Returns the row's string, or `None` if the column has no dictionary.
    pub fn text(&self, row: usize) -> Option<&[u8]> {
        self.dictionary.map(|dictionary| dictionary.get(self.chunk.values.int(row) as usize))
    }

    fn write_json(&self, out: &mut Vec<u8>, row: usize) {
        if !self.chunk.is_valid(row) {
            return out.extend_from_slice(b"null");
        }
        match self.text(row) {
            Some(json) if self.is_json => out.extend_from_slice(json),
            Some(text) => write_json_string(out, text),
            None => {
                let is_string = match self.kind {
                    Type::Float => !self.chunk.values.float(row).is_finite(),
                    kind => matches!(kind, Type::Date | Type::Timestamp),
                };
                out.extend(is_string.then_some(b'"'));
                self.write_scalar(out, row);
                out.extend(is_string.then_some(b'"'));
            }
        }
    }
}

pub fn write_csv_header(names: &[String], separator: u8, guard: bool) -> Written {
    let mut out = Written::default();
    for (index, name) in names.iter().enumerate() {
        write_csv_text(&mut out, name.as_bytes(), separator, guard);
        out.bytes.push(if index + 1 == names.len() { b'\n' } else { separator });
    }
    out
}

pub fn write_rows(columns: &[OutputColumn], rows: usize, style: Style) -> Written {
    let mut out = Written { bytes: Vec::with_capacity(rows * columns.len() * 8), guarded: 0 };
    let Style::Csv { separator, guard } = style else {
        write_objects(&mut out.bytes, columns, rows, style);
        return out;
    };
    for row in 0..rows {
        // A reader would skip a line of empty cells as blank, so the first column that is not text gets an explicit
        // NULL.
        if columns.iter().all(|column| !column.chunk.is_valid(row)) {
            let null_column = columns.iter().position(|column| column.dictionary.is_none());
            for index in 0..columns.len() {
                out.bytes.extend_from_slice(if null_column == Some(index) { b"NULL" } else { b"" });
                out.bytes.push(if index + 1 == columns.len() { b'\n' } else { separator });
            }
            continue;
        }
        for (index, column) in columns.iter().enumerate() {
            if column.chunk.is_valid(row) {
                match column.text(row) {
                    Some(text) => write_csv_text(&mut out, text, separator, guard),
                    None => column.write_scalar(&mut out.bytes, row),
                }
            }
            out.bytes.push(if index + 1 == columns.len() { b'\n' } else { separator });
        }
    }
    out
}

fn write_objects(out: &mut Vec<u8>, columns: &[OutputColumn], rows: usize, style: Style) {
    let key = |(index, column): (usize, &OutputColumn)| {
        let mut key = vec![if index == 0 { b'{' } else { b',' }];
        write_json_string(&mut key, column.name.as_bytes());
        key.push(b':');
        key
    };
    let keys: Vec<_> = columns.iter().enumerate().map(key).collect();
    for row in 0..rows {
        out.extend_from_slice(if style == Style::JsonElements { b",\n" } else { b"" });
        for (column, key) in columns.iter().zip(&keys) {
            out.extend_from_slice(key);
            column.write_json(out, row);
        }
        out.extend_from_slice(if style == Style::JsonLines { b"}\n" } else { b"}" });
    }
}
