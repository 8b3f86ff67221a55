//! Converts GROUP BY. ROLLUP and CUBE become the grouping sets that they stand for.

use crate::converter::{Converter, Outcome};
use crate::syntax::{SqlExpr, SqlFault};
use sqlparser::ast::{Expr, GroupByWithModifier};
use sqlparser::keywords::Keyword;

const MOST_SETS: usize = 4096;

/// Each set lists its keys as indices.
type Sets = Vec<Vec<usize>>;

fn too_many() -> SqlFault {
    SqlFault::limit(format!("the query has more than {MOST_SETS} grouping sets. List those that it needs."))
}

fn roll_up(parts: &Sets) -> Sets {
    (0..=parts.len()).rev().map(|count| parts[..count].concat()).collect()
}

/// Every union of a set from `left` and one from `right`.
fn multiply(left: Sets, right: &Sets) -> Outcome<Sets> {
    if left.len() * right.len() > MOST_SETS {
        return Err(too_many());
    }
    Ok(left.iter().flat_map(|first| right.iter().map(|second| [&first[..], second].concat())).collect())
}

fn cube(parts: &Sets) -> Outcome<Sets> {
    parts.iter().try_fold(vec![vec![]], |sets, part| multiply(sets, &vec![part.clone(), vec![]]))
}

impl Converter<'_> {
    /// Appends the expressions to `keys`, with tuples taken apart, and returns their indices.
    fn add_keys(&self, exprs: &[Expr], keys: &mut Vec<SqlExpr>) -> Outcome<Vec<usize>> {
        let start = keys.len();
        for expr in exprs {
            match expr {
                Expr::Tuple(items) => drop(self.add_keys(items, keys)?),
                _ => keys.push(self.convert_expr(expr)?),
            }
        }
        Ok((start..keys.len()).collect())
    }

    fn list_sets(&self, item: &Expr, keys: &mut Vec<SqlExpr>) -> Outcome<Sets> {
        let (Expr::Rollup(parts) | Expr::Cube(parts) | Expr::GroupingSets(parts)) = item else {
            return Ok(vec![self.add_keys(std::slice::from_ref(item), keys)?]);
        };
        let parts = parts.iter().map(|part| self.add_keys(part, keys)).collect::<Outcome<Sets>>()?;
        match item {
            Expr::Rollup(_) => Ok(roll_up(&parts)),
            Expr::Cube(_) => cube(&parts),
            _ => Ok(parts),
        }
    }

    /// Returns the keys, and their sets unless the grouping is a plain one.
    pub fn convert_groups(
        &self,
        items: &[Expr],
        modifiers: &[GroupByWithModifier],
    ) -> Outcome<(Vec<SqlExpr>, Option<Sets>)> {
        let mut keys = Vec::new();
        let factors = items.iter().map(|item| self.list_sets(item, &mut keys)).collect::<Outcome<Vec<Sets>>>()?;
        let has_sets = items.iter().any(|item| matches!(item, Expr::Rollup(_) | Expr::Cube(_) | Expr::GroupingSets(_)));
        let sets = match modifiers {
            [] if !has_sets => return Ok((keys, None)),
            [] => factors.iter().try_fold(vec![vec![]], multiply)?,
            [GroupByWithModifier::Rollup] if !has_sets => roll_up(&factors.concat()),
            [GroupByWithModifier::Cube] if !has_sets => cube(&factors.concat())?,
            [GroupByWithModifier::GroupingSets(sets)] if !has_sets => self.list_sets(sets, &mut keys)?,
            _ => return self.refuse(Keyword::GROUP, "this WITH after GROUP BY; use ROLLUP, CUBE or GROUPING SETS"),
        };
        Ok((keys, Some(sets)))
    }
}
