//! Functions of text. Positions and lengths count code points, and positions start at 1.

use super::NativeFunction::{self, *};
use super::casts::write_value;
use super::lists::write_joined;
use super::operand::{Calls, Operand};
use crate::dictionary::{append_text, are_equal};
use crate::{Error, Result};

/// `repeat` and padding refuse to make longer texts, well before memory runs out.
const LONGEST_TEXT: i64 = 1 << 24;

pub fn is_character_start(byte: &u8) -> bool {
    byte & 0xC0 != 0x80
}

pub fn count_characters(text: &[u8]) -> i64 {
    text.iter().filter(|byte| is_character_start(byte)).count() as i64
}

/// The count of the bytes of the first `count` characters.
#[inline(always)]
pub fn measure_prefix(text: &[u8], count: i64) -> usize {
    let count = count.clamp(0, text.len() as i64) as usize;
    if text[..count].is_ascii() {
        return count;
    }
    (0..text.len()).filter(|&at| is_character_start(&text[at])).nth(count).unwrap_or(text.len())
}

/// SQL's substring. A negative position counts from the end.
#[inline(always)]
fn cut(text: &[u8], position: i64, length: i64) -> &[u8] {
    let start = if position < 0 { count_characters(text) + position } else { (position - 1).max(0) };
    let rest = &text[measure_prefix(text, start)..];
    &rest[..measure_prefix(rest, start + length - start.max(0))]
}

/// The offset of the first occurrence of `part`. A short text is searched eight places at a time, for the part's first
/// and last bytes, since a library's searcher would take longer to start.
#[inline(always)]
pub fn find(text: &[u8], part: &[u8]) -> Option<usize> {
    const ONES: u64 = u64::MAX / 255;
    let (Some(&first), Some(&last)) = (part.first(), part.last()) else { return Some(0) };
    let places = (text.len() + 1).checked_sub(part.len())?;
    let is_at = |at: usize| part.len() <= 2 || are_equal(&text[at..at + part.len()], part);
    if places < 8 {
        return (0..places).find(|&at| text[at] == first && text[at + part.len() - 1] == last && is_at(at));
    }
    if places > 256 {
        return memchr::memmem::find(text, part);
    }
    let differ = |at: usize, byte: u8| {
        u64::from_le_bytes(*text[at..].first_chunk().expect("it is inside")) ^ (ONES * u64::from(byte))
    };
    let mut start = 0;
    while start < places {
        start = start.min(places - 8);
        let differences = differ(start, first) | differ(start + part.len() - 1, last);
        // A byte's top bit is set just if the byte is zero.
        let mut candidates = !(((differences & (0x7F * ONES)) + 0x7F * ONES) | differences) & (0x80 * ONES);
        while candidates != 0 {
            let at = start + candidates.trailing_zeros() as usize / 8;
            if is_at(at) {
                return Some(at);
            }
            candidates &= candidates - 1;
        }
        start += 8;
    }
    None
}

/// The parts between the separators. An empty separator occurs nowhere.
#[inline(always)]
pub fn split<'a>(text: &'a [u8], separator: &[u8]) -> impl Iterator<Item = &'a [u8]> {
    let mut rest = Some(text);
    std::iter::from_fn(move || {
        let (remaining, end) = (rest?, find(rest?, separator).filter(|_| !separator.is_empty()));
        rest = end.map(|end| &remaining[end + separator.len()..]);
        Some(&remaining[..end.unwrap_or(remaining.len())])
    })
}

/// The position of `part`, at or after position `start`, or 0 if there is none.
fn locate(part: &[u8], text: &[u8], start: i64) -> i64 {
    if start < 1 || part.is_empty() {
        return i64::from(start >= 1);
    }
    let skipped = measure_prefix(text, start - 1);
    find(&text[skipped..], part).map_or(0, |at| count_characters(&text[..skipped + at]) + 1)
}

#[inline(always)]
fn change_case(text: &[u8], is_upper: bool, out: &mut Vec<u8>) {
    if text.is_ascii() {
        let first = if is_upper { b'a' } else { b'A' };
        out.extend(text.iter().map(|&byte| byte ^ u8::from(byte.wrapping_sub(first) < 26) << 5));
    } else {
        let text = String::from_utf8_lossy(text);
        out.extend_from_slice(if is_upper { text.to_uppercase() } else { text.to_lowercase() }.as_bytes());
    }
}

fn capitalise(text: &[u8], out: &mut Vec<u8>) {
    let start = out.len();
    change_case(text, false, out);
    if text.is_ascii() {
        return out[start..]
            .split_mut(|&byte| byte == b' ')
            .flat_map(<[u8]>::first_mut)
            .for_each(u8::make_ascii_uppercase);
    }
    for word in out.split_off(start).split_inclusive(|&byte| byte == b' ') {
        let (first, rest) = word.split_at(measure_prefix(word, 1));
        change_case(first, true, out);
        out.extend_from_slice(rest);
    }
}

fn list_characters(text: &[u8]) -> impl Iterator<Item = char> {
    str::from_utf8(text).unwrap_or_default().chars()
}

fn translate(text: &[u8], from: &[char], to: &[char], out: &mut Vec<u8>) {
    for character in list_characters(text) {
        let changed = from.iter().position(|&other| other == character).map_or(Some(&character), |at| to.get(at));
        changed.into_iter().for_each(|kept| out.extend(kept.encode_utf8(&mut [0; 4]).bytes()));
    }
}

/// The edit distance. `costs[n]` becomes that from the characters read so far to the target's first n + 1.
fn count_edits(text: &[u8], target: &[char], costs: &mut Vec<u32>) -> u32 {
    costs.clear();
    costs.extend(1..=target.len() as u32);
    list_characters(text).zip(0..).fold(target.len() as u32, |_, (character, read)| {
        let (mut diagonal, mut left) = (read, read + 1);
        for (cost, &wanted) in costs.iter_mut().zip(target) {
            left = (diagonal + u32::from(character != wanted)).min(*cost + 1).min(left + 1);
            diagonal = std::mem::replace(cost, left);
        }
        left
    })
}

fn trim(function: NativeFunction, text: &[u8], unwanted: &[u8], out: &mut Vec<u8>) {
    if unwanted.is_ascii() {
        let is_kept = |byte: &u8| !unwanted.contains(byte);
        let start = if function == Rtrim { 0 } else { text.iter().position(is_kept).unwrap_or(text.len()) };
        let end = if function == Ltrim { text.len() } else { text.iter().rposition(is_kept).map_or(0, |at| at + 1) };
        return append_text(out, &text[start.min(end)..end]);
    }
    let (text, unwanted) = (String::from_utf8_lossy(text), String::from_utf8_lossy(unwanted));
    let is_unwanted = |character: char| unwanted.contains(character);
    let rest = if function == Rtrim { &text } else { text.trim_start_matches(is_unwanted) };
    out.extend_from_slice(if function == Ltrim { rest } else { rest.trim_end_matches(is_unwanted) }.as_bytes());
}

/// Writes `characters` characters of the text, repeated as often as that takes.
fn write_repeated(text: &[u8], characters: i64, out: &mut Vec<u8>) -> Result<()> {
    if characters > LONGEST_TEXT {
        return Err(Error::Limit(format!("a text of {characters} characters is too long to make")));
    }
    let each = count_characters(text).max(1);
    (0..characters / each).for_each(|_| append_text(out, text));
    append_text(out, cut(text, 1, characters % each));
    Ok(())
}

fn pad(is_left: bool, text: &[u8], length: i64, filler: &[u8], out: &mut Vec<u8>) -> Result<()> {
    let missing = if filler.is_empty() { 0 } else { length - count_characters(text) };
    append_text(out, if is_left { b"" } else { cut(text, 1, length) });
    write_repeated(filler, missing.max(0), out)?;
    append_text(out, if is_left { cut(text, 1, length) } else { b"" });
    Ok(())
}

fn find_part<'a>(text: &'a [u8], separator: &[u8], position: i64) -> Result<&'a [u8]> {
    let index = match position {
        0 => return Err(Error::Input("split_part counts from 1, or back from -1, and not from 0".into())),
        1.. => position - 1,
        _ => split(text, separator).count() as i64 + position,
    };
    Ok(usize::try_from(index).ok().and_then(|index| split(text, separator).nth(index)).unwrap_or_default())
}

/// The first `count` parts with their separators, or the last ones if the count is negative.
fn take_parts<'a>(text: &'a [u8], separator: &[u8], count: i64) -> &'a [u8] {
    let measure = |parts: i64| -> usize {
        split(text, separator).take(parts.max(0) as usize).map(|part| part.len() + separator.len()).sum()
    };
    match count {
        _ if count == 0 || separator.is_empty() => b"",
        1.. => &text[..measure(count) - separator.len()],
        _ => &text[measure(split(text, separator).count() as i64 + count)..],
    }
}

/// `concat_ws`: joins the values and the elements of lists that are not null.
fn join_values(separator: &[u8], values: &[&Operand], row: usize, out: &mut Vec<u8>) {
    let mut is_first = true;
    for value in values.iter().filter(|value| value.is_valid(row)) {
        if value.value_type.is_list {
            write_joined(value, row, separator, None, &mut is_first, out);
        } else {
            append_text(out, if std::mem::take(&mut is_first) { b"" } else { separator });
            write_value(out, value, row);
        }
    }
}

pub fn call<'a>(function: NativeFunction, args: &[&Operand]) -> Result<Operand<'a>> {
    let calls = Calls::strict(args);
    let text = |arg: usize, row: usize| args[arg].text(row);
    let count = |arg: usize, row: usize| args[arg].count(row);
    match function {
        Compare => calls.ints(|row| text(0, row).cmp(text(1, row)) as i8),
        Lower | Upper => calls.texts(|row, out| change_case(text(0, row), function == Upper, out)),
        Initcap => calls.texts(|row, out| capitalise(text(0, row), out)),
        Translate => {
            let mut lists = [Vec::new(), Vec::new()];
            calls.texts(|row, out| {
                for (arg, list) in (1..).zip(&mut lists) {
                    list.clear();
                    list.extend(list_characters(text(arg, row)));
                }
                translate(text(0, row), &lists[0], &lists[1], out)
            })
        }
        Levenshtein => {
            let (mut target, mut costs) = (Vec::new(), Vec::new());
            calls.ints(|row| {
                target.clear();
                target.extend(list_characters(text(1, row)));
                count_edits(text(0, row), &target, &mut costs)
            })
        }
        Length => calls.ints(|row| count_characters(text(0, row))),
        Substring => calls.texts(|row, out| {
            append_text(out, cut(text(0, row), count(1, row), args.get(2).map_or(1 << 61, |arg| arg.count(row))))
        }),
        Left => calls.texts(|row, out| append_text(out, cut(text(0, row), 1, count(1, row)))),
        Right => calls.texts(|row, out| append_text(out, cut(text(0, row), -count(1, row), count(1, row)))),
        // With two arguments, the first lists the characters to remove, as in Spark.
        Trim | Ltrim | Rtrim => calls.texts(|row, out| {
            trim(function, text(args.len() - 1, row), if args.len() > 1 { text(0, row) } else { b" " }, out)
        }),
        Lpad | Rpad => calls
            .try_texts(|row, out| pad(function == Lpad, text(0, row), count(1, row), text(2, row), out).map(|()| true)),
        Repeat => calls.try_texts(|row, out| {
            let characters = count_characters(text(0, row)).saturating_mul(count(1, row).max(0));
            write_repeated(text(0, row), characters, out).map(|()| true)
        }),
        Concat => calls.texts(|row, out| args.iter().for_each(|arg| write_value(out, arg, row))),
        ConcatWs => Calls::strict(&args[..1]).texts(|row, out| join_values(text(0, row), &args[1..], row, out)),
        Replace => calls.texts(|row, out| {
            for (index, part) in split(text(0, row), text(1, row)).enumerate() {
                append_text(out, if index == 0 { b"" } else { text(2, row) });
                append_text(out, part);
            }
        }),
        Contains => calls.ints(|row| find(text(0, row), text(1, row)).is_some()),
        Startswith => calls.ints(|row| text(0, row).starts_with(text(1, row))),
        Endswith => calls.ints(|row| text(0, row).ends_with(text(1, row))),
        Instr => calls.ints(|row| locate(text(1, row), text(0, row), 1)),
        // As in Spark, a null start gives 0.
        Locate => Calls::all(args).words(|row| {
            let has_texts = args[0].is_valid(row) && args[1].is_valid(row);
            let position = || locate(text(0, row), text(1, row), count(2, row));
            Ok(if args[2].is_valid(row) { has_texts.then(position) } else { Some(0) })
        }),
        SplitPart => calls.try_texts(|row, out| {
            append_text(out, find_part(text(0, row), text(1, row), count(2, row))?);
            Ok(true)
        }),
        SubstringIndex => {
            calls.texts(|row, out| append_text(out, take_parts(text(0, row), text(1, row), count(2, row))))
        }
        _ => unreachable!("it is no function of text"),
    }
}
