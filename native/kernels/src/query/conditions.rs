//! Comparisons of a stored column with a constant. They run on the column's own narrow values, many to a vector.

use super::arithmetic::Binary;
use super::evaluate::{Evaluator, Node, Rows};
use super::pipeline::Step;
use crate::simd::collected;
use crate::values::Values;
use crate::vectorised;
use crate::wire::BigInt;

/// The values from `low` to `high`, both included.
fn within(values: Values, low: i128, high: i128) -> Option<Vec<u8>> {
    macro_rules! compared {
        ($own:ident, $type:ty) => {{
            let (low, high) = (low.max(<$type>::MIN.into()), high.min(<$type>::MAX.into()));
            let (low, high) = if low <= high { (low as $type, high as $type) } else { (1, 0) };
            vectorised!(|_| collected($own.iter().map(|&value| u8::from((low <= value) & (value <= high)))))
        }};
    }
    Some(match values {
        Values::U8(own) => compared!(own, u8),
        Values::U16(own) => compared!(own, u16),
        Values::U32(own) => compared!(own, u32),
        Values::I32(own) => compared!(own, i32),
        Values::I64(own) => compared!(own, i64),
        Values::F32(_) | Values::F64(_) => return None,
    })
}

fn keep_both(flags: &mut [u8], others: &[u8]) {
    vectorised!(|_| flags.iter_mut().zip(others).for_each(|(flag, &other)| *flag &= u8::from(other != 0)));
}

impl Evaluator<'_> {
    /// Narrows the flags by those of the first steps that are such comparisons, and gives the other steps.
    pub(super) fn stored_filters<'s>(
        &self,
        mut steps: &'s [Step],
        rows: &Rows,
        flags: &mut Option<Vec<u8>>,
    ) -> &'s [Step] {
        while let [Step::Filter(node), later @ ..] = steps
            && let Some(own) = self.stored_comparison(*node, rows)
        {
            match flags {
                Some(earlier) => keep_both(earlier, &own),
                None => *flags = Some(own),
            }
            steps = later;
        }
        steps
    }

    /// A flag for each row for which the node is true, if it is such a comparison and the rows are consecutive.
    pub(super) fn stored_comparison(&self, node: usize, rows: &Rows) -> Option<Vec<u8>> {
        let Node::Binary(op, a, b) = self.nodes[node] else { return None };
        let (column, constant, is_upper) = match (&self.nodes[a], &self.nodes[b]) {
            (_, &Node::Constant(BigInt(word))) => (a, i128::from(word), true),
            (&Node::Constant(BigInt(word)), _) => (b, i128::from(word), false),
            _ => return None,
        };
        let gap = i128::from(op == Binary::Less);
        let (low, high) = match op {
            Binary::Equal => (constant, constant),
            Binary::Less | Binary::LessOrEqual if is_upper => (i128::MIN, constant - gap),
            Binary::Less | Binary::LessOrEqual => (constant + gap, i128::MAX),
            _ => return None,
        };
        let chunk = self.stored(column, rows)?;
        let mut flags = within(chunk.values, low, high)?;
        keep_both(&mut flags, chunk.valid.unwrap_or_default());
        Some(flags)
    }
}
