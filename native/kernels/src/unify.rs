//! Merges lists of strings into one sorted dictionary, and finds each string's code there.
//!
//! A few sorted lists are merged by their heads. Any others are radix-sorted together, seven bytes at a time, so that
//! most steps follow no pointer. For large dictionaries, [`cut_into_ranges`] makes tasks that each fit the cache.

use crate::dictionary::{OwnedStrings, Strings, are_equal};
use crate::query::radix;
use crate::simd::prefetch;
use crate::values::BLOCK;
use crate::{Result, Stop};

/// `merge_sorted` scans the head of every list for each output string, so it only suits a few lists.
const MAX_MERGED_LISTS: usize = 2;
/// The bytes of a string that a sort key has. The key's last byte tells how many remain.
const KEY_BYTES: usize = 7;
/// Up to this many strings with the same key are sorted by comparing them.
const MAX_COMPARED: usize = 16;
/// The count of strings that are prefetched together.
const PREFETCHED: usize = 256;
/// The strings that `cut_into_ranges` samples for each range.
const SAMPLES_PER_RANGE: usize = 32;

/// Returns the sorted dictionary and, for each list, the new code of each of its strings.
pub fn unify(lists: &[Strings], stop: Stop) -> Result<(OwnedStrings, Vec<Vec<u32>>)> {
    if lists.len() <= MAX_MERGED_LISTS && lists.iter().all(|list| list.iter().is_sorted_by(|a, b| a < b)) {
        return merge_sorted(lists, stop);
    }
    let mut merged = reserve_for(lists);
    let mut maps: Vec<Vec<u32>> = lists.iter().map(|list| vec![0; list.len()]).collect();
    for block in sort_strings(lists, stop)?.as_chunks::<2>().0.chunks(PREFETCHED) {
        stop.check()?;
        prefetch_strings(lists, block);
        for &[is_new, place] in block {
            if is_new != 0 {
                merged.push(find_string(lists, place))?;
            }
            maps[(place >> 32) as usize][place as u32 as usize] = merged.view().len() as u32 - 1;
        }
    }
    Ok((merged, maps))
}

/// An empty list with room for all the strings. Untouched pages cost nothing, while growing would copy them.
fn reserve_for(lists: &[Strings]) -> OwnedStrings {
    let mut strings = OwnedStrings::default();
    let count_bytes = |list: &Strings| list.offsets.last().map_or(0, |end| (end - list.offsets[0]) as usize);
    strings.offsets.reserve(lists.iter().map(|list| list.len()).sum());
    strings.bytes.reserve(lists.iter().map(count_bytes).sum());
    strings
}

/// A place has a list's index in its upper half, and a string's index there in its lower half.
#[inline(always)]
fn find_string<'a>(lists: &[Strings<'a>], place: u64) -> &'a [u8] {
    lists[(place >> 32) as usize].get(place as u32 as usize)
}

/// Each level of indirection has its own loop, so that many cache misses are in flight at once.
#[inline(always)]
fn prefetch_strings(lists: &[Strings], records: &[[u64; 2]]) {
    let locate = |&[_, place]: &[u64; 2]| (lists[(place >> 32) as usize], place as u32 as usize);
    records.iter().map(locate).for_each(|(list, index)| prefetch(list.offsets, index));
    records.iter().map(locate).for_each(|(list, index)| prefetch(list.bytes, list.offsets[index] as usize));
}

/// The text's first bytes as a big-endian number. The last byte has the text's length, up to one more than those.
#[inline(always)]
fn make_key(text: &[u8]) -> u64 {
    match text.first_chunk::<8>() {
        Some(&bytes) => u64::from_be_bytes(bytes) & !0xFF | (KEY_BYTES as u64 + 1),
        None => text.iter().zip(0..).fold(text.len() as u64, |key, (&byte, at)| key | u64::from(byte) << (56 - 8 * at)),
    }
}

/// The count of the leading bytes that all the texts share.
fn count_common_bytes<'a>(mut texts: impl Iterator<Item = &'a [u8]>) -> usize {
    let mut common = texts.next().unwrap_or_default();
    for text in texts {
        if common.is_empty() {
            break;
        }
        if !text.get(..common.len()).is_some_and(|start| are_equal(start, common)) {
            common = &common[..common.iter().zip(text).take_while(|(a, b)| a == b).count()];
        }
    }
    common.len()
}

fn mark_as_equal(records: &mut [[u64; 2]]) {
    records.iter_mut().zip(0..).for_each(|(record, index)| record[0] = u64::from(index == 0));
}

/// Returns two words for each string, in sorted order: 1 if it differs from the string before it, and its place.
fn sort_strings(lists: &[Strings], stop: Stop) -> Result<Vec<u64>> {
    let mut words = Vec::with_capacity(2 * lists.iter().map(|list| list.len()).sum::<usize>());
    for (list, strings) in (0u64..).zip(lists) {
        (0..strings.len() as u64).for_each(|index| words.extend([0, list << 32 | index]));
    }
    let records = words.as_chunks_mut::<2>().0;
    let mut spare = vec![[0; 2]; records.len()];
    // Each entry is a run of records, and the count of the leading bytes in which their strings agree.
    let mut unsorted = vec![(0..records.len(), 0)];
    while let Some((run, depth)) = unsorted.pop() {
        stop.check()?;
        let mut start = run.start;
        let records = &mut records[run];
        let read = |record: &[u64; 2]| &find_string(lists, record[1])[depth..];
        let common = count_common_bytes(records.iter().map(read));
        for block in records.chunks_mut(BLOCK) {
            stop.check()?;
            block.iter_mut().for_each(|record| record[0] = make_key(&read(record)[common..]));
        }
        radix::sort_narrow(records, &mut spare, 0..64);
        for tied in records.chunk_by_mut(|a, b| a[0] == b[0]) {
            if tied.len() == 1 || tied[0][0] as u8 as usize <= KEY_BYTES {
                mark_as_equal(tied);
            } else if tied[1..].iter().all(|record| are_equal(read(record), read(&tied[0]))) {
                mark_as_equal(tied);
            } else if tied.len() <= MAX_COMPARED {
                tied.sort_unstable_by_key(read);
                for index in 0..tied.len() {
                    tied[index][0] = u64::from(index == 0 || read(&tied[index]) != read(&tied[index - 1]));
                }
            } else {
                unsorted.push((start..start + tied.len(), depth + common + KEY_BYTES));
            }
            start += tied.len();
        }
    }
    Ok(words)
}

/// A k-way merge of lists that are sorted and distinct already.
fn merge_sorted(lists: &[Strings], stop: Stop) -> Result<(OwnedStrings, Vec<Vec<u32>>)> {
    let mut merged = reserve_for(lists);
    let mut maps: Vec<Vec<u32>> = lists.iter().map(|list| Vec::with_capacity(list.len())).collect();
    let read_head = |list: usize, at: usize| {
        (at < lists[list].len()).then(|| lists[list].get(at)).map(|text| {
            let (first, rest) = text.split_at(text.len().min(KEY_BYTES));
            (make_key(first), make_key(rest), rest.get(KEY_BYTES..))
        })
    };
    let mut heads: Vec<_> = (0..lists.len()).map(|list| read_head(list, 0)).collect();
    while let Some(smallest) = heads.iter().flatten().min().copied() {
        let code = merged.view().len();
        if code.is_multiple_of(BLOCK) {
            stop.check()?;
        }
        for list in 0..lists.len() {
            if heads[list] != Some(smallest) {
                continue;
            }
            if merged.view().len() == code {
                merged.push(lists[list].get(maps[list].len()))?;
            }
            maps[list].push(code as u32);
            heads[list] = read_head(list, maps[list].len());
        }
    }
    Ok((merged, maps))
}

/// Cuts sorted lists at the same strings, into that many ranges with about equal counts of strings. Returns for each
/// list the index at which each range starts, and then the list's length.
pub fn cut_into_ranges(lists: &[Strings], ranges: usize, stop: Stop) -> Result<Vec<Vec<u32>>> {
    let step = (lists.iter().map(|list| list.len()).sum::<usize>() / (SAMPLES_PER_RANGE * ranges)).max(1);
    let mut sample = Vec::new();
    for (index, list) in lists.iter().enumerate() {
        // Lists that are alike would otherwise all give the same strings.
        for code in (index * step / lists.len()..list.len()).step_by(step) {
            stop.check()?;
            // A copy, since the lists may be spilled, and sorting would read them at random.
            sample.push(list.get(code).to_vec());
        }
    }
    sample.sort_unstable();
    let cut_list = |list: &Strings| {
        let mut cuts = vec![0];
        for range in 1..ranges {
            stop.check()?;
            let splitter = sample.get(range * sample.len() / ranges).map_or(&[][..], Vec::as_slice);
            let (mut low, mut high) = (cuts[range - 1] as usize, list.len());
            while low < high {
                let middle = low.midpoint(high);
                (low, high) = if list.get(middle) < splitter { (middle + 1, high) } else { (low, middle) };
            }
            cuts.push(low as u32);
        }
        cuts.push(list.len() as u32);
        Ok(cuts)
    };
    lists.iter().map(cut_list).collect()
}
