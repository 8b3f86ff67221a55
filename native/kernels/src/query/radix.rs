//! A stable radix sort of records that fit the cache, by some of their bits.
//!
//! It sorts by the next few digits, from the least significant, and then goes on only in the runs that still tie. So a
//! long key costs no more passes than it takes to tell the records apart.

use super::records::top_bits;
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

/// Moves the records in the order of one digit.
fn pass<const WIDTH: usize>(from: &[[u64; WIDTH]], to: &mut [[u64; WIDTH]], word: usize, shift: u32, bits: u32) {
    let mut places = vec![0u32; 1 << bits];
    let mask = places.len() - 1;
    let digit = |record: &[u64; WIDTH]| (record[word % WIDTH] >> shift) as usize & mask;
    from.iter().for_each(|record| places[digit(record)] += 1);
    let mut total = 0;
    for place in &mut places {
        total += std::mem::replace(place, total);
    }
    for record in from {
        let place = &mut places[digit(record)];
        to[*place as usize] = *record;
        *place += 1;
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
    let varying = records.iter().fold(0, |all, record| all | (record[word] ^ first)) & top_bits(bits.end - 64 * word);
    if varying == 0 {
        return sort_narrow(records, spare, 64 * (word + 1)..bits.end);
    }
    let top = 64 - varying.leading_zeros();
    let widest_digit = (records.len().ilog2() - 1).clamp(6, 11);
    let most_passes =
        if records.len() > CACHED { 1 } else { (records.len().ilog2() + 14).div_ceil(widest_digit).min(MOST_PASSES) };
    let span = (top - varying.trailing_zeros()).min(most_passes * widest_digit);
    let passes = span.div_ceil(widest_digit);
    let spare = &mut spare[..records.len()];
    let mut shift = top - span;
    for done in 0..passes {
        let digit = (top - shift).div_ceil(passes - done);
        if done % 2 == 0 {
            pass(records, spare, word, shift, digit)
        } else {
            pass(spare, records, word, shift, digit)
        }
        shift += digit;
    }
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
