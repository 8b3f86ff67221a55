//! The FROM clause: tables, subqueries, joins and lateral views.

use crate::calls::object_name;
use crate::reader::{Outcome, Reader, place_of, unsupported};
use crate::syntax::{SqlAlias, SqlJoin, SqlJoinType, SqlLateralView, SqlSource};
use sqlparser::ast::{
    Join, JoinConstraint, JoinOperator, LateralView, Spanned, TableAlias, TableFactor, TableWithJoins,
};
use sqlparser::keywords::Keyword;

pub fn alias(alias: &TableAlias) -> SqlAlias {
    let columns = alias.columns.iter().map(|column| column.name.value.clone()).collect();
    SqlAlias { name: alias.name.value.clone(), columns }
}

impl Reader<'_> {
    /// The source as a cross join with what stands before it.
    fn source(&self, factor: &TableFactor) -> Outcome<SqlJoin> {
        let (source, named) = match factor {
            TableFactor::Table { sample: Some(_), .. } | TableFactor::Derived { sample: Some(_), .. } => {
                return self.refuse(Keyword::TABLESAMPLE, "TABLESAMPLE; use WHERE rand() < 0.1");
            }
            TableFactor::Table { with_ordinality: true, .. } | TableFactor::Function { with_ordinality: true, .. } => {
                return self.refuse(Keyword::ORDINALITY, "WITH ORDINALITY; use posexplode");
            }
            TableFactor::Table { name, alias, args: None, with_hints, .. } if with_hints.is_empty() => {
                (SqlSource::Table { name: object_name(name), place: place_of(name.span()) }, alias)
            }
            TableFactor::Table { name, alias, args: Some(given), .. } => {
                (SqlSource::Generator { call: Box::new(self.named_call(name, &given.args)?) }, alias)
            }
            TableFactor::Function { name, args, alias, .. } => {
                (SqlSource::Generator { call: Box::new(self.named_call(name, args)?) }, alias)
            }
            TableFactor::Derived { lateral: true, .. } => return self.refuse(Keyword::LATERAL, "a LATERAL subquery"),
            TableFactor::Derived { subquery, alias, .. } => {
                (SqlSource::Query { query: Box::new(self.query(subquery)?) }, alias)
            }
            TableFactor::NestedJoin { table_with_joins, alias } => (
                SqlSource::Joins { joins: self.in_query(|| self.joins(std::slice::from_ref(table_with_joins)))? },
                alias,
            ),
            TableFactor::Pivot { .. } => return self.refuse(Keyword::PIVOT, "PIVOT; use aggregates with FILTER"),
            TableFactor::Unpivot { .. } => return self.refuse(Keyword::UNPIVOT, "UNPIVOT; use UNION ALL"),
            other => return Err(unsupported(format!("the source {other}"), other.span())),
        };
        let alias = named.as_ref().map(alias);
        Ok(SqlJoin { source, alias, how: SqlJoinType::Inner, on: None, using: Vec::new(), is_natural: false })
    }

    fn join(&self, join: &Join) -> Outcome<SqlJoin> {
        let (how, constraint) = match &join.join_operator {
            JoinOperator::Join(on) | JoinOperator::Inner(on) | JoinOperator::CrossJoin(on) => (SqlJoinType::Inner, on),
            JoinOperator::Left(on) | JoinOperator::LeftOuter(on) => (SqlJoinType::Left, on),
            JoinOperator::Right(on) | JoinOperator::RightOuter(on) => (SqlJoinType::Right, on),
            JoinOperator::FullOuter(on) => (SqlJoinType::Full, on),
            JoinOperator::Semi(on) | JoinOperator::LeftSemi(on) => (SqlJoinType::Semi, on),
            JoinOperator::Anti(on) | JoinOperator::LeftAnti(on) => (SqlJoinType::Anti, on),
            _ => return Err(unsupported(join.to_string().trim(), join.relation.span())),
        };
        let plain = SqlJoin { how, ..self.source(&join.relation)? };
        Ok(match constraint {
            JoinConstraint::On(condition) => SqlJoin { on: Some(self.expr(condition)?), ..plain },
            JoinConstraint::Using(names) => SqlJoin { using: names.iter().map(object_name).collect(), ..plain },
            JoinConstraint::UsingAlias(_, name) => return Err(unsupported("an alias after USING", name.span)),
            JoinConstraint::Natural => SqlJoin { is_natural: true, ..plain },
            JoinConstraint::None => plain,
        })
    }

    /// A comma binds as JOIN does, from left to right, as in Spark.
    pub fn joins(&self, from: &[TableWithJoins]) -> Outcome<Vec<SqlJoin>> {
        let mut joins = Vec::new();
        for table in from {
            joins.push(self.source(&table.relation)?);
            for join in &table.joins {
                joins.push(self.join(join)?);
            }
        }
        Ok(joins)
    }

    pub fn lateral_view(&self, view: &LateralView) -> Outcome<SqlLateralView> {
        let columns = view.lateral_col_alias.iter().map(|column| column.value.clone()).collect();
        let alias = SqlAlias { name: object_name(&view.lateral_view_name), columns };
        Ok(SqlLateralView { call: self.call(&view.lateral_view)?, alias, is_outer: view.outer })
    }
}
