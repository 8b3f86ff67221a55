//! A push-based pipeline that scans batches, filters them and probes joins, a block at a time.
//!
//! 1. Leading filters that compare a stored column with a constant run first, over several blocks at once. So does
//!    the first join, as a filter, for as long as it drops most rows. The rows that pass are gathered into full blocks.
//! 2. Each block goes through the remaining steps. A filter selects rows, and a join adds the matching build rows.
//! 3. A sink consumes the block: it aggregates the rows, or appends them to columns.
//!
//! A block of 1,024 rows stays in the L1 cache through all the steps, and the joined table is never materialised.
//!
//! A *node* is the index of an expression in `Program::nodes`. `NO_ROW`, the largest `u32`, stands for no match.

use super::conditions::and_flags;
use super::evaluate::{Base, Evaluator, Node, Rows, find_shared_nodes, has_misses};
use super::join::Index;
use super::sets::Set;
use crate::builder::ChunkBuilder;
use crate::simd::collect_inline;
use crate::values::{BLOCK, Chunk, NO_ROW, OwnedChunk, Values, append_set_flags, blocks, find_set_flags, pick};
use crate::wire::Decode;
use crate::{Result, Stop, vectorised};

#[derive(Clone, Copy, Debug, PartialEq, Decode)]
pub enum JoinKind {
    Inner,
    Left,
    Semi,
    Anti,
    /// Keeps each probe row once. In place of a build row, its match is the count of matching rows.
    Count,
}

#[derive(Clone, Debug, Decode)]
pub enum Step {
    /// Keeps the rows for which this node is true.
    Filter(usize),
    /// Probes with the values of the nodes `keys`. The nth join of a program uses the nth index.
    ///
    /// With `conditions`, a pair of rows matches only if it passes those steps, and a row's search ends at its first
    /// match. They are for semi, anti and count joins, and a count is then 0 or 1.
    Join { kind: JoinKind, keys: Vec<usize>, conditions: Vec<Step> },
}

#[derive(Clone, Debug, Decode)]
pub struct Program {
    pub nodes: Vec<Node>,
    pub steps: Vec<Step>,
}

/// An output column: the node that computes it, and whether it holds floats.
#[derive(Clone, Copy, Debug, Decode)]
pub struct Output {
    pub node: usize,
    pub float: bool,
}

#[derive(Decode)]
pub struct Batch<'a> {
    pub length: usize,
    pub first_row: i64,
    pub columns: Vec<Chunk<'a>>,
}

#[derive(Decode)]
pub struct Pipeline<'a> {
    pub program: Program,
    /// Joined columns and look-up tables.
    pub arrays: Vec<Chunk<'a>>,
    /// For each join, the index that maps a key to its build rows.
    pub indexes: Vec<Index<'a>>,
    pub batches: Vec<Batch<'a>>,
    /// Takes only every nth row, to sample the input.
    pub stride: Option<usize>,
    #[wire(skip)]
    pub stop: Stop<'a>,
}

/// The count of rows that the leading filters test at once.
const FILTER_ROWS: usize = 8 * BLOCK;

type Sink<'s> = dyn FnMut(&Evaluator, &Rows) -> Result<()> + 's;

impl Pipeline<'_> {
    /// Pushes every batch through the steps, and calls `sink` with each block of rows that comes out.
    pub(super) fn run(&self, sink: &mut Sink) -> Result<()> {
        let is_shared = find_shared_nodes(&self.program.nodes);
        let build_set = |node: &Node| match *node {
            Node::Member { array, .. } => match self.arrays[array].values {
                Values::I64(sorted) => Some(Set::new(sorted)),
                _ => None,
            },
            _ => None,
        };
        let sets: Vec<_> = self.program.nodes.iter().map(build_set).collect();
        for batch in &self.batches {
            let evaluator = Evaluator {
                sets: &sets,
                first_row: batch.first_row,
                nodes: &self.program.nodes,
                is_shared: &is_shared,
                arrays: &self.arrays,
                columns: &batch.columns,
            };
            match self.stride {
                Some(stride @ 2..) => blocks(batch.length.div_ceil(stride)).try_for_each(|block| {
                    let base = Base::Some(block.map(|row| (row * stride) as u32).collect());
                    self.push_block(&evaluator, &self.program.steps, base.into(), sink)
                })?,
                _ => self.scan(&evaluator, batch.length, sink)?,
            }
        }
        Ok(())
    }

    /// Runs step 1 over a batch.
    fn scan(&self, evaluator: &Evaluator, length: usize, sink: &mut Sink) -> Result<()> {
        // `rest` has the steps after the leading filters, and `passed` the rows that passed those but do not fill a
        // block yet.
        let mut rest = &self.program.steps[..];
        let (mut passed, mut is_join_selective) = (Vec::new(), true);
        for start in (0..length).step_by(FILTER_ROWS) {
            self.stop.check()?;
            let end = length.min(start + FILTER_ROWS);
            let mut flags = None;
            let rows = Base::All(start..end).into();
            rest = evaluator.apply_stored_filters(&self.program.steps, &rows, &mut flags);
            let is_sparse = |flags: &[u8], share: usize| {
                vectorised!(|_| share * flags.iter().map(|&flag| u32::from(flag)).sum::<u32>() as usize <= flags.len())
            };
            if let [Step::Join { kind: JoinKind::Inner | JoinKind::Semi, keys, .. }, ..] = rest
                && is_join_selective
                && !flags.as_ref().is_some_and(|flags| is_sparse(flags, 6))
                && let Some(key) = evaluator.borrow_stored(keys[0], &rows)
                && let Some(mut present) = self.indexes[0].flag_present(key.values)
            {
                is_join_selective = is_sparse(&present, 2);
                and_flags(&mut present, flags.as_deref().unwrap_or_default());
                flags = Some(present);
            }
            match flags.filter(|flags| !passed.is_empty() || flags.contains(&0)) {
                Some(flags) => append_set_flags(&mut passed, &flags, start as u32),
                None => {
                    for block in blocks(end - start) {
                        self.push_block(
                            evaluator,
                            rest,
                            Base::All(start + block.start..start + block.end).into(),
                            sink,
                        )?;
                    }
                }
            }
            for block in passed.chunks_exact(BLOCK) {
                self.push_block(evaluator, rest, Base::Some(block.to_vec()).into(), sink)?;
            }
            passed.drain(..passed.len() / BLOCK * BLOCK);
        }
        self.push_block(evaluator, rest, Base::Some(passed).into(), sink)
    }

    /// Pushes a block through the steps, and into the sink.
    fn push_block(&self, evaluator: &Evaluator, steps: &[Step], rows: Rows, sink: &mut Sink) -> Result<()> {
        self.stop.check()?;
        let (kind, keys, conditions, rest) = match steps {
            _ if rows.len() == 0 => return Ok(()),
            [] => return sink(evaluator, &rows),
            [Step::Filter(node), rest @ ..] => {
                let mut flags = Some(evaluator.evaluate_condition(*node, &rows)?);
                let rest = evaluator.apply_stored_filters(rest, &rows, &mut flags);
                let indices = find_set_flags(&flags.unwrap_or_default());
                return self.push_block(
                    evaluator,
                    rest,
                    if indices.len() == rows.len() { rows } else { rows.keep(&indices) },
                    sink,
                );
            }
            [Step::Join { kind, keys, conditions }, rest @ ..] => (*kind, keys, conditions, rest),
        };
        let index = &self.indexes[rows.matches.len()];
        let keys = keys.iter().map(|&key| evaluator.evaluate(key, &rows)).collect::<Result<Vec<_>>>()?;
        // `firsts` has each row's first matching build row. `index.groups` exists only if a key has several.
        let mut firsts = index.probe(&keys);
        if !conditions.is_empty() {
            self.drop_unmatched(evaluator, index, conditions, &rows, &mut firsts)?;
        }
        let mut push_joined = |mut rows: Rows, matches: Vec<u32>| {
            rows.matches.push(matches);
            rows.matches.extend(conditions.iter().filter(|step| matches!(step, Step::Join { .. })).map(|_| Vec::new()));
            self.push_block(evaluator, rest, rows, sink)
        };
        match kind {
            JoinKind::Count if !conditions.is_empty() => {
                push_joined(rows, firsts.iter().map(|&first| u32::from(first != NO_ROW)).collect())
            }
            JoinKind::Count => {
                firsts.iter_mut().for_each(|first| {
                    *first = if *first == NO_ROW { 0 } else { index.list_matches(first).len() as u32 }
                });
                push_joined(rows, firsts)
            }
            JoinKind::Inner | JoinKind::Left if index.groups.is_some() => {
                // A probe row may have many matches, so the output is cut into blocks again.
                let mut indices = Vec::with_capacity(BLOCK);
                let mut matches = Vec::with_capacity(BLOCK);
                for (probe_row, first) in
                    (0..).zip(&firsts).filter(|(_, first)| kind == JoinKind::Left || **first != NO_ROW)
                {
                    let mut pending = index.list_matches(first);
                    while !pending.is_empty() {
                        let (now, later) = pending.split_at(pending.len().min(BLOCK - matches.len()));
                        matches.extend_from_slice(now);
                        indices.resize(matches.len(), probe_row);
                        pending = later;
                        if matches.len() == BLOCK {
                            push_joined(
                                rows.keep(&indices),
                                std::mem::replace(&mut matches, Vec::with_capacity(BLOCK)),
                            )?;
                            indices.clear();
                        }
                    }
                }
                push_joined(rows.keep(&indices), matches)
            }
            JoinKind::Left => push_joined(rows, firsts),
            JoinKind::Inner if !has_misses(&firsts) => push_joined(rows, firsts),
            JoinKind::Semi if !has_misses(&firsts) => push_joined(rows, Vec::new()),
            _ => {
                let is_kept = |&first: &u32| u8::from((first == NO_ROW) == (kind == JoinKind::Anti));
                let indices = find_set_flags(&vectorised!(|_| collect_inline(firsts.iter().map(is_kept))));
                push_joined(
                    rows.keep(&indices),
                    if kind == JoinKind::Inner { pick(&firsts, &indices) } else { Vec::new() },
                )
            }
        }
    }

    /// Sets `firsts` to `NO_ROW` for each row that has no match which passes the conditions. Each round tests the next
    /// few matches of the rows that are still undecided, and takes more of them than the round before.
    fn drop_unmatched(
        &self,
        evaluator: &Evaluator,
        index: &Index,
        conditions: &[Step],
        rows: &Rows,
        firsts: &mut [u32],
    ) -> Result<()> {
        let mut is_matched = vec![false; firsts.len()];
        let test_pairs = |origins: Vec<u32>, matches: Vec<u32>, is_matched: &mut [bool]| {
            let is_whole = origins.len() == rows.len() && origins.is_sorted_by(|a, b| a < b);
            let mut pairs = if is_whole { rows.clone() } else { rows.keep(&origins) };
            pairs.matches.push(matches);
            self.push_block(evaluator, conditions, Rows { origins, ..pairs }, &mut |_, passed| {
                passed.origins.iter().for_each(|&row| is_matched[row as usize] = true);
                Ok(())
            })
        };
        let found =
            find_set_flags(&vectorised!(|_| collect_inline(firsts.iter().map(|&first| u8::from(first != NO_ROW)))));
        let list_matches = |row: u32| index.list_matches(&firsts[row as usize]);
        test_pairs(found.clone(), found.iter().map(|&row| list_matches(row)[0]).collect(), &mut is_matched)?;
        let later = found.iter().filter(|&&row| index.groups.is_some() && !is_matched[row as usize]);
        let mut undecided: Vec<_> = later.map(|&row| (row, &list_matches(row)[1..])).collect();
        let mut tries = 2;
        while !undecided.is_empty() {
            for group in undecided.chunks_mut(BLOCK / tries) {
                let (mut origins, mut matches) = (Vec::with_capacity(BLOCK), Vec::with_capacity(BLOCK));
                for (row, untried) in group {
                    matches.extend_from_slice(untried.split_off(..untried.len().min(tries)).unwrap_or_default());
                    origins.resize(matches.len(), *row);
                }
                test_pairs(origins, matches, &mut is_matched)?;
            }
            undecided.retain(|(row, untried)| !is_matched[*row as usize] && !untried.is_empty());
            tries = BLOCK.min(2 * tries);
        }
        firsts
            .iter_mut()
            .zip(is_matched)
            .for_each(|(first, is_matched)| *first |= u32::from(is_matched).wrapping_sub(1));
        Ok(())
    }

    /// Materialises the outputs, in batches of about `batch_rows`. Returns each batch's length and columns. It ends
    /// early once it has at least `limit` rows.
    pub fn collect(
        &self,
        outputs: &[Output],
        batch_rows: usize,
        limit: usize,
    ) -> Result<Vec<(usize, Vec<OwnedChunk>)>> {
        // The capacity is generous, because untouched pages cost nothing while growing a column would copy it.
        let rows: usize = self.batches.iter().map(|batch| batch.length).sum();
        let capacity = (rows / self.stride.unwrap_or(1).max(1)).min(batch_rows.min(limit).saturating_add(BLOCK));
        let new_builders =
            || outputs.iter().map(|output| ChunkBuilder::new(output.float, capacity)).collect::<Vec<_>>();
        let mut columns = new_builders();
        let mut batches = Vec::new();
        let mut length = 0;
        let mut total = 0;
        let mut finish_batch = |columns: &mut Vec<ChunkBuilder>, length: usize| {
            batches.push((
                length,
                std::mem::replace(columns, new_builders()).into_iter().map(ChunkBuilder::finish).collect(),
            ));
        };
        let outcome = self.run(&mut |evaluator, rows| {
            for (column, output) in columns.iter_mut().zip(outputs) {
                evaluator.push(output.node, rows, column)?;
            }
            (length, total) = (length + rows.len(), total + rows.len());
            if length >= batch_rows {
                finish_batch(&mut columns, std::mem::take(&mut length));
            }
            // The sink ends the scan early with an error, which is dropped below.
            if total >= limit { Err(crate::Error::Stopped) } else { Ok(()) }
        });
        if total < limit {
            outcome?;
        }
        if length > 0 {
            finish_batch(&mut columns, length);
        }
        Ok(batches)
    }
}
