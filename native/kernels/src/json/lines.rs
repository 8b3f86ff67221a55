//! The lines of a byte range, each as the members of its object.

use super::syntax::{Cursor, Value};
use crate::dictionary::Interner;
use crate::text::reader::Reader;
use crate::text::{ByteSource, MAX_RECORD_BYTES, calendar};
use crate::wire::Decode;
use crate::{Error, Result, Stop};

const BUFFER_BYTES: usize = 128 << 10;
const MOST_KEYS: usize = 4096;

/// It has the lines that start in it.
#[derive(Clone, Copy, Decode)]
pub struct ByteRange {
    pub start: u64,
    pub end: u64,
}

pub enum Line<'a> {
    Blank,
    Bad {
        is_utf8: bool,
    },
    /// Each value with the number of its key.
    Object(&'a [(usize, Value)]),
}

#[derive(Default)]
pub struct Objects {
    pub keys: Interner,
    /// For each member of the last line, all that stood before its value, and its key. Most lines repeat that.
    template: Vec<(Vec<u8>, usize)>,
    members: Vec<(usize, Value)>,
}

#[inline(always)]
fn starts_with(text: &[u8], start: &[u8]) -> bool {
    // Keys are short, and comparing them here is quicker than a call.
    text.len() >= start.len() && start.iter().zip(text).all(|(a, b)| a == b)
}

impl Objects {
    /// The key of a member that does not follow the template. It is `None` at the object's end.
    #[cold]
    fn new_key(&mut self, cursor: &mut Cursor) -> Option<Option<usize>> {
        let (start, place) = (cursor.at, self.members.len());
        if !cursor.eat(if place == 0 { b'{' } else { b',' }) {
            return None;
        }
        if place == 0 && cursor.eat(b'}') {
            return Some(None);
        }
        let key = self.keys.intern(&cursor.key()?.text(cursor.line)).ok()? as usize;
        self.template.resize_with(self.template.len().max(place + 1), Default::default);
        self.template[place] = (cursor.line[start..cursor.at].to_vec(), key);
        Some(Some(key))
    }

    #[inline(always)]
    fn parse(&mut self, line: &[u8]) -> Option<()> {
        let mut cursor = Cursor { line, at: 0 };
        self.members.clear();
        loop {
            let key = match self.template.get(self.members.len()) {
                Some((before, key)) if starts_with(&line[cursor.at..], before) => {
                    cursor.at += before.len();
                    *key
                }
                _ if !self.members.is_empty() && cursor.eat(b'}') => break,
                _ => match self.new_key(&mut cursor)? {
                    Some(key) => key,
                    None => break,
                },
            };
            self.members.push((key, cursor.value(0)?));
        }
        cursor.skip_spaces();
        (cursor.at == line.len()).then_some(())
    }

    /// Shows each line with its text. Gives the count of line ends, and whether the source has ended.
    #[inline(always)]
    pub fn read(
        &mut self,
        source: &mut dyn ByteSource,
        range: ByteRange,
        stop: Stop,
        mut see: impl FnMut(Line, &[u8]) -> Result<()>,
    ) -> Result<(u64, bool)> {
        let mut reader = Reader::new(source, range.start.saturating_sub(1), BUFFER_BYTES);
        if range.start > 0 {
            reader.skip_past(b'\n')?;
        }
        let mut lines = 0;
        while reader.position() < range.end {
            stop.check()?;
            let unread = reader.unread();
            let whole =
                if reader.last { unread.len() } else { memchr::memrchr(b'\n', unread).map_or(0, |end| end + 1) };
            let is_ascii = unread[..whole].is_ascii();
            let wanted = whole.min((range.end - reader.position()).try_into().unwrap_or(usize::MAX));
            let mut start = 0;
            for end in memchr::memchr_iter(b'\n', &unread[..whole]).chain([whole]) {
                if start >= wanted {
                    break;
                }
                let text = &unread[start..end];
                let text = text.strip_prefix(b"\xEF\xBB\xBF").unwrap_or(text);
                let is_utf8 = is_ascii || std::str::from_utf8(text).is_ok();
                match is_utf8.then(|| self.parse(text)).flatten() {
                    Some(()) => see(Line::Object(&self.members), text)?,
                    None if text.trim_ascii().is_empty() => see(Line::Blank, text)?,
                    None => see(Line::Bad { is_utf8 }, text)?,
                }
                if self.keys.strings.view().len() > MOST_KEYS {
                    return Err(Error::Input(format!("it has more keys than the limit of {MOST_KEYS} columns")));
                }
                lines += u64::from(end < whole);
                start = whole.min(end + 1);
            }
            reader.at += start;
            if reader.last && reader.unread().is_empty() {
                return Ok((lines, true));
            }
            if start == 0 && reader.unread().len() > MAX_RECORD_BYTES {
                return Err(Error::Input("a line is longer than the limit of 16 MiB".into()));
            }
            if start == whole {
                reader.refill()?;
            }
        }
        Ok((lines, false))
    }
}

/// Microseconds since 1970, of a date or a time as ISO 8601 has it.
pub fn iso_time(text: &[u8]) -> Option<i64> {
    let fits = |part: &[u8], shape: &[u8]| {
        part.len() == shape.len()
            && part
                .iter()
                .zip(shape)
                .all(|(byte, mark)| if *mark == b'0' { byte.is_ascii_digit() } else { byte == mark })
    };
    let (day, rest) = text.split_at_checked(10).filter(|(day, _)| fits(day, b"0000-00-00"))?;
    let [b'T' | b' ', rest @ ..] = rest else {
        return calendar::parse_date(day, None).filter(|_| rest.is_empty()).map(|days| days * calendar::MICROS_PER_DAY);
    };
    let (clock, zone) = rest.split_at(rest.iter().position(|byte| b"Z+-".contains(byte)).unwrap_or(rest.len()));
    let is_clock = matches!(clock.len(), 5 | 8 | 10..=15) && fits(clock, &b"00:00:00.000000"[..clock.len()]);
    let is_zone = matches!(zone, b"" | b"Z") || fits(zone, b"+00:00") || fits(zone, b"-00:00");
    calendar::parse_timestamp(text, None).filter(|_| is_clock && is_zone)
}

/// The floats that JSON has no number for, and so writes as strings.
pub fn special_float(text: &[u8]) -> Option<f64> {
    match text {
        b"NaN" => Some(f64::NAN),
        b"Infinity" => Some(f64::INFINITY),
        b"-Infinity" => Some(f64::NEG_INFINITY),
        _ => None,
    }
}
