//! A stable radix sort of records that fit the cache, by some of their bits.
//!
//! It sorts by the next few digits, from the least significant, and then goes on only in the runs that still tie. So a
//! long key costs no more passes than it takes to tell the records apart.

use super::records::top_bits;
use crate::vectorised;
use std::ops::Range;

/// Up to this many are sorted by insertion.
const FEW: usize = 20;
/// More than this are first split by one digit, so that the other passes stay in the cache.
const CACHED: usize = 1 << 17;
const MOST_PASSES: u32 = 4;

fn key<const WIDTH: usize>(record: &[u64; WIDTH], end: usize) -> u128 {
    let both = u128::from(record[0]) << 64 | u128::from(record[WIDTH - 1]);
    both >> (128 - end)
}

fn insertion_sort<const WIDTH: usize>(records: &mut [[u64; WIDTH]], end: usize) {
    for next in 1..records.len() {
        let (own, mut place) = (records[next], next);
        while place > 0 && key(&records[place - 1], end) > key(&own, end) {
            records[place] = records[place - 1];
            place -= 1;
        }
        records[place] = own;
    }
}

/// Digits have at most this many values.
const VALUES: usize = 1 << 11;

/// Moves the records in the order of `PASSES` digits of `bits` bits, from the one at `shift` up. Every other pass ends in `spare`.
#[inline(always)]
fn sort_by_digits<const WIDTH: usize, const PASSES: usize>(
    records: &mut [[u64; WIDTH]],
    spare: &mut [[u64; WIDTH]],
    word: usize,
    shift: u32,
    bits: u32,
) {
    let mask = ((1 << bits) - 1) & (VALUES - 1);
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
    for (pass, places) in tables.into_iter().enumerate() {
        let places = &mut places[..=mask];
        places.iter_mut().fold(0, |total, place| total + std::mem::replace(place, total));
        for record in from.iter() {
            let place = &mut places[digit(record, pass)];
            to[*place as usize] = *record;
            *place += 1;
        }
        std::mem::swap(&mut from, &mut to);
    }
}

/// The records have one or two words, and agree in all bits before these. `spare` is at least as long.
fn sort_narrow<const WIDTH: usize>(records: &mut [[u64; WIDTH]], spare: &mut [[u64; WIDTH]], bits: Range<usize>) {
    if bits.is_empty() {
        return;
    }
    if records.len() <= FEW {
        return insertion_sort(records, bits.end);
    }
    if records.is_sorted_by_key(|record| key(record, bits.end)) {
        return;
    }
    let word = bits.start / 64;
    let first = records[0][word];
    let varying = vectorised!(|_| records.iter().fold(0, |all, record| all | (record[word % WIDTH] ^ first)));
    let varying = varying & top_bits(bits.end - 64 * word);
    if varying == 0 {
        return sort_narrow(records, spare, 64 * (word + 1)..bits.end);
    }
    let top = 64 - varying.leading_zeros();
    let widest_digit = (records.len().ilog2() - 1).clamp(6, VALUES.ilog2());
    let most_passes =
        if records.len() > CACHED { 1 } else { (records.len().ilog2() + 14).div_ceil(widest_digit).min(MOST_PASSES) };
    let span = (top - varying.trailing_zeros()).min(most_passes * widest_digit);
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
    let rest = if low == varying.trailing_zeros() { 64 * (word + 1) } else { 64 * (word + 1) - low as usize };
    if rest < bits.end {
        for tied in records.chunk_by_mut(|a, b| (a[word] ^ b[word]) >> low == 0).filter(|tied| tied.len() > 1) {
            sort_narrow(tied, spare, rest..bits.end);
        }
    }
}

/// Sorts pairs of a key's word and a record's number, by that word and then by the following ones.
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

/// Sorts records of `width` words by these bits. They agree in all bits before them.
pub fn sort(records: &mut Vec<u64>, spare: &mut Vec<u64>, width: usize, bits: Range<usize>) {
    if bits.is_empty() {
        return;
    }
    spare.resize(spare.len().max(records.len()), 0);
    match width {
        1 => sort_narrow::<1>(records.as_chunks_mut().0, spare.as_chunks_mut().0, bits),
        2 => sort_narrow::<2>(records.as_chunks_mut().0, spare.as_chunks_mut().0, bits),
        // Wide records move only once.
        _ => {
            let mut pairs: Vec<_> = (0..(records.len() / width) as u64).map(|row| [0, row]).collect();
            sort_pairs(&mut pairs, spare.as_chunks_mut().0, records, width, 0, bits.end);
            spare.clear();
            pairs.iter().for_each(|&[_, row]| spare.extend_from_slice(&records[row as usize * width..][..width]));
            std::mem::swap(records, spare);
        }
    }
}
