//! Grouping by a table, in two rounds. Each task of the first gives its groups, cut into partitions, and each task of
//! the second merges one partition. Keys in small ranges go to `direct`. Others are hashed here, and come in the order
//! of their hashes. Where there are very many groups, `sort` finds them instead.

use super::arithmetic::Vector;
use super::direct::Direct;
use super::evaluate::{Evaluator, Rows};
use super::group_table::{GroupTable, KeyRange, hash_words};
use super::{Accumulator, Pipeline};
use crate::builder::ChunkBuilder;
use crate::values::OwnedChunk;
use crate::wire::Decode;
use crate::{Result, Stop, require};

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
    /// For each accumulator that sums whole numbers below 2²⁰, their bounds. Those include 0, which stands for null.
    pub small_sums: Option<Vec<Option<(i64, i64)>>>,
    /// Most slots of a direct table are likely to stay empty.
    pub sparse: Option<bool>,
    pub partitions: usize,
    pub most_bytes: usize,
}

impl Grouping {
    pub fn direct(&self) -> Option<Direct<'_>> {
        self.ranges.as_deref().map(|ranges| Direct { grouping: self, ranges })
    }

    pub(super) fn is_sparse(&self) -> bool {
        self.sparse == Some(true)
    }

    pub(super) fn state_words(&self) -> usize {
        self.accumulators.iter().map(|(kind, _)| kind.width()).sum()
    }

    /// Adds each row to the states that start at its place. `runs` says where each run of equal places starts.
    pub(super) fn accumulate(
        &self,
        states: &mut [i64],
        places: &[u32],
        runs: Option<&[u32]>,
        is_wanted: impl Fn(usize) -> bool,
        evaluator: &Evaluator,
        rows: &Rows,
    ) -> Result<()> {
        let mut offset = 0;
        for (accumulator, (kind, nodes)) in self.accumulators.iter().enumerate() {
            let states = &mut states[offset..];
            offset += kind.width();
            if !is_wanted(accumulator) {
                continue;
            }
            let mut inputs = nodes.iter().map(|&node| evaluator.evaluate(node, rows)).collect::<Result<Vec<_>>>()?;
            kind.neutralise_nulls(&mut inputs);
            match runs.filter(|_| !inputs.iter().any(Vector::has_nulls)) {
                Some(runs) => {
                    let words: Vec<_> = inputs.into_iter().map(|input| input.words).collect();
                    for run in runs.windows(2).map(|pair| pair[0] as usize..pair[1] as usize) {
                        kind.add_run(&mut states[places[run.start] as usize..], &words, run);
                    }
                }
                None => kind.add_vectors(states, places, inputs),
            }
        }
        Ok(())
    }

    /// Adds the states of later rows.
    pub(super) fn merge_states(&self, states: &mut [i64], later: &[i64]) {
        let mut offset = 0;
        for (kind, _) in &self.accumulators {
            kind.merge(&mut states[offset..], &later[offset..]);
            offset += kind.width();
        }
    }

    /// The counts and the results of entries that start with a count, and have their states from `offset` on.
    pub(super) fn results(&self, entries: &[i64], width: usize, mut offset: usize) -> Result<Vec<OwnedChunk>> {
        let mut chunks = vec![OwnedChunk::from_ints(&entries.iter().step_by(width).copied().collect::<Vec<_>>(), None)];
        for (kind, _) in &self.accumulators {
            let mut builders: Vec<_> =
                kind.results().iter().map(|&float| ChunkBuilder::new(float, entries.len() / width)).collect();
            kind.push_results(entries.get(offset..).unwrap_or_default(), width, &mut builders)?;
            chunks.extend(builders.into_iter().map(ChunkBuilder::finish));
            offset += kind.width();
        }
        Ok(chunks)
    }

    /// A hashed group's key: its words, and for each 64 keys a word of null flags.
    fn key_words(&self) -> usize {
        self.keys.len() + if self.keys.iter().any(|key| key.nullable) { self.keys.len().div_ceil(64) } else { 0 }
    }

    fn key_vectors(&self, evaluator: &Evaluator, rows: &Rows) -> Result<Vec<Vector>> {
        let mut keys = self.keys.iter().map(|key| evaluator.evaluate(key.node, rows)).collect::<Result<Vec<_>>>()?;
        keys.resize_with(self.key_words(), || Vector { words: vec![0; rows.len()], valid: None });
        for index in (0..self.keys.len()).filter(|&index| self.keys[index].nullable) {
            keys[index].zero_nulls();
            for (row, flag) in keys[index].valid.take().into_iter().flatten().enumerate() {
                keys[self.keys.len() + index / 64].words[row] |= i64::from(flag == 0) << (index % 64);
            }
        }
        Ok(keys)
    }

    /// The first round. Gives entries, and where each partition's start. A hashed one is a count, a key and states.
    pub fn partial(&self, pipeline: &Pipeline) -> Result<(Vec<i64>, Vec<usize>)> {
        if let Some(direct) = self.direct() {
            return direct.partial(pipeline);
        }
        let key_words = self.key_words();
        let mut table = GroupTable::new(key_words, self.state_words(), self.most_bytes);
        pipeline.run(&mut |evaluator, rows| {
            let places = table.enter(&self.key_vectors(evaluator, rows)?)?;
            self.accumulate(&mut table.entries[1 + key_words..], &places, None, |_| true, evaluator, rows)
        })?;
        let width = table.width;
        let filled = || table.entries.chunks_exact(width).filter(|entry| entry[0] != 0);
        let partition =
            |entry: &[i64]| ((u128::from(hash_words(&entry[1..=key_words])) * self.partitions as u128) >> 64) as usize;
        let mut next = vec![0; self.partitions + 1];
        filled().for_each(|entry| next[partition(entry) + 1] += width);
        (1..next.len()).for_each(|at| next[at] += next[at - 1]);
        let starts = next.clone();
        let mut entries = vec![0; next[self.partitions]];
        for entry in filled() {
            pipeline.stop.check()?;
            let at = &mut next[partition(entry)];
            entries[*at..*at + width].copy_from_slice(entry);
            *at += width;
        }
        Ok((entries, starts))
    }

    /// The second round, on one partition of each task in order. Gives the keys, the counts, then the results.
    pub fn merge(&self, parts: &[&[i64]], stop: Stop) -> Result<Vec<OwnedChunk>> {
        let key_words = if self.ranges.is_some() { 1 } else { self.key_words() };
        let width = 1 + key_words + self.state_words();
        require!(parts.iter().all(|part| part.len().is_multiple_of(width)), "the parts are not whole entries");
        if let Some(direct) = self.direct() {
            return direct.merge(parts, stop);
        }
        let entries = parts.iter().flat_map(|part| part.chunks_exact(width));
        let mut sorted: Vec<(u64, &[i64])> = entries.map(|entry| (hash_words(&entry[1..=key_words]), entry)).collect();
        // A stable sort keeps the tasks' order, and is quick on the runs that they bring.
        let order = |a: &(u64, &[i64]), b: &(u64, &[i64])| {
            a.0.cmp(&b.0).then_with(|| a.1[1..=key_words].cmp(&b.1[1..=key_words]))
        };
        sorted.sort_by(order);
        let mut merged: Vec<i64> = Vec::with_capacity(sorted.len() * width);
        for group in sorted.chunk_by(|a, b| order(a, b).is_eq()) {
            stop.check()?;
            let at = merged.len();
            merged.extend_from_slice(group[0].1);
            for (_, later) in &group[1..] {
                merged[at] += later[0];
                self.merge_states(&mut merged[at + 1 + key_words..], &later[1 + key_words..]);
            }
        }
        let mut chunks: Vec<_> = (0..self.keys.len()).map(|key| self.key_column(key, &merged, width)).collect();
        chunks.extend(self.results(&merged, width, 1 + key_words)?);
        Ok(chunks)
    }

    fn key_column(&self, index: usize, entries: &[i64], width: usize) -> OwnedChunk {
        let is_null = |entry: &[i64]| {
            self.keys[index].nullable && entry[1 + self.keys.len() + index / 64] >> (index % 64) & 1 == 1
        };
        let (words, valid): (Vec<i64>, Vec<u8>) =
            entries.chunks_exact(width).map(|entry| (entry[1 + index], u8::from(!is_null(entry)))).unzip();
        OwnedChunk::from_ints(&words, Some(valid))
    }
}
