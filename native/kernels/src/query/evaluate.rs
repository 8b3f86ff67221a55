//! Expressions, evaluated a block at a time. A block is only row numbers: values are fetched when they are needed.
//!
//! A program is a graph, in which several nodes may use one. Such a node is evaluated once, or twenty steps that each
//! use the one before twice would take a million times as long as one.

use super::arithmetic::{Binary, Unary, Vector};
use crate::builder::ChunkBuilder;
use crate::simd::collected;
use crate::values::{Chunk, NO_ROW, Values, is_run, pick, places_of, take};
use crate::wire::{BigInt, Decode};
use crate::{Result, vectorised};
use std::cell::RefCell;
use std::collections::HashMap;
use std::ops::Range;

/// One operation. Its operands are places in the program's list of nodes.
#[derive(Clone, Debug, Decode)]
pub enum Node {
    /// Of the batch.
    Column {
        index: usize,
        float: bool,
    },
    Null,
    Constant(BigInt),
    /// The row that a join matched, or null.
    Match(usize),
    /// The array's first value is that of the index `first`.
    Lookup {
        array: usize,
        index: usize,
        first: i64,
        float: bool,
    },
    /// Whether a value is in a sorted array.
    Member {
        array: usize,
        value: usize,
    },
    Unary(Unary, usize),
    Binary(Binary, usize, usize),
    /// Each branch sees only its own rows, so the other's cannot make it fail.
    Case(usize, usize, usize),
}

impl Node {
    fn operands(&self) -> Vec<usize> {
        match *self {
            Node::Column { .. } | Node::Null | Node::Constant(_) | Node::Match(_) => vec![],
            Node::Lookup { index: a, .. } | Node::Member { value: a, .. } | Node::Unary(_, a) => vec![a],
            Node::Binary(_, a, b) => vec![a, b],
            Node::Case(a, b, c) => vec![a, b, c],
        }
    }
}

#[derive(Clone)]
pub enum Base {
    All(Range<usize>),
    Some(Vec<u32>),
}

/// The rows of a block: in the batch, and in the table of each join so far. A semi or anti join has none.
#[derive(Clone)]
pub struct Rows {
    pub base: Base,
    pub matches: Vec<Vec<u32>>,
}

impl From<Base> for Rows {
    fn from(base: Base) -> Self {
        Rows { base, matches: Vec::new() }
    }
}

impl Rows {
    pub fn len(&self) -> usize {
        match &self.base {
            Base::All(range) => range.len(),
            Base::Some(rows) => rows.len(),
        }
    }

    pub fn keep(&self, places: &[u32]) -> Rows {
        let base = match &self.base {
            Base::All(range) => places.iter().map(|place| range.start as u32 + place).collect(),
            Base::Some(rows) => pick(rows, places),
        };
        let kept = |rows: &Vec<u32>| if rows.is_empty() { Vec::new() } else { pick(rows, places) };
        Rows { base: Base::Some(base), matches: self.matches.iter().map(kept).collect() }
    }
}

pub struct Evaluator<'a> {
    pub nodes: &'a [Node],
    /// From [`shared_nodes`].
    pub is_shared: &'a [bool],
    pub arrays: &'a [Chunk<'a>],
    pub columns: &'a [Chunk<'a>],
}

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

pub fn has_misses(rows: &[u32]) -> bool {
    vectorised!(|_| {
        let mut largest = 0;
        for &row in rows {
            largest = largest.max(row);
        }
        largest == NO_ROW
    })
}

/// For each node, whether it is computed, rather than stored, and is an operand more than once.
pub fn shared_nodes(nodes: &[Node]) -> Vec<bool> {
    let mut uses = vec![0; nodes.len()];
    for operand in nodes.iter().flat_map(Node::operands) {
        uses[operand] += 1;
    }
    nodes.iter().zip(uses).map(|(node, uses)| uses > 1 && !node.operands().is_empty()).collect()
}

/// Some rows, and what is known about the shared nodes on them. A branch of a `Case` has a scope inside its parent's.
struct Scope<'a> {
    rows: &'a Rows,
    /// The enclosing scope, and where this one's rows are among its own.
    outer: Option<(&'a Scope<'a>, &'a [u32])>,
    known: RefCell<HashMap<usize, Result<Vector>>>,
}

impl Evaluator<'_> {
    pub fn evaluate(&self, node: usize, rows: &Rows) -> Result<Vector> {
        self.compute(node, &Scope { rows, outer: None, known: RefCell::default() })
    }

    fn operand(&self, node: usize, scope: &Scope) -> Result<Vector> {
        if !self.is_shared[node] {
            return self.compute(node, scope);
        }
        if let Some(known) = scope.known.borrow().get(&node) {
            return known.clone();
        }
        // The outer rows serve every branch. If one of those fails, it may be a row that this branch does not take.
        let from_outer = scope.outer.and_then(|(outer, places)| Some(self.operand(node, outer).ok()?.pick(places)));
        let result = from_outer.map_or_else(|| self.compute(node, scope), Ok);
        scope.known.borrow_mut().insert(node, result.clone());
        result
    }

    fn compute(&self, node: usize, scope: &Scope) -> Result<Vector> {
        let rows = scope.rows;
        let length = rows.len();
        Ok(match self.nodes[node] {
            Node::Column { index, float } => self.column(self.columns[index], float, rows),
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
                    let index = self.operand(index, scope)?;
                    let places: Vec<u32> =
                        vectorised!(|_| collected(index.words.iter().map(|&word| word.wrapping_sub(first) as u32)));
                    let mut found = gather(self.arrays[array], float, &places, false);
                    found.restrict(index.valid);
                    found
                }
            },
            Node::Member { array, value } => {
                let (mut vector, Values::I64(sorted)) = (self.operand(value, scope)?, self.arrays[array].values) else {
                    return Err(crate::Error::Argument("a set must be a BigInt64Array".into()));
                };
                vector.words.iter_mut().for_each(|word| *word = i64::from(sorted.binary_search(word).is_ok()));
                vector
            }
            Node::Unary(op, a) => op.apply(self.operand(a, scope)?)?,
            Node::Binary(op, a, b) => op.apply(self.operand(a, scope)?, self.operand(b, scope)?)?,
            Node::Case(condition, then, otherwise) => self.case(condition, [then, otherwise], scope)?,
        })
    }

    /// The node's values as they are stored, if it is a column of integers and the rows are consecutive.
    pub fn stored(&self, node: usize, rows: &Rows) -> Option<Chunk<'_>> {
        let (&Node::Column { index, float: false }, Base::All(range)) = (&self.nodes[node], &rows.base) else {
            return None;
        };
        Some(self.columns[index].slice(range.clone()))
    }

    /// A flag for each row for which the node is true.
    pub fn truths(&self, node: usize, rows: &Rows) -> Result<Vec<u8>> {
        self.stored_comparison(node, rows).map_or_else(|| Ok(self.evaluate(node, rows)?.truths()), Ok)
    }

    /// Adds the node's values to a chunk. Stored ones are not widened on the way.
    pub fn push(&self, node: usize, rows: &Rows, builder: &mut ChunkBuilder) -> Result<()> {
        let picked = match (&self.nodes[node], &rows.base) {
            (&Node::Column { index, .. }, Base::All(range)) => {
                builder.push(self.columns[index].slice(range.clone()));
                return Ok(());
            }
            (&Node::Column { index, .. }, Base::Some(places)) => Some(take(self.columns[index], places)),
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

    /// Lends `read` the values of a node that holds whole numbers, with `null` for each null. Stored ones stay narrow.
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
                Base::Some(places) => read(take(self.columns[index], places).0.view()),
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

    fn column(&self, chunk: Chunk, float: bool, rows: &Rows) -> Vector {
        let range = match &rows.base {
            Base::All(range) => range.clone(),
            Base::Some(rows) => return gather(chunk, float, rows, false),
        };
        let words = chunk.values.words(range.clone(), float);
        Vector { words, valid: chunk.valid.map(|valid| valid[range].to_vec()) }
    }

    /// Whether it is a few operations that each take a whole vector at a time.
    fn is_cheap(&self, node: usize, levels: usize) -> bool {
        use Binary::*;
        let is_quick = match self.nodes[node] {
            Node::Column { .. } | Node::Null | Node::Constant(_) | Node::Match(_) => return true,
            Node::Unary(op, _) => matches!(op, Unary::Not | Unary::IsNull | Unary::ToFloat | Unary::Abs),
            Node::Binary(op, ..) => {
                matches!(op, Add | Subtract | Multiply | AddFloats | SubtractFloats | MultiplyFloats | DivideFloats)
            }
            Node::Lookup { .. } | Node::Member { .. } | Node::Case(..) => false,
        };
        is_quick && levels > 0 && self.nodes[node].operands().iter().all(|&operand| self.is_cheap(operand, levels - 1))
    }

    fn case(&self, condition: usize, branches: [usize; 2], scope: &Scope) -> Result<Vector> {
        let mut flags = match self.stored_comparison(condition, scope.rows) {
            Some(flags) => flags,
            None => self.operand(condition, scope)?.truths(),
        };
        if let [&Node::Constant(BigInt(then)), &Node::Constant(BigInt(otherwise))] =
            branches.map(|branch| &self.nodes[branch])
        {
            let word = |&flag: &u8| otherwise ^ ((then ^ otherwise) & i64::from(flag).wrapping_neg());
            return Ok(Vector { words: vectorised!(|_| collected(flags.iter().map(word))), valid: None });
        }
        // These cost less for all rows than picking some would. If one fails, it may be on a row that it does not take.
        if branches.iter().all(|&branch| self.is_cheap(branch, 3))
            && let (Ok(then), Ok(otherwise)) = (self.operand(branches[0], scope), self.operand(branches[1], scope))
        {
            return Ok(then.or_else(&flags, otherwise));
        }
        let mut result = Vector { words: vec![0; flags.len()], valid: None };
        for branch in branches {
            let places = places_of(&flags);
            if places.len() == flags.len() {
                return self.operand(branch, scope);
            }
            flags.iter_mut().for_each(|flag| *flag ^= 1);
            if places.is_empty() {
                continue;
            }
            let rows = scope.rows.keep(&places);
            let part =
                self.operand(branch, &Scope { rows: &rows, outer: Some((scope, &places)), known: RefCell::default() })?;
            places.iter().zip(part.words).for_each(|(&place, word)| result.words[place as usize] = word);
            if let Some(part) = part.valid {
                let valid = result.valid.get_or_insert_with(|| vec![1; flags.len()]);
                places.iter().zip(part).for_each(|(&place, flag)| valid[place as usize] = flag);
            }
        }
        Ok(result)
    }
}
