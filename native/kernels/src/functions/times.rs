//! Formats times with Java's patterns, in English and in UTC, and reads times as casts do.

use super::operand::{Calls, Operand};
use crate::text::Type;
use crate::text::calendar::{MICROS_PER_DAY, civil_from_days, days_from_civil};
use crate::text::times::{self, Notation};
use crate::{Error, Result};

const MONTHS: [&str; 12] = [
    "January",
    "February",
    "March",
    "April",
    "May",
    "June",
    "July",
    "August",
    "September",
    "October",
    "November",
    "December",
];
/// From the weekday of 1 January 1970 on.
const DAYS: [&str; 7] = ["Thursday", "Friday", "Saturday", "Sunday", "Monday", "Tuesday", "Wednesday"];

struct Time {
    days: i64,
    civil: (i64, i64, i64),
    /// Microseconds since midnight.
    clock: i64,
}

#[inline(always)]
fn write_padded(out: &mut Vec<u8>, value: i64, width: usize) {
    if width == 2 && (0..100).contains(&value) {
        return out.extend_from_slice(&[b'0' + value as u8 / 10, b'0' + value as u8 % 10]);
    }
    let mut buffer = itoa::Buffer::new();
    let digits = buffer.format(value.unsigned_abs()).as_bytes();
    out.extend((value < 0).then_some(b'-'));
    out.resize(out.len() + width.saturating_sub(digits.len()), b'0');
    out.extend_from_slice(digits);
}

impl Time {
    /// Writes the field of a letter that is repeated `width` times. Returns `None` if that has no meaning.
    #[inline(always)]
    fn write_field(&self, letter: u8, width: usize, out: &mut Vec<u8>) -> Option<()> {
        let ((year, month, day), seconds) = (self.civil, self.clock / 1_000_000);
        let shorten = |name: &'static str| if width > 3 { name.as_bytes() } else { &name.as_bytes()[..3] };
        match (letter, width) {
            (b'y', 2) => write_padded(out, year.rem_euclid(100), 2),
            (b'y', _) => write_padded(out, year, width),
            (b'Q' | b'q', 3) => out.extend_from_slice(&[b'Q', b'1' + (month as u8 - 1) / 3]),
            (b'Q' | b'q', ..3) => write_padded(out, (month + 2) / 3, width),
            (b'M' | b'L', ..3) => write_padded(out, month, width),
            (b'M' | b'L', _) => out.extend_from_slice(shorten(MONTHS[month as usize - 1])),
            (b'd', _) => write_padded(out, day, width),
            (b'D', _) => write_padded(out, 1 + self.days - days_from_civil(year, 1, 1)?, width),
            (b'E', _) => out.extend_from_slice(shorten(DAYS[self.days.rem_euclid(7) as usize])),
            (b'a', 1) => out.extend_from_slice(if seconds < 12 * 3600 { b"AM" } else { b"PM" }),
            (b'H', _) => write_padded(out, seconds / 3600, width),
            (b'h', _) => write_padded(out, (seconds / 3600 + 11) % 12 + 1, width),
            (b'm', _) => write_padded(out, seconds / 60 % 60, width),
            (b's', _) => write_padded(out, seconds % 60, width),
            (b'S', _) => {
                write_padded(out, self.clock % 1_000_000, 6);
                out.resize(out.len() - 6 + width, b'0');
            }
            (b'X', _) | (b'Z', 5..) => out.push(b'Z'),
            (b'Z', _) => out.extend_from_slice(if width == 4 { b"GMT" } else { b"+0000" }),
            _ => return None,
        }
        Some(())
    }

    fn write(&self, pattern: &[u8], out: &mut Vec<u8>) -> Result<()> {
        let (mut rest, mut is_quoted) = (pattern, false);
        while let Some(&first) = rest.first() {
            let mut width = 1;
            match first {
                b'\'' if rest.get(1) == Some(&first) => {
                    out.push(first);
                    width = 2;
                }
                b'\'' if is_quoted || rest[1..].contains(&first) => is_quoted = !is_quoted,
                b'[' | b']' if !is_quoted => {}
                _ if is_quoted || !first.is_ascii_alphabetic() => out.push(first),
                _ => {
                    width = rest.iter().take_while(|&&byte| byte == first).count();
                    self.write_field(first, width, out).ok_or_else(|| {
                        let [field, pattern] = [&rest[..width], pattern].map(String::from_utf8_lossy);
                        Error::Query(format!("'{field}' has no meaning in the pattern '{pattern}'. Quote it."))
                    })?;
                }
            }
            rest = &rest[width..];
        }
        Ok(())
    }
}

/// The arguments are the time and the pattern.
pub fn format_time<'a>(args: &[&Operand]) -> Result<Operand<'a>> {
    Calls::strict(args).try_texts(|row, out| {
        let micros = args[0].words[row];
        let days = micros.div_euclid(MICROS_PER_DAY);
        let time = Time { days, civil: civil_from_days(days), clock: micros.rem_euclid(MICROS_PER_DAY) };
        time.write(args[1].text(row), out).map(|()| true)
    })
}

/// Gives null for what is no date or time, and for a time that names its zone, whose rules only JavaScript has.
pub fn read_time<'a>(text: &Operand, kind: Type) -> Result<Operand<'a>> {
    let notation = if kind == Type::Date { Notation::SqlDate } else { Notation::SqlTimestamp };
    Calls::strict(&[text]).words(|row| {
        let moment = times::parse(text.text(row), notation).filter(|moment| moment.zone.is_empty());
        let micros = moment.map(|moment| moment.micros());
        Ok(micros.map(|micros| if kind == Type::Date { micros.div_euclid(MICROS_PER_DAY) } else { micros }))
    })
}
