//! Evaluates expressions a block at a time.
//!
//! A block is only a set of row numbers ([`Rows`]), and a column's values are fetched when an expression needs them
//! (late materialisation).
//!
//! A program is a DAG, in which a node may be an operand of several others. Such a shared node is evaluated once and
//! cached. Otherwise twenty steps that each use the previous one twice would take a million times as long as one step.
//!
//! A value is a *word*: an `i64` that holds an integer, or a float's bits where `float` is set. A `Vector` is a block
//! of words with their null flags. `NO_ROW`, the largest `u32`, stands for a join that found no match.

use super::arithmetic::{Binary, Unary, Vector};
use super::sets::Set;
use crate::builder::ChunkBuilder;
use crate::simd::collect_inline;
use crate::values::{Chunk, NO_ROW, Values, find_set_flags, is_run, pick, take};
use crate::wire::{BigInt, Decode};
use crate::{Result, vectorised};
use std::cell::RefCell;
use std::collections::HashMap;
use std::ops::Range;

/// One operation of a program. Its operands are indices into the program's list of nodes.
#[derive(Clone, Debug, Decode)]
pub enum Node {
    /// A column of the scanned batch.
    Column {
        index: usize,
        float: bool,
    },
    /// The row's number in the scanned table.
    Row,
    Null,
    Constant(BigInt),
    /// The build-side row that the nth join matched, or null.
    Match(usize),
    /// `arrays[array][value - first]`, where the node `index` computes the value. It reads a joined column or a look-up
    /// table.
    Lookup {
        array: usize,
        index: usize,
        first: i64,
        float: bool,
    },
    /// Whether the node `value` is in the sorted array `arrays[array]`.
    Member {
        array: usize,
        value: usize,
    },
    Unary(Unary, usize),
    Binary(Binary, usize, usize),
    /// A condition and two branches. A branch fails only for rows that take it, so `CASE` can guard against an
    /// overflow.
    Case(usize, usize, usize),
}

impl Node {
    fn operands(&self) -> Vec<usize> {
        match *self {
            Node::Column { .. } | Node::Row | Node::Null | Node::Constant(_) | Node::Match(_) => vec![],
            Node::Lookup { index: a, .. } | Node::Member { value: a, .. } | Node::Unary(_, a) => vec![a],
            Node::Binary(_, a, b) => vec![a, b],
            Node::Case(a, b, c) => vec![a, b, c],
        }
    }
}

/// The rows of the scanned batch that a block has: a range, or a selection vector.
#[derive(Clone)]
pub enum Base {
    All(Range<usize>),
    Some(Vec<u32>),
}

/// The rows of a block.
#[derive(Clone)]
pub struct Rows {
    pub base: Base,
    /// For each join so far, the build-side row of each row, or `NO_ROW`. A semi or anti join has an empty vector.
    pub matches: Vec<Vec<u32>>,
    /// While a join's conditions are tested, the index of each pair's probe row in its block. Otherwise empty.
    pub origins: Vec<u32>,
}

impl From<Base> for Rows {
    fn from(base: Base) -> Self {
        Rows { base, matches: Vec::new(), origins: Vec::new() }
    }
}

impl Rows {
    pub fn len(&self) -> usize {
        match &self.base {
            Base::All(range) => range.len(),
            Base::Some(rows) => rows.len(),
        }
    }

    /// Selects the rows at these indices of the block.
    pub fn keep(&self, indices: &[u32]) -> Rows {
        let base = match &self.base {
            Base::All(range) => indices.iter().map(|position| range.start as u32 + position).collect(),
            Base::Some(rows) => pick(rows, indices),
        };
        let kept = |rows: &Vec<u32>| if rows.is_empty() { Vec::new() } else { pick(rows, indices) };
        Rows { base: Base::Some(base), matches: self.matches.iter().map(kept).collect(), origins: kept(&self.origins) }
    }
}

pub struct Evaluator<'a> {
    pub nodes: &'a [Node],
    /// The result of [`find_shared_nodes`].
    pub is_shared: &'a [bool],
    /// For each node, its set if it is a `Member`.
    pub sets: &'a [Option<Set<'a>>],
    /// The number of the batch's first row.
    pub first_row: i64,
    /// Joined columns and look-up tables.
    pub arrays: &'a [Chunk<'a>],
    /// The columns of the scanned batch.
    pub columns: &'a [Chunk<'a>],
}

/// Gathers rows of a chunk as words. If `may_miss`, a `NO_ROW` among them gives null.
fn gather(chunk: Chunk, float: bool, rows: &[u32], may_miss: bool) -> Vector {
    let words = match vectorised!(|_| is_run(rows)) {
        true => vec![chunk.values.words_at(&rows[..1], float)[0]; rows.len()],
        false => chunk.values.words_at(rows, float),
    };
    let valid = match chunk.valid {
        Some(valid) => Some(rows.iter().map(|&row| valid.get(row as usize).copied().unwrap_or(0)).collect()),
        None => (may_miss && has_misses(rows)).then(|| rows.iter().map(|&row| u8::from(row != NO_ROW)).collect()),
    };
    Vector { words, valid }
}

/// Whether any row is `NO_ROW`.
pub fn has_misses(rows: &[u32]) -> bool {
    vectorised!(|_| {
        let mut largest = 0;
        for &row in rows {
            largest = largest.max(row);
        }
        largest == NO_ROW
    })
}

/// For each node, whether it is worth caching: it has operands, and is itself an operand more than once.
pub fn find_shared_nodes(nodes: &[Node]) -> Vec<bool> {
    let mut uses = vec![0; nodes.len()];
    for operand in nodes.iter().flat_map(Node::operands) {
        uses[operand] += 1;
    }
    nodes.iter().zip(uses).map(|(node, uses)| uses > 1 && !node.operands().is_empty()).collect()
}

/// A set of rows, with the cached values of shared nodes on them. Each branch of a `Case` has a nested scope.
struct Scope<'a> {
    rows: &'a Rows,
    /// The enclosing scope, and the indices of this scope's rows in it.
    outer: Option<(&'a Scope<'a>, &'a [u32])>,
    cache: RefCell<HashMap<usize, Result<Vector>>>,
}

impl Evaluator<'_> {
    pub fn evaluate(&self, node: usize, rows: &Rows) -> Result<Vector> {
        self.compute(node, &Scope { rows, outer: None, cache: RefCell::default() })
    }

    /// Evaluates a node, through the cache if it is shared.
    fn evaluate_operand(&self, node: usize, scope: &Scope) -> Result<Vector> {
        if !self.is_shared[node] {
            return self.compute(node, scope);
        }
        if let Some(cached) = scope.cache.borrow().get(&node) {
            return cached.clone();
        }
        // A value that is computed in the outer scope serves both branches. If that fails, the failing row may not be
        // in this branch, so the node is computed again on this scope's rows alone.
        let from_outer =
            scope.outer.and_then(|(outer, indices)| Some(self.evaluate_operand(node, outer).ok()?.pick(indices)));
        let result = from_outer.map_or_else(|| self.compute(node, scope), Ok);
        scope.cache.borrow_mut().insert(node, result.clone());
        result
    }

    /// Evaluates a node without looking for it in the cache. Its operands do go through the cache.
    fn compute(&self, node: usize, scope: &Scope) -> Result<Vector> {
        let rows = scope.rows;
        let length = rows.len();
        Ok(match self.nodes[node] {
            Node::Column { index, float } => self.read_column(self.columns[index], float, rows),
            Node::Row => {
                let words = match &rows.base {
                    Base::All(range) => range.clone().map(|row| self.first_row + row as i64).collect(),
                    Base::Some(rows) => rows.iter().map(|&row| self.first_row + i64::from(row)).collect(),
                };
                Vector { words, valid: None }
            }
            Node::Null => Vector { words: vec![0; length], valid: Some(vec![0; length]) },
            Node::Constant(BigInt(word)) => Vector { words: vec![word; length], valid: None },
            Node::Match(join) => {
                let matches = &rows.matches[join];
                let valid = has_misses(matches).then(|| matches.iter().map(|&row| u8::from(row != NO_ROW)).collect());
                Vector { words: Values::U32(matches).to_ints(), valid }
            }
            Node::Lookup { array, index, first, float } => match self.nodes[index] {
                Node::Match(join) if first == 0 => gather(self.arrays[array], float, &rows.matches[join], true),
                _ => {
                    let index = self.evaluate_operand(index, scope)?;
                    let indices: Vec<u32> = vectorised!(|_| collect_inline(
                        index.words.iter().map(|&word| word.wrapping_sub(first) as u32)
                    ));
                    let mut looked_up = gather(self.arrays[array], float, &indices, false);
                    looked_up.restrict(index.valid);
                    looked_up
                }
            },
            Node::Member { value, .. } => {
                let vector = self.evaluate_operand(value, scope)?;
                let flags = self.sets[node].as_ref().expect("a test of IN has a set").flag(Values::I64(&vector.words));
                Vector { words: Values::U8(&flags).to_ints(), ..vector }
            }
            Node::Unary(op, a) => op.apply(self.evaluate_operand(a, scope)?)?,
            Node::Binary(op, a, b) => op.apply(self.evaluate_operand(a, scope)?, self.evaluate_operand(b, scope)?)?,
            Node::Case(condition, then, otherwise) => self.evaluate_case(condition, [then, otherwise], scope)?,
        })
    }

    /// Borrows a node's values as they are stored, if the node is an integer column and the rows are consecutive.
    pub fn borrow_stored(&self, node: usize, rows: &Rows) -> Option<Chunk<'_>> {
        let (&Node::Column { index, float: false }, Base::All(range)) = (&self.nodes[node], &rows.base) else {
            return None;
        };
        Some(self.columns[index].slice(range.clone()))
    }

    /// Returns a flag for each row where the node is true.
    pub fn evaluate_condition(&self, node: usize, rows: &Rows) -> Result<Vec<u8>> {
        self.compare_stored(node, rows).map_or_else(|| Ok(self.evaluate(node, rows)?.to_flags()), Ok)
    }

    /// Appends the node's values to a chunk. Stored columns are copied without being widened.
    pub fn push(&self, node: usize, rows: &Rows, builder: &mut ChunkBuilder) -> Result<()> {
        let picked = match (&self.nodes[node], &rows.base) {
            (&Node::Column { index, .. }, Base::All(range)) => {
                builder.push(self.columns[index].slice(range.clone()));
                return Ok(());
            }
            (&Node::Column { index, .. }, Base::Some(indices)) => Some(take(self.columns[index], indices)),
            (&Node::Lookup { array, index, first: 0, .. }, _) => match self.nodes[index] {
                Node::Match(join) if !has_misses(&rows.matches[join]) => {
                    Some(take(self.arrays[array], &rows.matches[join]))
                }
                _ => None,
            },
            _ => None,
        };
        if let Some((values, valid)) = picked {
            builder.push(Chunk { values: values.view(), valid: valid.as_deref() });
        } else {
            let mut vector = self.evaluate(node, rows)?;
            vector.zero_nulls();
            builder.push_words(&vector.words, vector.valid.as_deref());
        }
        Ok(())
    }

    /// Calls `read` with the values of a node that holds whole numbers, with `null` in place of nulls. Stored columns
    /// are not widened.
    pub fn with_integers(
        &self,
        node: usize,
        is_float: bool,
        null: i64,
        rows: &Rows,
        read: impl FnOnce(Values),
    ) -> Result<()> {
        match (&self.nodes[node], &rows.base) {
            (&Node::Unary(Unary::ToFloat, inner), _) if is_float => {
                return self.with_integers(inner, false, null, rows, read);
            }
            (&Node::Column { index, .. }, base) if self.columns[index].valid.is_none() => match base {
                Base::All(range) => read(self.columns[index].values.slice(range.clone())),
                Base::Some(indices) => read(take(self.columns[index], indices).0.view()),
            },
            _ => {
                let mut vector = self.evaluate(node, rows)?;
                if is_float {
                    vector.whole_floats_to_ints();
                }
                vector.fill_nulls(null);
                read(Values::I64(&vector.words));
            }
        }
        Ok(())
    }

    fn read_column(&self, chunk: Chunk, float: bool, rows: &Rows) -> Vector {
        let range = match &rows.base {
            Base::All(range) => range.clone(),
            Base::Some(rows) => return gather(chunk, float, rows, false),
        };
        let words = chunk.values.words(range.clone(), float);
        Vector { words, valid: chunk.valid.map(|valid| valid[range].to_vec()) }
    }

    /// Whether the node is at most `levels` deep, and has only operations that vectorise.
    fn is_cheap(&self, node: usize, levels: usize) -> bool {
        use Binary::*;
        let is_quick = match self.nodes[node] {
            Node::Column { .. } | Node::Row | Node::Null | Node::Constant(_) | Node::Match(_) => return true,
            Node::Unary(op, _) => matches!(op, Unary::Not | Unary::IsNull | Unary::ToFloat | Unary::Abs),
            Node::Binary(op, ..) => {
                matches!(op, Add | Subtract | Multiply | AddFloats | SubtractFloats | MultiplyFloats | DivideFloats)
            }
            Node::Lookup { .. } | Node::Member { .. } | Node::Case(..) => false,
        };
        is_quick && levels > 0 && self.nodes[node].operands().iter().all(|&operand| self.is_cheap(operand, levels - 1))
    }

    /// Evaluates a `Case`. `branches` has the node for rows where the condition is true, and then that for the others.
    fn evaluate_case(&self, condition: usize, branches: [usize; 2], scope: &Scope) -> Result<Vector> {
        // `compare_stored` is a fast path for a condition that compares an integer column with a constant.
        let mut flags = match self.compare_stored(condition, scope.rows) {
            Some(flags) => flags,
            None => self.evaluate_operand(condition, scope)?.to_flags(),
        };
        if let [&Node::Constant(BigInt(then)), &Node::Constant(BigInt(otherwise))] =
            branches.map(|branch| &self.nodes[branch])
        {
            let word = |&flag: &u8| otherwise ^ ((then ^ otherwise) & i64::from(flag).wrapping_neg());
            return Ok(Vector { words: vectorised!(|_| collect_inline(flags.iter().map(word))), valid: None });
        }
        // For cheap branches, computing both on all rows beats selecting rows. If either fails, the failing row may not
        // take that branch, so the general way below decides.
        if branches.iter().all(|&branch| self.is_cheap(branch, 3))
            && let (Ok(then), Ok(otherwise)) =
                (self.evaluate_operand(branches[0], scope), self.evaluate_operand(branches[1], scope))
        {
            return Ok(then.blend(&flags, otherwise));
        }
        let mut result = Vector { words: vec![0; flags.len()], valid: None };
        for branch in branches {
            let indices = find_set_flags(&flags);
            if indices.len() == flags.len() {
                return self.evaluate_operand(branch, scope);
            }
            flags.iter_mut().for_each(|flag| *flag ^= 1);
            if indices.is_empty() {
                continue;
            }
            let rows = scope.rows.keep(&indices);
            let part = self.evaluate_operand(
                branch,
                &Scope { rows: &rows, outer: Some((scope, &indices)), cache: RefCell::default() },
            )?;
            indices.iter().zip(part.words).for_each(|(&position, word)| result.words[position as usize] = word);
            if let Some(part) = part.valid {
                let valid = result.valid.get_or_insert_with(|| vec![1; flags.len()]);
                indices.iter().zip(part).for_each(|(&position, flag)| valid[position as usize] = flag);
            }
        }
        Ok(result)
    }
}
