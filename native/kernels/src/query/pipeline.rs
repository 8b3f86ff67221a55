//! Scan, filter and probe, a block at a time. The joined table never exists: a sink takes each block as it comes.

use super::arithmetic::Vector;
use super::evaluate::{Base, Evaluator, Node, Rows, has_misses, shared_nodes};
use super::join::Index;
use crate::simd::collected;
use crate::values::{BLOCK, Chunk, NO_ROW, OwnedChunk, blocks, pick, places_of};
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
    #[wire(skip)]
    pub stop: Stop<'a>,
}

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
            for block in blocks(batch.length) {
                self.pass(&evaluator, &self.program.steps, Rows { base: Base::All(block), matches: Vec::new() }, sink)?;
            }
        }
        Ok(())
    }

    fn pass(&self, evaluator: &Evaluator, steps: &[Step], rows: Rows, sink: &mut Sink) -> Result<()> {
        self.stop.check()?;
        let (kind, keys, rest) = match steps {
            _ if rows.len() == 0 => return Ok(()),
            [] => return sink(evaluator, &rows),
            [Step::Filter(node), rest @ ..] => {
                let places = places_of(&evaluator.evaluate(*node, &rows)?.truths());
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
                let mut places = Vec::new();
                let mut matches = Vec::new();
                for (place, first) in
                    firsts.iter().enumerate().filter(|(_, first)| kind == JoinKind::Left || **first != NO_ROW)
                {
                    for &row in index.all_of(first) {
                        places.push(place as u32);
                        matches.push(row);
                        if places.len() == BLOCK {
                            pass_on(rows.keep(&std::mem::take(&mut places)), std::mem::take(&mut matches))?;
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
        let mut columns: Vec<_> = outputs.iter().map(|_| Vector { words: Vec::new(), valid: None }).collect();
        let mut batches = Vec::new();
        let mut length = 0;
        let mut total = 0;
        let mut close = |columns: &mut Vec<Vector>, length: usize| {
            let chunks = columns.iter_mut().zip(outputs).map(|(column, output)| {
                column.zero_nulls();
                let chunk = OwnedChunk::from_words(&column.words, output.float, column.valid.take());
                column.words.clear();
                chunk
            });
            batches.push((length, chunks.collect()));
        };
        let outcome = self.run(&mut |evaluator, rows| {
            for (column, output) in columns.iter_mut().zip(outputs) {
                let part = evaluator.evaluate(output.node, rows)?;
                if part.valid.is_some() || column.valid.is_some() {
                    let valid = column.valid.get_or_insert_with(|| vec![1; length]);
                    valid.extend(part.valid.unwrap_or_else(|| vec![1; rows.len()]));
                }
                column.words.extend(part.words);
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
