//! Grouping, in two rounds. Each task of the first gives its groups in one canonical order, cut into
//! partitions; each task of the second merges one partition. So the result's order depends on the keys alone.

use super::arithmetic::Vector;
use super::evaluate::{Evaluator, Rows};
use super::group_table::{GroupTable, KeyRange, hash_words};
use super::tally::Tally;
use super::{Accumulator, Pipeline};
use crate::values::{OwnedChunk, is_run, pick, places_of};
use crate::wire::Decode;
use crate::{Result, Stop, require, vectorised};

#[derive(Clone, Copy, Debug, Decode)]
pub struct Key {
    pub node: usize,
    pub nullable: bool,
}

#[derive(Clone, Debug, Decode)]
pub struct Grouping {
    pub keys: Vec<Key>,
    /// With a range for each key, the keys index the table directly.
    pub ranges: Option<Vec<KeyRange>>,
    /// Each with the nodes of its inputs.
    pub accumulators: Vec<(Accumulator, Vec<usize>)>,
    pub partitions: usize,
    pub most_bytes: usize,
}

/// Blocks whose runs of equal keys are this long on average are taken a run at a time.
const SHORTEST_RUN: usize = 12;

/// Where each run of equal keys starts, and last the end; if the runs are long.
fn long_runs(keys: &[Vector], length: usize) -> Option<Vec<u32>> {
    if keys.iter().any(|key| {
        length > 8 && key.words[..4] != key.words[1..5] && key.words[length - 4..] != key.words[length - 5..length - 1]
    }) {
        return None;
    }
    if vectorised!(|_| keys.iter().all(|key| is_run(&key.words))) {
        return Some(vec![0, length as u32]);
    }
    let mut changes = vec![0; length + 1];
    (changes[0], changes[length]) = (1, 1);
    vectorised!(|_| for key in keys {
        for ((change, a), b) in changes[1..].iter_mut().zip(&key.words).zip(&key.words[1..]) {
            *change |= u8::from(a != b);
        }
    });
    Some(places_of(&changes)).filter(|starts| (starts.len() - 1) * SHORTEST_RUN <= length)
}

impl Grouping {
    /// A partial group's key: its slot number, or its words and for each 64 keys a word of null flags.
    fn key_words(&self) -> usize {
        let flag_words = if self.keys.iter().any(|key| key.nullable) { self.keys.len().div_ceil(64) } else { 0 };
        if self.ranges.is_some() { 1 } else { self.keys.len() + flag_words }
    }

    fn state_words(&self) -> usize {
        self.accumulators.iter().map(|(kind, _)| kind.width()).sum()
    }

    fn slots(&self) -> Option<usize> {
        self.ranges.as_ref().map(|ranges| ranges.iter().map(|range| range.size).product())
    }

    fn key_vectors(&self, evaluator: &Evaluator, rows: &Rows) -> Result<Vec<Vector>> {
        let mut keys = self.keys.iter().map(|key| evaluator.evaluate(key.node, rows)).collect::<Result<Vec<_>>>()?;
        let zeros = || Vector { words: vec![0; rows.len()], valid: None };
        let Some(ranges) = &self.ranges else {
            keys.resize_with(self.key_words(), zeros);
            for index in 0..self.keys.len() {
                keys[index].zero_nulls();
                for (row, flag) in
                    keys[index].valid.take().into_iter().flatten().enumerate().filter(|_| self.keys[index].nullable)
                {
                    keys[self.keys.len() + index / 64].words[row] |= i64::from(flag == 0) << (index % 64);
                }
            }
            return Ok(keys);
        };
        let mut slots: Option<Vector> = None;
        for ((mut vector, range), key) in keys.into_iter().zip(ranges).zip(&self.keys) {
            let first = range.min - i64::from(key.nullable);
            vectorised!(|_| {
                vector.words.iter_mut().for_each(|word| *word = word.wrapping_sub(first));
                vector.zero_nulls();
                for (word, slot) in vector.words.iter_mut().zip(slots.as_ref().map_or(&[][..], |slots| &slots.words)) {
                    *word += slot * range.size as i64;
                }
            });
            slots = Some(vector);
        }
        Ok(vec![slots.unwrap_or_else(zeros)])
    }

    #[inline(always)]
    fn enter(&self, table: &mut GroupTable, keys: &[Vector], weight: impl Fn(usize) -> i64) -> Result<Vec<usize>> {
        if self.ranges.is_some() {
            Ok(table.enter_direct(&keys[0].words, weight))
        } else {
            table.enter_hashed(keys, weight)
        }
    }

    fn add_block(
        &self,
        table: &mut GroupTable,
        tally: Option<&mut Tally>,
        evaluator: &Evaluator,
        rows: &Rows,
    ) -> Result<()> {
        let keys = self.key_vectors(evaluator, rows)?;
        let runs = long_runs(&keys, rows.len());
        if let Some(tally) = tally
            && let Some(bytes) = evaluator.bytes(self.accumulators[0].1[0], rows)
        {
            match runs {
                Some(runs) => tally.add_runs(&keys[0].words, &runs, &bytes, table),
                None => tally.add(&keys[0].words, &bytes, table),
            }
            return Ok(());
        }
        let places = match &runs {
            Some(runs) => {
                let heads: Vec<_> = keys
                    .iter()
                    .map(|key| Vector { words: pick(&key.words, &runs[..runs.len() - 1]), valid: None })
                    .collect();
                self.enter(table, &heads, |run| (runs[run + 1] - runs[run]).into())?
            }
            None => self.enter(table, &keys, |_| 1)?,
        };
        let mut offset = table.width - self.state_words();
        for (kind, nodes) in &self.accumulators {
            let mut inputs = Vec::new();
            let mut all = Vector { words: Vec::new(), valid: None };
            for &node in nodes {
                let input = evaluator.evaluate(node, rows)?;
                all.restrict(input.valid.filter(|valid| valid.contains(&0)));
                inputs.push(input.words);
            }
            let states = &mut table.entries[offset..];
            let spans =
                runs.iter().flat_map(|runs| runs.windows(2)).map(|run| run[0] as usize..run[1] as usize).zip(&places);
            if let Some(valid) = all.valid {
                let spread: Vec<usize> = spans.flat_map(|(run, &place)| run.map(move |_| place)).collect();
                let kept = places_of(&valid);
                let inputs: Vec<_> = inputs.iter().map(|input| pick(input, &kept)).collect();
                kind.add_rows(states, &pick(if runs.is_some() { &spread } else { &places }, &kept), &inputs);
            } else if runs.is_some() {
                spans.for_each(|(run, &place)| kind.add_run(&mut states[place..], &inputs, run));
            } else {
                kind.add_rows(states, &places, &inputs);
            }
            offset += kind.width();
        }
        Ok(())
    }

    /// What groups are ordered by first. Its top bits are the partition.
    #[inline]
    fn order(&self, key: &[i64], slot_step: Option<u64>) -> u64 {
        slot_step.map_or_else(|| hash_words(key), |step| key[0] as u64 * step)
    }

    fn slot_step(&self) -> Option<u64> {
        self.slots().map(|slots| u64::MAX / slots.max(1) as u64)
    }

    /// The first round. Gives entries of a count, a key and states; and where each partition's entries start.
    pub fn partial(&self, pipeline: &Pipeline) -> Result<(Vec<i64>, Vec<usize>)> {
        let mut table = match self.slots() {
            Some(slots) => GroupTable::new(slots, 0, self.state_words(), self.most_bytes),
            None => GroupTable::new(16, self.key_words(), self.state_words(), self.most_bytes),
        };
        let mut tally = self
            .slots()
            .filter(|_| self.accumulators.len() == 1)
            .and_then(|slots| Tally::new(self.accumulators[0].0, slots));
        pipeline.run(&mut |evaluator, rows| self.add_block(&mut table, tally.as_mut(), evaluator, rows))?;
        if let Some(tally) = tally {
            tally.finish(&mut table);
        }
        let (key_words, step) = (self.key_words(), self.slot_step());
        let width = 1 + key_words + self.state_words();
        let filled = || table.entries.chunks_exact(table.width).enumerate().filter(|(_, entry)| entry[0] != 0);
        let partition = |slot: usize, entry: &[i64]| {
            let order =
                if step.is_some() { self.order(&[slot as i64], step) } else { self.order(&entry[1..=key_words], None) };
            ((u128::from(order) * self.partitions as u128) >> 64) as usize
        };
        let mut next = vec![0; self.partitions + 1];
        filled().for_each(|(slot, entry)| next[partition(slot, entry) + 1] += width);
        (1..next.len()).for_each(|at| next[at] += next[at - 1]);
        let starts = next.clone();
        let mut entries = vec![0; next[self.partitions]];
        for (slot, entry) in filled() {
            pipeline.stop.check()?;
            let at = &mut next[partition(slot, entry)];
            let out = &mut entries[*at..*at + width];
            (out[0], out[1]) = (entry[0], slot as i64);
            out[1 + width - table.width..].copy_from_slice(&entry[1..]);
            *at += width;
        }
        Ok((entries, starts))
    }

    /// The second round, on one partition of each task in order. Gives the keys, the counts, then the results.
    pub fn merge(&self, parts: &[&[i64]], stop: Stop) -> Result<Vec<OwnedChunk>> {
        let (key_words, step) = (self.key_words(), self.slot_step());
        let width = 1 + key_words + self.state_words();
        require!(parts.iter().all(|part| part.len().is_multiple_of(width)), "the parts are not whole entries");
        let entries = parts.iter().flat_map(|part| part.chunks_exact(width));
        let mut sorted: Vec<(u64, &[i64])> =
            entries.map(|entry| (self.order(&entry[1..=key_words], step), entry)).collect();
        // A stable sort keeps the tasks' order, and is quick on the runs that they bring.
        sorted.sort_by(|a, b| {
            a.0.cmp(&b.0).then_with(|| {
                if key_words > 1 { a.1[1..=key_words].cmp(&b.1[1..=key_words]) } else { std::cmp::Ordering::Equal }
            })
        });
        let mut merged: Vec<i64> = Vec::with_capacity(sorted.len() * width);
        for group in sorted.chunk_by(|a, b| a.0 == b.0 && (key_words == 1 || a.1[1..=key_words] == b.1[1..=key_words]))
        {
            stop.check()?;
            let mut at = merged.len();
            merged.extend_from_slice(group[0].1);
            merged[at] = group.iter().map(|(_, entry)| entry[0]).sum();
            at += 1 + key_words;
            for (kind, _) in &self.accumulators {
                let offset = at % width;
                group[1..].iter().for_each(|(_, later)| kind.merge(&mut merged[at..], &later[offset..]));
                at += kind.width();
            }
        }
        if self.keys.is_empty() && merged.is_empty() {
            merged.resize(width, 0);
        }
        let mut chunks: Vec<_> = (0..self.keys.len()).map(|key| self.key_column(key, &merged, width)).collect();
        chunks.push(OwnedChunk::from_ints(&merged.iter().step_by(width).copied().collect::<Vec<_>>(), None));
        let mut offset = 1 + key_words;
        for (kind, _) in &self.accumulators {
            for (which, &float) in kind.results().iter().enumerate() {
                let words = merged.chunks_exact(width).map(|entry| kind.result(&entry[offset..], which));
                chunks.push(OwnedChunk::from_words(&words.collect::<Result<Vec<_>>>()?, float, None));
            }
            offset += kind.width();
        }
        Ok(chunks)
    }

    fn key_column(&self, index: usize, entries: &[i64], width: usize) -> OwnedChunk {
        let nullable = self.keys[index].nullable;
        let stride: usize =
            self.ranges.iter().flat_map(|ranges| &ranges[index + 1..]).map(|range| range.size).product();
        let value = |entry: &[i64]| match &self.ranges {
            Some(ranges) => {
                let place = (entry[1] as usize / stride % ranges[index].size) as i64 - i64::from(nullable);
                if place < 0 { (0, 0) } else { (ranges[index].min + place, 1) }
            }
            None => (
                entry[1 + index],
                u8::from(!nullable || entry[1 + self.keys.len() + index / 64] >> (index % 64) & 1 == 0),
            ),
        };
        let (words, valid): (Vec<i64>, Vec<u8>) = entries.chunks_exact(width).map(value).unzip();
        OwnedChunk::from_ints(&words, Some(valid))
    }
}
