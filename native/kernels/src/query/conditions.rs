//! A fast path for filters that compare a stored column with constants, and for AND and OR of those.
//!
//! The comparison runs on the column's narrow values without widening them, so one vector instruction tests up to 64
//! rows.
//!
//! A *flag* is a byte for each row, which is 1 if the row passes. A *node* is the index of an expression in the
//! program.

use super::arithmetic::{Binary, Unary, to_order};
use super::evaluate::{Base, Evaluator, Node, Rows};
use super::pipeline::Step;
use crate::simd::collect_inline;
use crate::values::Values;
use crate::vectorised;
use crate::wire::BigInt;

/// Returns a flag for each value in `low..=high`, or `None` for a column of floats.
fn flag_in_range(values: Values, low: i128, high: i128) -> Option<Vec<u8>> {
    macro_rules! compare_as {
        ($typed:ident, $type:ty) => {{
            let (low, high) = (low.max(<$type>::MIN.into()), high.min(<$type>::MAX.into()));
            let (low, high) = if low <= high { (low as $type, high as $type) } else { (1, 0) };
            vectorised!(|_| collect_inline($typed.iter().map(|&value| u8::from((low <= value) & (value <= high)))))
        }};
    }
    Some(match values {
        Values::U8(typed) => compare_as!(typed, u8),
        Values::U16(typed) => compare_as!(typed, u16),
        Values::U32(typed) => compare_as!(typed, u32),
        Values::I32(typed) => compare_as!(typed, i32),
        Values::I64(typed) => compare_as!(typed, i64),
        Values::F32(_) | Values::F64(_) => return None,
    })
}

/// The same for floats, whose bounds are those of their sort keys. Returns `None` for a column in another storage.
fn flag_floats_in_range(values: Values, low: i128, high: i128) -> Option<Vec<u8>> {
    let Values::F64(floats) = values else { return None };
    let (low, high) = (i64::try_from(low.max(i64::MIN.into())).ok()?, i64::try_from(high.min(i64::MAX.into())).ok()?);
    let is_inside = |&value: &f64| u8::from((low <= to_order(value)) & (to_order(value) <= high));
    Some(vectorised!(|_| collect_inline(floats.iter().map(is_inside))))
}

pub(super) fn and_flags(flags: &mut [u8], others: &[u8]) {
    vectorised!(|_| flags.iter_mut().zip(others).for_each(|(flag, &other)| *flag &= u8::from(other != 0)));
}

impl Evaluator<'_> {
    /// Applies the leading steps that are such comparisons, by ANDing their results into `flags`. Returns the remaining
    /// steps.
    pub(super) fn apply_stored_filters<'s>(
        &self,
        mut steps: &'s [Step],
        rows: &Rows,
        flags: &mut Option<Vec<u8>>,
    ) -> &'s [Step] {
        while let [Step::Filter(node), later @ ..] = steps
            && let Some(passed) = self.compare_stored(*node, rows)
        {
            match flags {
                Some(earlier) => and_flags(earlier, &passed),
                None => *flags = Some(passed),
            }
            steps = later;
        }
        steps
    }

    /// Returns a flag for each row where the node is true. Returns `None` unless the node is such a comparison and the
    /// rows are consecutive.
    pub(super) fn compare_stored(&self, node: usize, rows: &Rows) -> Option<Vec<u8>> {
        let (op, a, b) = match self.nodes[node] {
            Node::Member { value, .. } => {
                let chunk = self.borrow_stored(value, rows)?;
                let mut flags = self.sets[node].as_ref()?.flag(chunk.values);
                and_flags(&mut flags, chunk.valid.unwrap_or_default());
                return Some(flags);
            }
            // Shared operands could make the recursion exponential.
            Node::Binary(op @ (Binary::And | Binary::Or), a, b) if !self.is_shared[a] && !self.is_shared[b] => {
                let (mut flags, others) = (self.compare_stored(a, rows)?, self.compare_stored(b, rows)?);
                match op {
                    Binary::And => and_flags(&mut flags, &others),
                    _ => vectorised!(|_| flags.iter_mut().zip(&others).for_each(|(flag, other)| *flag |= other)),
                }
                return Some(flags);
            }
            Node::Binary(op, a, b) => (op, a, b),
            _ => return None,
        };
        let (column, constant, is_upper_bound) = match (&self.nodes[a], &self.nodes[b]) {
            (_, &Node::Constant(BigInt(word))) => (a, i128::from(word), true),
            (&Node::Constant(BigInt(word)), _) => (b, i128::from(word), false),
            _ => return None,
        };
        let strictness = i128::from(op == Binary::Less);
        let (low, high) = match op {
            Binary::Equal => (constant, constant),
            Binary::Less | Binary::LessOrEqual if is_upper_bound => (i128::MIN, constant - strictness),
            Binary::Less | Binary::LessOrEqual => (constant + strictness, i128::MAX),
            _ => return None,
        };
        let (chunk, mut flags) = match self.nodes[column] {
            Node::Unary(Unary::ToOrder, floats) => {
                let (&Node::Column { index, .. }, Base::All(range)) = (&self.nodes[floats], &rows.base) else {
                    return None;
                };
                let chunk = self.columns[index].slice(range.clone());
                (chunk, flag_floats_in_range(chunk.values, low, high)?)
            }
            _ => self
                .borrow_stored(column, rows)
                .and_then(|chunk| Some((chunk, flag_in_range(chunk.values, low, high)?)))?,
        };
        and_flags(&mut flags, chunk.valid.unwrap_or_default());
        Some(flags)
    }
}
