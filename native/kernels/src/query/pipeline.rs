//! Scan, filter and probe, a block at a time. The joined table never exists: a sink takes each block as it comes.

use super::evaluate::{Base, Evaluator, Node, Rows, has_misses, shared_nodes};
use super::join::Index;
use crate::builder::ChunkBuilder;
use crate::simd::collected;
use crate::values::{BLOCK, Chunk, NO_ROW, OwnedChunk, blocks, pick, places_of, push_places};
use crate::wire::Decode;
use crate::{Result, Stop, vectorised};

#[derive(Clone, Copy, Debug, PartialEq, Decode)]
pub enum JoinKind {
    Inner,
    Left,
    Semi,
    Anti,
    /// Adds no rows. Its "match" is the count of matching rows.
    Count,
}

#[derive(Clone, Debug, Decode)]
pub enum Step {
    Filter(usize),
    /// The nth join probes the nth index.
    Join {
        kind: JoinKind,
        keys: Vec<usize>,
    },
}

#[derive(Clone, Debug, Decode)]
pub struct Program {
    pub nodes: Vec<Node>,
    pub steps: Vec<Step>,
}

#[derive(Clone, Copy, Debug, Decode)]
pub struct Output {
    pub node: usize,
    pub float: bool,
}

#[derive(Decode)]
pub struct Batch<'a> {
    pub length: usize,
    pub columns: Vec<Chunk<'a>>,
}

#[derive(Decode)]
pub struct Pipeline<'a> {
    pub program: Program,
    /// Joined columns and look-up tables.
    pub arrays: Vec<Chunk<'a>>,
    pub indexes: Vec<Index<'a>>,
    pub batches: Vec<Batch<'a>>,
    /// Takes only every nth row, as a sample.
    pub stride: Option<usize>,
    #[wire(skip)]
    pub stop: Stop<'a>,
}

const STRETCH: usize = 8 * BLOCK;

type Sink<'s> = dyn FnMut(&Evaluator, &Rows) -> Result<()> + 's;

impl Pipeline<'_> {
    pub(super) fn run(&self, sink: &mut Sink) -> Result<()> {
        let is_shared = shared_nodes(&self.program.nodes);
        for batch in &self.batches {
            let evaluator = Evaluator {
                nodes: &self.program.nodes,
                is_shared: &is_shared,
                arrays: &self.arrays,
                columns: &batch.columns,
            };
            match self.stride {
                Some(stride @ 2..) => blocks(batch.length.div_ceil(stride)).try_for_each(|block| {
                    let base = Base::Some(block.map(|row| (row * stride) as u32).collect());
                    self.pass(&evaluator, &self.program.steps, base.into(), sink)
                })?,
                _ => self.scan(&evaluator, batch.length, sink)?,
            }
        }
        Ok(())
    }

    /// The first filters often compare stored values. Those run over longer stretches, and fill blocks with what passes.
    fn scan(&self, evaluator: &Evaluator, length: usize, sink: &mut Sink) -> Result<()> {
        let mut rest = &self.program.steps[..];
        let mut passed = Vec::new();
        for start in (0..length).step_by(STRETCH) {
            self.stop.check()?;
            let end = length.min(start + STRETCH);
            let mut flags = None;
            rest = evaluator.stored_filters(&self.program.steps, &Base::All(start..end).into(), &mut flags);
            match flags.filter(|flags| !passed.is_empty() || flags.contains(&0)) {
                Some(flags) => push_places(&mut passed, &flags, start as u32),
                None => {
                    for block in blocks(end - start) {
                        self.pass(evaluator, rest, Base::All(start + block.start..start + block.end).into(), sink)?;
                    }
                }
            }
            for block in passed.chunks_exact(BLOCK) {
                self.pass(evaluator, rest, Base::Some(block.to_vec()).into(), sink)?;
            }
            passed.drain(..passed.len() / BLOCK * BLOCK);
        }
        self.pass(evaluator, rest, Base::Some(passed).into(), sink)
    }

    fn pass(&self, evaluator: &Evaluator, steps: &[Step], rows: Rows, sink: &mut Sink) -> Result<()> {
        self.stop.check()?;
        let (kind, keys, rest) = match steps {
            _ if rows.len() == 0 => return Ok(()),
            [] => return sink(evaluator, &rows),
            [Step::Filter(node), rest @ ..] => {
                let mut flags = Some(evaluator.truths(*node, &rows)?);
                let rest = evaluator.stored_filters(rest, &rows, &mut flags);
                let places = places_of(&flags.unwrap_or_default());
                return self.pass(
                    evaluator,
                    rest,
                    if places.len() == rows.len() { rows } else { rows.keep(&places) },
                    sink,
                );
            }
            [Step::Join { kind, keys }, rest @ ..] => (*kind, keys, rest),
        };
        let index = &self.indexes[rows.matches.len()];
        let keys = keys.iter().map(|&key| evaluator.evaluate(key, &rows)).collect::<Result<Vec<_>>>()?;
        let mut firsts = index.probe(&keys);
        let mut pass_on = |mut rows: Rows, matches: Vec<u32>| {
            rows.matches.push(matches);
            self.pass(evaluator, rest, rows, sink)
        };
        match kind {
            JoinKind::Count => {
                firsts
                    .iter_mut()
                    .for_each(|first| *first = if *first == NO_ROW { 0 } else { index.all_of(first).len() as u32 });
                pass_on(rows, firsts)
            }
            JoinKind::Inner | JoinKind::Left if index.groups.is_some() => {
                let mut places = Vec::with_capacity(BLOCK);
                let mut matches = Vec::with_capacity(BLOCK);
                for (place, first) in
                    (0..).zip(&firsts).filter(|(_, first)| kind == JoinKind::Left || **first != NO_ROW)
                {
                    let mut pending = index.all_of(first);
                    while !pending.is_empty() {
                        let (now, later) = pending.split_at(pending.len().min(BLOCK - matches.len()));
                        matches.extend_from_slice(now);
                        places.resize(matches.len(), place);
                        pending = later;
                        if matches.len() == BLOCK {
                            pass_on(rows.keep(&places), std::mem::replace(&mut matches, Vec::with_capacity(BLOCK)))?;
                            places.clear();
                        }
                    }
                }
                pass_on(rows.keep(&places), matches)
            }
            JoinKind::Left => pass_on(rows, firsts),
            JoinKind::Inner if !has_misses(&firsts) => pass_on(rows, firsts),
            JoinKind::Semi if !has_misses(&firsts) => pass_on(rows, Vec::new()),
            _ => {
                let is_kept = |&first: &u32| u8::from((first == NO_ROW) == (kind == JoinKind::Anti));
                let places = places_of(&vectorised!(|_| collected(firsts.iter().map(is_kept))));
                pass_on(rows.keep(&places), if kind == JoinKind::Inner { pick(&firsts, &places) } else { Vec::new() })
            }
        }
    }

    /// The outputs of the rows that pass, in batches of about `batch_rows`. It ends early once it has `most`.
    pub fn collect(&self, outputs: &[Output], batch_rows: usize, most: usize) -> Result<Vec<(usize, Vec<OwnedChunk>)>> {
        // Pages that stay unused cost nothing, and growing a column would copy it.
        let rows: usize = self.batches.iter().map(|batch| batch.length).sum();
        let capacity = (rows / self.stride.unwrap_or(1).max(1)).min(batch_rows.min(most).saturating_add(BLOCK));
        let fresh = || outputs.iter().map(|output| ChunkBuilder::new(output.float, capacity)).collect::<Vec<_>>();
        let mut columns = fresh();
        let mut batches = Vec::new();
        let mut length = 0;
        let mut total = 0;
        let mut close = |columns: &mut Vec<ChunkBuilder>, length: usize| {
            batches.push((length, std::mem::replace(columns, fresh()).into_iter().map(ChunkBuilder::finish).collect()));
        };
        let outcome = self.run(&mut |evaluator, rows| {
            for (column, output) in columns.iter_mut().zip(outputs) {
                evaluator.push(output.node, rows, column)?;
            }
            (length, total) = (length + rows.len(), total + rows.len());
            if length >= batch_rows {
                close(&mut columns, std::mem::take(&mut length));
            }
            if total >= most { Err(crate::Error::Stopped) } else { Ok(()) }
        });
        if total < most {
            outcome?;
        }
        if length > 0 {
            close(&mut columns, length);
        }
        Ok(batches)
    }
}
