//! Converts the FROM clause: tables, subqueries, joins and lateral views.

use crate::calls::join_name_parts;
use crate::converter::{Converter, Outcome, to_place, unsupported};
use crate::expressions::convert_literal;
use crate::syntax::{SqlAlias, SqlItem, SqlJoin, SqlJoinType, SqlLateralView, SqlSource};
use sqlparser::ast::{
    ExprWithAlias, Join, JoinConstraint, JoinOperator, LateralView, ObjectName, PivotValueSource, Spanned, TableAlias,
    TableFactor, TableSampleKind, TableSampleQuantity, TableSampleUnit, TableWithJoins,
};
use sqlparser::keywords::Keyword;

pub fn convert_alias(alias: &TableAlias) -> SqlAlias {
    let columns = alias.columns.iter().map(|column| column.name.value.clone()).collect();
    SqlAlias { name: alias.name.value.clone(), columns }
}

fn cross_join(source: SqlSource, alias: Option<SqlAlias>) -> SqlJoin {
    SqlJoin { source, alias, how: SqlJoinType::Inner, on: None, using: Vec::new(), is_natural: false }
}

impl Converter<'_> {
    /// Converts one source, as a cross join with whatever precedes it. An explicit join then sets its type and
    /// condition.
    fn convert_source(&self, factor: &TableFactor) -> Outcome<SqlJoin> {
        let (source, table_alias) = match factor {
            TableFactor::Table { with_ordinality: true, .. } | TableFactor::Function { with_ordinality: true, .. } => {
                return self.refuse(Keyword::ORDINALITY, "WITH ORDINALITY; use posexplode");
            }
            TableFactor::Table { name, alias, args: None, with_hints, .. } if with_hints.is_empty() => {
                (self.convert_table(name), alias)
            }
            TableFactor::Table { name, alias, args: Some(given), .. } => {
                (SqlSource::Generator { call: Box::new(self.convert_named_call(name, &given.args)?) }, alias)
            }
            TableFactor::Function { name, args, alias, .. } => {
                (SqlSource::Generator { call: Box::new(self.convert_named_call(name, args)?) }, alias)
            }
            TableFactor::Derived { lateral: true, .. } => return self.refuse(Keyword::LATERAL, "a LATERAL subquery"),
            TableFactor::Derived { subquery, alias, .. } => {
                (SqlSource::Query { query: Box::new(self.convert_query(subquery)?) }, alias)
            }
            TableFactor::NestedJoin { table_with_joins, alias } => (
                SqlSource::Joins {
                    joins: self.in_query(|| self.convert_joins(std::slice::from_ref(table_with_joins)))?,
                },
                alias,
            ),
            TableFactor::Pivot {
                table,
                aggregate_functions,
                value_column,
                value_source: PivotValueSource::List(values),
                default_on_null: None,
                alias,
            } => {
                let input = Box::new(self.in_query(|| self.convert_source(table))?);
                let (aggregates, values) = (self.convert_aliased(aggregate_functions)?, self.convert_aliased(values)?);
                (SqlSource::Pivot { input, aggregates, keys: self.convert_exprs(value_column)?, values }, alias)
            }
            TableFactor::Pivot { .. } => return self.refuse(Keyword::PIVOT, "this PIVOT; list its values after IN"),
            TableFactor::Unpivot { .. } => return self.refuse(Keyword::UNPIVOT, "UNPIVOT; use UNION ALL"),
            other => return Err(unsupported(format!("the source {other}"), other.span())),
        };
        let whole = cross_join(source, table_alias.as_ref().map(convert_alias));
        match factor {
            TableFactor::Table { sample: Some(sample), .. } | TableFactor::Derived { sample: Some(sample), .. } => {
                Ok(cross_join(self.convert_sample(whole, sample)?, None))
            }
            _ => Ok(whole),
        }
    }

    /// A name in a string's quotes is a file.
    fn convert_table(&self, name: &ObjectName) -> SqlSource {
        let (text, place) = (join_name_parts(name), to_place(name.span()));
        let quote = name.0[0].as_ident().and_then(|word| word.quote_style).filter(|_| name.0.len() == 1);
        if quote == Some('\'') || quote == Some('"') && self.dialect.is_spark {
            self.files.borrow_mut().push(text.clone());
            return SqlSource::File { path: text, place };
        }
        SqlSource::Table { name: text, place }
    }

    fn convert_aliased(&self, items: &[ExprWithAlias]) -> Outcome<Vec<SqlItem>> {
        let convert = |ExprWithAlias { expr, alias }: &ExprWithAlias| {
            Ok(SqlItem {
                expr: self.convert_expr(expr)?,
                aliases: alias.iter().map(|name| name.value.clone()).collect(),
            })
        };
        items.iter().map(convert).collect()
    }

    fn convert_sample(&self, input: SqlJoin, sample: &TableSampleKind) -> Outcome<SqlSource> {
        let (TableSampleKind::BeforeTableAlias(sample) | TableSampleKind::AfterTableAlias(sample)) = sample;
        // As in standard SQL, an amount without a unit is a percentage if a method is named.
        let is_clear = |quantity: &&TableSampleQuantity| quantity.unit.is_some() || sample.name.is_some();
        let Some(quantity) = sample.quantity.as_ref().filter(is_clear).filter(|_| sample.offset.is_none()) else {
            return self.refuse(Keyword::TABLESAMPLE, "this sample; write TABLESAMPLE (10 PERCENT) or (100 ROWS)");
        };
        Ok(SqlSource::Sample {
            input: Box::new(input),
            amount: self.convert_expr(&quantity.value)?,
            is_rows: quantity.unit == Some(TableSampleUnit::Rows),
            seed: sample.seed.as_ref().map(|seed| convert_literal(&seed.value)).transpose()?,
        })
    }

    fn convert_join(&self, join: &Join) -> Outcome<SqlJoin> {
        let (how, constraint) = match &join.join_operator {
            JoinOperator::Join(on) | JoinOperator::Inner(on) | JoinOperator::CrossJoin(on) => (SqlJoinType::Inner, on),
            JoinOperator::Left(on) | JoinOperator::LeftOuter(on) => (SqlJoinType::Left, on),
            JoinOperator::Right(on) | JoinOperator::RightOuter(on) => (SqlJoinType::Right, on),
            JoinOperator::FullOuter(on) => (SqlJoinType::Full, on),
            JoinOperator::Semi(on) | JoinOperator::LeftSemi(on) => (SqlJoinType::Semi, on),
            JoinOperator::Anti(on) | JoinOperator::LeftAnti(on) => (SqlJoinType::Anti, on),
            _ => return Err(unsupported(join.to_string().trim(), join.relation.span())),
        };
        let plain = SqlJoin { how, ..self.convert_source(&join.relation)? };
        Ok(match constraint {
            JoinConstraint::On(condition) => SqlJoin { on: Some(self.convert_expr(condition)?), ..plain },
            JoinConstraint::Using(names) => SqlJoin { using: names.iter().map(join_name_parts).collect(), ..plain },
            JoinConstraint::UsingAlias(_, name) => return Err(unsupported("an alias after USING", name.span)),
            JoinConstraint::Natural => SqlJoin { is_natural: true, ..plain },
            JoinConstraint::None => plain,
        })
    }

    /// Flattens the FROM clause into one list. As in Spark, a comma binds like JOIN, from left to right.
    pub fn convert_joins(&self, from: &[TableWithJoins]) -> Outcome<Vec<SqlJoin>> {
        let mut joins = Vec::new();
        for table in from {
            joins.push(self.convert_source(&table.relation)?);
            for join in &table.joins {
                joins.push(self.convert_join(join)?);
            }
        }
        Ok(joins)
    }

    pub fn convert_lateral_view(&self, view: &LateralView) -> Outcome<SqlLateralView> {
        let columns = view.lateral_col_alias.iter().map(|column| column.value.clone()).collect();
        let alias = SqlAlias { name: join_name_parts(&view.lateral_view_name), columns };
        Ok(SqlLateralView { call: self.convert_call(&view.lateral_view)?, alias, is_outer: view.outer })
    }
}
