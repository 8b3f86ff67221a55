//! Merges lists of strings into one sorted dictionary, and finds each string's code there.
//!
//! A few sorted lists are merged by their heads. Any others are radix-sorted together, seven bytes at a time, so that
//! most steps follow no pointer. For large dictionaries, [`cut_into_ranges`] makes tasks that each fit the cache.

use crate::dictionary::{OwnedStrings, Strings, append_text, are_equal};
use crate::query::radix;
use crate::simd::{AHEAD, prefetch};
use crate::values::BLOCK;
use crate::{Result, Stop};

/// `merge_sorted` scans the head of every list for each output string, so it only suits a few lists.
const MAX_MERGED_LISTS: usize = 2;
/// The bytes of a string that a sort key has. The key's last byte tells how many remain.
const KEY_BYTES: usize = 7;
const HEADER_BYTES: usize = 8;
/// Up to this many strings with the same key are sorted by comparing them.
const MAX_COMPARED: usize = 16;
/// Strings that still tie after this many keys are sorted by comparing them too, which bounds the recursion.
const MAX_LEVELS: usize = 32;
/// The strings that `cut_into_ranges` samples for each range.
const SAMPLES_PER_RANGE: usize = 32;

/// Returns the sorted dictionary and, for each list, the new code of each of its strings.
pub fn unify(lists: &[Strings], stop: Stop) -> Result<(OwnedStrings, Vec<Vec<u32>>)> {
    if lists.len() <= MAX_MERGED_LISTS && lists.iter().all(|list| list.iter().is_sorted_by(|a, b| a < b)) {
        return merge_sorted(lists, stop);
    }
    let count = lists.iter().map(|list| list.len()).sum();
    let merged = reserve_for(lists);
    let mut entries = Vec::with_capacity(merged.bytes.capacity() + HEADER_BYTES * count + 8);
    let mut records = Vec::with_capacity(count);
    for list in lists {
        stop.check()?;
        for text in list.iter() {
            let header = (records.len() as u64) << 32 | text.len() as u64;
            records.push([0, entries.len() as u64]);
            entries.extend_from_slice(&header.to_le_bytes());
            append_text(&mut entries, text);
        }
    }
    // A key is read as a whole word.
    entries.extend_from_slice(&[0; 8]);
    let mut sorter =
        Sorter { entries: Entries(&entries), merged, codes: vec![0; count], spare: vec![[0; 2]; count], stop };
    sorter.sort(&mut records, 0, 0)?;
    let mut codes = &sorter.codes[..];
    let maps = lists.iter().map(|list| codes.split_off(..list.len()).expect("the lists add up").to_vec()).collect();
    Ok((sorter.merged, maps))
}

/// An empty list with room for all the strings. Untouched pages cost nothing, while growing would copy them.
fn reserve_for(lists: &[Strings]) -> OwnedStrings {
    let mut strings = OwnedStrings::default();
    let count_bytes = |list: &Strings| list.offsets.last().map_or(0, |end| (end - list.offsets[0]) as usize);
    strings.offsets.reserve(lists.iter().map(|list| list.len()).sum());
    strings.bytes.reserve(lists.iter().map(count_bytes).sum());
    strings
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

/// A sort key, and where its string's entry starts.
type Record = [u64; 2];

/// A copy of all the strings, each after a header with its length and its number. The lists themselves may be spilled, and
/// reading a string there would take two cache misses.
#[derive(Clone, Copy)]
struct Entries<'a>(&'a [u8]);

impl<'a> Entries<'a> {
    /// The string's number among those of all the lists, and its text.
    #[inline(always)]
    fn read(self, &[_, start]: &Record) -> (usize, &'a [u8]) {
        let (header, rest) =
            self.0[start as usize..].split_first_chunk::<HEADER_BYTES>().expect("an entry has a header");
        let header = u64::from_le_bytes(*header);
        ((header >> 32) as usize, &rest[..header as u32 as usize])
    }

    /// The same as `make_key` of the text from `depth` on, without a branch on its length.
    #[inline(always)]
    fn make_key(self, record: &Record, depth: usize) -> u64 {
        let length = self.read(record).1.len() - depth;
        let word =
            self.0[record[1] as usize + HEADER_BYTES + depth..].first_chunk::<8>().expect("the entries are padded");
        u64::from_be_bytes(*word) & !(u64::MAX >> (8 * length.min(KEY_BYTES))) | length.min(KEY_BYTES + 1) as u64
    }
}

struct Sorter<'a> {
    entries: Entries<'a>,
    merged: OwnedStrings,
    /// For each string, by its number, its code in `merged`.
    codes: Vec<u32>,
    spare: Vec<Record>,
    stop: Stop<'a>,
}

impl Sorter<'_> {
    /// Appends the one text that all these records have.
    #[inline(always)]
    fn emit(&mut self, equal: &[Record]) -> Result<()> {
        let code = self.merged.view().len() as u32;
        equal.iter().for_each(|record| self.codes[self.entries.read(record).0] = code);
        self.merged.push(self.entries.read(&equal[0]).1)
    }

    /// Appends the distinct texts of the records, in order. They all agree in their first `depth` bytes.
    fn sort(&mut self, records: &mut [Record], depth: usize, level: usize) -> Result<()> {
        self.stop.check()?;
        let entries = self.entries;
        let read = |record: &Record| &entries.read(record).1[depth..];
        let common = count_common_bytes(records.iter().map(read));
        records.iter_mut().for_each(|record| record[0] = entries.make_key(record, depth + common));
        radix::sort_narrow(records, &mut self.spare, 0..64);
        let (mut start, mut prefetched) = (0, 0);
        while let Some(&[key, _]) = records.get(start) {
            let end = start + records[start..].iter().take_while(|record| record[0] == key).count();
            let ahead = records.len().min(end + 2 * AHEAD);
            for &[_, entry] in &records[prefetched.max(end)..ahead] {
                prefetch(entries.0, entry as usize);
                prefetch(entries.0, entry as usize + 24);
            }
            let tied = &mut records[start..end];
            let is_same = |a: &Record, b: &Record| are_equal(read(a), read(b));
            if key as u8 as usize <= KEY_BYTES || tied[1..].iter().all(|record| is_same(record, &tied[0])) {
                self.emit(tied)?;
            } else if tied.len() <= MAX_COMPARED || level == MAX_LEVELS {
                tied.sort_unstable_by_key(read);
                tied.chunk_by(is_same).try_for_each(|equal| self.emit(equal))?;
            } else {
                self.sort(tied, depth + common + KEY_BYTES, level + 1)?;
            }
            (start, prefetched) = (end, ahead);
        }
        Ok(())
    }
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
