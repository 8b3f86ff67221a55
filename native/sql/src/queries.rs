//! Converts queries: their select lists and clauses, and the set operations between them.

use crate::calls::{join_name_parts, named_window};
use crate::converter::{Converter, Outcome, to_place, unsupported};
use crate::sources::convert_alias;
use crate::syntax::{SqlBody, SqlExpr, SqlItem, SqlOrdering, SqlQuery, SqlSelect, SqlSetOperator, SqlSetStep};
use sqlparser::ast::{
    Distinct, GroupByExpr, LimitClause, NamedWindowDefinition, NamedWindowExpr, OrderByKind, Query, Select, SelectItem,
    SelectItemQualifiedWildcardKind, SetExpr, SetOperator, SetQuantifier, Spanned, WildcardAdditionalOptions,
};
use sqlparser::keywords::Keyword;

fn convert_star(table: Option<String>, options: &WildcardAdditionalOptions) -> SqlItem {
    let except =
        options.opt_except.iter().flat_map(|list| [&list.first_element].into_iter().chain(&list.additional_elements));
    let except = except.map(|name| name.value.clone()).collect();
    SqlItem {
        expr: SqlExpr::Star { table, except, place: to_place(options.wildcard_token.0.span) },
        aliases: Vec::new(),
    }
}

impl Converter<'_> {
    pub fn convert_item(&self, item: &SelectItem) -> Outcome<SqlItem> {
        let (expr, aliases) = match item {
            SelectItem::UnnamedExpr(expr) => (expr, &[][..]),
            SelectItem::ExprWithAlias { expr, alias } => (expr, std::slice::from_ref(alias)),
            SelectItem::ExprWithAliases { expr, aliases } => (expr, &aliases[..]),
            SelectItem::Wildcard(options) => return Ok(convert_star(None, options)),
            SelectItem::QualifiedWildcard(SelectItemQualifiedWildcardKind::ObjectName(table), options) => {
                return Ok(convert_star(Some(join_name_parts(table)), options));
            }
            SelectItem::QualifiedWildcard(..) => return Err(unsupported("the fields of a value", item.span())),
        };
        Ok(SqlItem {
            expr: self.convert_expr(expr)?,
            aliases: aliases.iter().map(|alias| alias.value.clone()).collect(),
        })
    }

    fn convert_select(&self, select: &Select) -> Outcome<SqlSelect> {
        let (groups, modifiers) = match &select.group_by {
            GroupByExpr::All(modifiers) => (&[][..], modifiers),
            GroupByExpr::Expressions(groups, modifiers) => (&groups[..], modifiers),
        };
        self.refuse_any(&[
            (matches!(select.distinct, Some(Distinct::On(_))), Keyword::DISTINCT, "DISTINCT ON; use QUALIFY"),
            (
                !modifiers.is_empty() && matches!(select.group_by, GroupByExpr::All(_)),
                Keyword::ALL,
                "subtotals of GROUP BY ALL",
            ),
            (select.top.is_some(), Keyword::TOP, "TOP; use LIMIT"),
            (select.into.is_some(), Keyword::INTO, "SELECT INTO"),
            (select.prewhere.is_some(), Keyword::PREWHERE, "PREWHERE"),
            (!select.connect_by.is_empty(), Keyword::CONNECT, "CONNECT BY"),
        ])?;
        let (groups, grouping_sets) = self.convert_groups(groups, modifiers)?;
        let window = |NamedWindowDefinition(name, definition): &NamedWindowDefinition| match definition {
            NamedWindowExpr::NamedWindow(other) => Ok((name.value.clone(), named_window(other))),
            NamedWindowExpr::WindowSpec(window) => Ok((name.value.clone(), self.convert_window(window)?)),
        };
        // One machine is a single partition, so DISTRIBUTE BY changes nothing, and SORT BY orders all the rows.
        let clusters = self.convert_exprs(&select.cluster_by)?.into_iter();
        let clusters = clusters.map(|by| SqlOrdering { by, descending: false, nulls_first: true });
        Ok(SqlSelect {
            is_distinct: select.distinct == Some(Distinct::Distinct),
            items: select.projection.iter().map(|item| self.convert_item(item)).collect::<Outcome<_>>()?,
            from: self.convert_joins(&select.from)?,
            views: select.lateral_views.iter().map(|view| self.convert_lateral_view(view)).collect::<Outcome<_>>()?,
            filter: self.convert_optional(select.selection.as_ref())?,
            groups,
            grouping_sets,
            groups_by_all: matches!(select.group_by, GroupByExpr::All(_)),
            having: self.convert_optional(select.having.as_ref())?,
            windows: select.named_window.iter().map(window).collect::<Outcome<_>>()?,
            qualify: self.convert_optional(select.qualify.as_ref())?,
            order: clusters.chain(self.convert_orderings(&select.sort_by)?).collect(),
        })
    }

    /// Flattens a chain of set operations into one list, so that its length does not count as depth.
    fn convert_set_operations(&self, mut chain: &SetExpr) -> Outcome<SqlBody> {
        let mut steps = Vec::new();
        while let SetExpr::SetOperation { left, op, set_quantifier, right } = chain {
            let is_plain = matches!(set_quantifier, SetQuantifier::All | SetQuantifier::Distinct | SetQuantifier::None);
            self.refuse_any(&[(!is_plain, Keyword::NAME, "BY NAME; list the columns in one order")])?;
            let operator = match op {
                SetOperator::Union => SqlSetOperator::Union,
                SetOperator::Except | SetOperator::Minus => SqlSetOperator::Except,
                SetOperator::Intersect => SqlSetOperator::Intersect,
            };
            steps.push(SqlSetStep {
                operator,
                is_all: *set_quantifier == SetQuantifier::All,
                body: self.convert_body(right)?,
            });
            chain = left;
        }
        steps.reverse();
        Ok(SqlBody::Combination { first: Box::new(self.convert_body(chain)?), steps })
    }

    fn convert_body(&self, body: &SetExpr) -> Outcome<SqlBody> {
        let refuse = |keyword: Keyword| self.refuse(keyword, &format!("{keyword:?}; only SELECT and WITH are run"));
        match body {
            SetExpr::Select(select) => Ok(SqlBody::Select { select: Box::new(self.convert_select(select)?) }),
            SetExpr::Query(query) => Ok(SqlBody::Query { query: Box::new(self.convert_query(query)?) }),
            SetExpr::SetOperation { .. } => self.convert_set_operations(body),
            SetExpr::Values(values) => Ok(SqlBody::Values {
                rows: values.rows.iter().map(|row| self.convert_exprs(&row.content)).collect::<Outcome<_>>()?,
                place: to_place(values.rows[0].opening_token.0.span),
            }),
            SetExpr::Insert(_) => refuse(Keyword::INSERT),
            SetExpr::Update(_) => refuse(Keyword::UPDATE),
            SetExpr::Delete(_) => refuse(Keyword::DELETE),
            SetExpr::Merge(_) => refuse(Keyword::MERGE),
            SetExpr::Table(_) => refuse(Keyword::TABLE),
        }
    }

    pub fn convert_query(&self, query: &Query) -> Outcome<SqlQuery> {
        let (limit, offset) = match &query.limit_clause {
            Some(LimitClause::LimitOffset { limit, offset, .. }) => {
                (limit.as_ref(), offset.as_ref().map(|offset| &offset.value))
            }
            Some(LimitClause::OffsetCommaLimit { offset, limit }) => (Some(limit), Some(offset)),
            None => (None, None),
        };
        let fetch = query.fetch.as_ref();
        let order = match query.order_by.as_ref().map(|order| &order.kind) {
            Some(OrderByKind::Expressions(keys)) => &keys[..],
            Some(OrderByKind::All(_)) => return self.refuse(Keyword::ALL, "ORDER BY ALL"),
            None => &[],
        };
        self.refuse_any(&[
            (query.with.as_ref().is_some_and(|with| with.recursive), Keyword::RECURSIVE, "WITH RECURSIVE"),
            (fetch.is_some_and(|fetch| fetch.with_ties), Keyword::TIES, "WITH TIES; use QUALIFY with rank()"),
            (fetch.is_some_and(|fetch| fetch.percent), Keyword::PERCENT, "FETCH … PERCENT"),
            (fetch.is_some() && limit.is_some(), Keyword::FETCH, "FETCH beside LIMIT"),
            (!query.locks.is_empty() || query.for_clause.is_some(), Keyword::FOR, "a FOR clause"),
        ])?;
        self.in_query(|| {
            let tables = query.with.iter().flat_map(|with| &with.cte_tables);
            let one_row = || SqlExpr::Number { digits: "1".into() };
            Ok(SqlQuery {
                with: tables
                    .map(|table| Ok((convert_alias(&table.alias), self.convert_query(&table.query)?)))
                    .collect::<Outcome<_>>()?,
                body: self.convert_body(&query.body)?,
                order: self.convert_orderings(order)?,
                limit: match fetch {
                    Some(fetch) => Some(self.convert_optional(fetch.quantity.as_ref())?.unwrap_or_else(one_row)),
                    None => self.convert_optional(limit)?,
                },
                offset: self.convert_optional(offset)?,
            })
        })
    }
}
