//! A stable radix sort of records of 64-bit words, by a range of their bits. Bits are counted from the top of the first
//! word.
//!
//! 1. Find which key bits vary at all, and take the most significant few digits of those.
//! 2. Sort by those digits with LSD counting passes.
//! 3. Recurse on the remaining bits, only within the runs that still tie.
//!
//! A long key therefore costs only as many passes as it takes to tell the records apart.

use super::records::top_bits;
use crate::values::{BLOCK, blocks};
use crate::{Result, Stop, vectorised};
use std::ops::Range;
use std::slice::ChunksExact;

/// Up to this many records are sorted by insertion.
const MAX_INSERTION_SORT: usize = 20;
/// More records than this are first split by a single digit, so that the later passes stay in the cache.
const MAX_CACHED_RECORDS: usize = 1 << 17;
const MAX_PASSES: u32 = 4;
/// Records of more words than this, as skewed keys give, may lie in a scratch file. They are first split by a short digit,
/// so that only a few places are written at a time.
const HUGE_WORDS: usize = 1 << 21;
const HUGE_DIGIT_BITS: u32 = 5;

/// The first `end` bits of a record of one or two words.
fn leading_bits<const WIDTH: usize>(record: &[u64; WIDTH], end: usize) -> u128 {
    let both = u128::from(record[0]) << 64 | u128::from(record[WIDTH - 1]);
    both >> (128 - end)
}

/// Sorts the records by their first `end` bits.
fn insertion_sort<const WIDTH: usize>(records: &mut [[u64; WIDTH]], end: usize) {
    for next in 1..records.len() {
        let (record, mut position) = (records[next], next);
        while position > 0 && leading_bits(&records[position - 1], end) > leading_bits(&record, end) {
            records[position] = records[position - 1];
            position -= 1;
        }
        records[position] = record;
    }
}

/// The most values that a digit can have.
const MAX_RADIX: usize = 1 << 11;

/// Makes `PASSES` counting passes over digits of `bits` bits in the record's `word`, from the digit at `shift` upwards.
/// One read builds all the histograms. After an odd count of passes, the result is in `spare`.
#[inline(always)]
fn sort_by_digits<const WIDTH: usize, const PASSES: usize>(
    records: &mut [[u64; WIDTH]],
    spare: &mut [[u64; WIDTH]],
    word: usize,
    shift: u32,
    bits: u32,
) {
    let mask = ((1 << bits) - 1) & (MAX_RADIX - 1);
    let digit =
        |record: &[u64; WIDTH], pass: usize| (record[word % WIDTH] >> (shift + pass as u32 * bits)) as usize & mask;
    let mut counts = vec![0u32; PASSES * (mask + 1)];
    let mut tables = counts.chunks_exact_mut(mask + 1);
    let tables: [&mut [u32]; PASSES] = std::array::from_fn(|_| &mut tables.next().expect("one for each pass")[..=mask]);
    for record in records.iter() {
        for pass in 0..PASSES {
            tables[pass][digit(record, pass)] += 1;
        }
    }
    let (mut from, mut to) = (records, spare);
    for (pass, cursors) in tables.into_iter().enumerate() {
        let cursors = &mut cursors[..=mask];
        cursors.iter_mut().fold(0, |total, cursor| total + std::mem::replace(cursor, total));
        for record in from.iter() {
            let cursor = &mut cursors[digit(record, pass)];
            to[*cursor as usize] = *record;
            *cursor += 1;
        }
        std::mem::swap(&mut from, &mut to);
    }
}

/// Sorts records of one or two words, which must agree in all bits before `bits`. `spare` is scratch space of at least
/// the same length.
pub fn sort_narrow<const WIDTH: usize>(records: &mut [[u64; WIDTH]], spare: &mut [[u64; WIDTH]], bits: Range<usize>) {
    if bits.is_empty() {
        return;
    }
    if records.len() <= MAX_INSERTION_SORT {
        return insertion_sort(records, bits.end);
    }
    if records.is_sorted_by_key(|record| leading_bits(record, bits.end)) {
        return;
    }
    let word = bits.start / 64;
    let first = records[0][word];
    let varying = vectorised!(|_| records.iter().fold(0, |all, record| all | (record[word % WIDTH] ^ first)));
    let varying = varying & top_bits(bits.end - 64 * word);
    if varying == 0 {
        return sort_narrow(records, spare, 64 * (word + 1)..bits.end);
    }
    // `top`, `shift` and `low` count bits from the bottom of the word. This call sorts by the `span` bits below `top`.
    let top = 64 - varying.leading_zeros();
    let widest_digit = (records.len().ilog2() - 1).clamp(6, MAX_RADIX.ilog2());
    let pass_limit = if records.len() > MAX_CACHED_RECORDS {
        1
    } else {
        (records.len().ilog2() + 14).div_ceil(widest_digit).min(MAX_PASSES)
    };
    let span = (top - varying.trailing_zeros()).min(pass_limit * widest_digit);
    let passes = span.div_ceil(widest_digit);
    let spare = &mut spare[..records.len()];
    // The top digit may reach past the bits that vary.
    let (shift, digit) = (top - span, span.div_ceil(passes));
    vectorised!(|_| match passes {
        1 => sort_by_digits::<WIDTH, 1>(records, spare, word, shift, digit),
        2 => sort_by_digits::<WIDTH, 2>(records, spare, word, shift, digit),
        3 => sort_by_digits::<WIDTH, 3>(records, spare, word, shift, digit),
        _ => sort_by_digits::<WIDTH, 4>(records, spare, word, shift, digit),
    });
    if passes % 2 == 1 {
        records.copy_from_slice(spare);
    }
    let low = top - span;
    // `rest` is the first bit that is still unsorted, counted from the top of the record again.
    let rest = if low == varying.trailing_zeros() { 64 * (word + 1) } else { 64 * (word + 1) - low as usize };
    if rest < bits.end {
        for tied in records.chunk_by_mut(|a, b| (a[word] ^ b[word]) >> low == 0).filter(|tied| tied.len() > 1) {
            sort_narrow(tied, spare, rest..bits.end);
        }
    }
}

/// Sorts (key word, record index) pairs by the records' `word`, and breaks ties by their following words, up to the bit
/// `end`.
fn sort_pairs(pairs: &mut [[u64; 2]], spare: &mut [[u64; 2]], records: &[u64], width: usize, word: usize, end: usize) {
    let mask = top_bits(end - 64 * word);
    pairs.iter_mut().for_each(|pair| pair[0] = records[pair[1] as usize * width + word] & mask);
    sort_narrow(pairs, spare, 0..64);
    if 64 * (word + 1) < end {
        for tied in pairs.chunk_by_mut(|a, b| a[0] == b[0]).filter(|tied| tied.len() > 1) {
            sort_pairs(tied, spare, records, width, word + 1, end);
        }
    }
}

/// Visits records a block at a time. The checks in between let the host unmap the pages that have been passed.
fn visit_blocks(records: &[u64], width: usize, stop: Stop, mut visit: impl FnMut(ChunksExact<u64>)) -> Result<()> {
    records.chunks(BLOCK * width).try_for_each(|block| stop.check().map(|()| visit(block.chunks_exact(width))))
}

/// Moves the records to their places by the first few of `bits` that vary. Returns the count of records for each digit,
/// and the first bit after the digit. Returns nothing if the records are all equal in `bits`.
fn split_huge(
    records: &mut [u64],
    spare: &mut [u64],
    width: usize,
    bits: Range<usize>,
    stop: Stop,
) -> Result<Option<(Vec<usize>, usize)>> {
    let (mut word, mut varying) = (bits.start / 64, 0);
    loop {
        visit_blocks(records, width, stop, |block| block.for_each(|record| varying |= record[word] ^ records[word]))?;
        varying &= top_bits(bits.end - 64 * word);
        match varying {
            0 if 64 * (word + 1) >= bits.end => return Ok(None),
            0 => word += 1,
            _ => break,
        }
    }
    let shift = (64 - varying.leading_zeros()).saturating_sub(HUGE_DIGIT_BITS).max(varying.trailing_zeros());
    let digit = |record: &[u64]| ((record[word] & varying) >> shift) as usize;
    let mut counts = vec![0; 1 << HUGE_DIGIT_BITS];
    visit_blocks(records, width, stop, |block| block.for_each(|record| counts[digit(record)] += 1))?;
    let mut cursors = counts.clone();
    cursors.iter_mut().fold(0, |total, cursor| total + std::mem::replace(cursor, total));
    visit_blocks(records, width, stop, |block| {
        for record in block {
            let start = cursors[digit(record)] * width;
            spare[start..start + width].iter_mut().zip(record).for_each(|(out, &word)| *out = word);
            cursors[digit(record)] += 1;
        }
    })?;
    for block in blocks(records.len()) {
        stop.check()?;
        records[block.clone()].copy_from_slice(&spare[block]);
    }
    Ok(Some((counts, 64 * (word + 1) - shift as usize)))
}

fn sort_slice(records: &mut [u64], spare: &mut [u64], width: usize, bits: Range<usize>, stop: Stop) -> Result<()> {
    stop.check()?;
    match width {
        _ if bits.is_empty() => {}
        _ if records.len() > HUGE_WORDS => {
            let Some((counts, next_bit)) = split_huge(records, spare, width, bits.clone(), stop)? else {
                return Ok(());
            };
            let mut rest = records;
            for count in counts {
                let part = rest.split_off_mut(..count * width).expect("the counts add up");
                sort_slice(part, spare, width, next_bit..bits.end, stop)?;
            }
        }
        1 => sort_narrow::<1>(records.as_chunks_mut().0, spare.as_chunks_mut().0, bits),
        2 => sort_narrow::<2>(records.as_chunks_mut().0, spare.as_chunks_mut().0, bits),
        // Wide records are sorted by their indices, so that each is moved only twice.
        _ => {
            let mut pairs: Vec<_> = (0..(records.len() / width) as u64).map(|row| [0, row]).collect();
            sort_pairs(&mut pairs, spare.as_chunks_mut().0, records, width, 0, bits.end);
            for (out, &[_, row]) in spare.chunks_exact_mut(width).zip(&pairs) {
                out.copy_from_slice(&records[row as usize * width..][..width]);
            }
            records.copy_from_slice(&spare[..records.len()]);
        }
    }
    Ok(())
}

/// Sorts records of `width` words by `bits`. The records must agree in all earlier bits. `spare` is scratch space.
pub fn sort(records: &mut [u64], spare: &mut Vec<u64>, width: usize, bits: Range<usize>, stop: Stop) -> Result<()> {
    if !bits.is_empty() && spare.len() < records.len() {
        *spare = vec![0; records.len()];
    }
    sort_slice(records, spare, width, bits, stop)
}
