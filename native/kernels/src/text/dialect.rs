//! What the caller has decided about a file. Detection happens in TypeScript.

use crate::wire::Decode;

#[derive(Clone, Copy, Debug, PartialEq, Decode)]
pub enum Separator {
    Byte(u8),
    DoubleColon,
    /// Any run of spaces and tabs.
    Spaces,
}

#[derive(Clone, Copy, Debug, PartialEq, Decode)]
pub enum Encoding {
    /// UTF-8 for each value that is valid as such, else Windows-1252.
    Auto,
    Utf8,
    Windows1252,
}

#[derive(Clone, Debug, Decode)]
pub struct Dialect {
    pub separator: Separator,
    /// The last byte of a line: LF, or CR in files that have no LF.
    pub line_end: u8,
    /// Whether `"` encloses cells, rather than being an ordinary character.
    pub quoted: bool,
    /// Cells on a line.
    pub fields: usize,
    /// The cell that owns any surplus separators, as a title with unquoted commas does.
    pub spill: Option<usize>,
    /// Whether a line `123:` gives a value to all lines below it, as field number `fields`.
    pub blocks: bool,
    /// Whether spaces around unquoted text are padding. Around numbers and ids they always are.
    pub trim: bool,
    pub decimal_comma: bool,
    /// Whether 01/02/2005 is in February. Without it, only dates that can be read one way are dates.
    pub day_first: Option<bool>,
    pub encoding: Encoding,
    /// Whether to take off the `'` that guards a formula.
    pub formula_guard: bool,
    /// The header's line, so that it is passed over where it is repeated.
    pub header: Option<Vec<u8>>,
}

impl Dialect {
    /// Unquoted, comma-separated lines.
    pub fn plain(fields: usize) -> Self {
        Dialect {
            separator: Separator::Byte(b','),
            line_end: b'\n',
            quoted: false,
            fields,
            spill: None,
            blocks: false,
            trim: false,
            decimal_comma: false,
            day_first: None,
            encoding: Encoding::Auto,
            formula_guard: false,
            header: None,
        }
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Decode)]
pub enum Type {
    Int,
    Float,
    Boolean,
    /// Days since 1970.
    Date,
    /// Microseconds since 1970, in UTC.
    Timestamp,
    Text,
}

#[derive(Clone, Debug, Decode)]
pub struct ColumnSpec {
    pub field: usize,
    pub kind: Type,
    /// A guessed type takes only values that lose nothing by it: `007` is not a guessed integer.
    pub guessed: bool,
    /// A missing value is a bad row, and so is a number that is not finite.
    pub required: bool,
}
