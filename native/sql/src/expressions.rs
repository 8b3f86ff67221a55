//! Converts expressions: names, literals, operators, casts, predicates and subqueries.

use crate::converter::{Converter, Outcome, invalid, to_place, unsupported};
use crate::intervals;
use crate::syntax::{SqlExpr, SqlOperator as Op, SqlSubqueryUse, SqlType};
use rateloom_kernels::wire::BigInt;
use sqlparser::ast::{
    AccessExpr, BinaryOperator, CastKind, DataType, Expr, Ident, InTarget, Query, Spanned, Subscript, UnaryOperator,
    Value, ValueWithSpan,
};
use sqlparser::keywords::Keyword;
use sqlparser::tokenizer::Span;

pub fn operation(operator: Op, args: Vec<SqlExpr>) -> SqlExpr {
    SqlExpr::Operation { operator, args }
}

fn negate_if(is_negated: bool, expr: SqlExpr) -> SqlExpr {
    if is_negated { operation(Op::Not, vec![expr]) } else { expr }
}

fn select_field(value: SqlExpr, key: &Ident) -> SqlExpr {
    SqlExpr::Field { value: Box::new(value), key: key.value.clone(), place: to_place(key.span) }
}

/// In `a.b`, only the planner can tell whether `a` is a table or a column.
fn convert_name(parts: &[Ident]) -> SqlExpr {
    let (name, keys) = parts.split_at(parts.len().min(2));
    let (table, column) = ((name.len() > 1).then(|| name[0].value.clone()), &name[name.len() - 1]);
    let is_double_quoted = table.is_none() && column.quote_style == Some('"');
    let place = to_place(parts[0].span);
    keys.iter().fold(SqlExpr::Name { table, name: column.value.clone(), is_double_quoted, place }, select_field)
}

pub fn convert_literal(ValueWithSpan { value, span }: &ValueWithSpan) -> Outcome<SqlExpr> {
    Ok(match value {
        Value::Number(digits, _) => SqlExpr::Number { digits: digits.clone() },
        Value::SingleQuotedString(text) | Value::DoubleQuotedString(text) => SqlExpr::Text { value: text.clone() },
        &Value::Boolean(value) => SqlExpr::Boolean { value },
        Value::Null => SqlExpr::Null,
        Value::Placeholder(mark) if mark.starts_with(['?', ':']) => {
            SqlExpr::Parameter { name: mark[1..].into(), place: to_place(*span) }
        }
        other => return Err(unsupported(format!("the literal {other}"), *span)),
    })
}

fn convert_interval(value: &Expr) -> Outcome<SqlExpr> {
    let duration = match value {
        Expr::Value(ValueWithSpan { value: Value::SingleQuotedString(text), .. }) => intervals::parse(text),
        _ => None,
    };
    let what = || format!("the interval {value}; write whole amounts with their units, as in INTERVAL 1 DAY 2 HOURS");
    let intervals::Duration { months, days, micros } = duration.ok_or_else(|| unsupported(what(), value.span()))?;
    let place = to_place(value.span());
    Ok(SqlExpr::Interval { months: BigInt(months), days: BigInt(days), micros: BigInt(micros), place })
}

fn convert_operator(operator: &BinaryOperator) -> Option<Op> {
    Some(match operator {
        BinaryOperator::Plus => Op::Add,
        BinaryOperator::Minus => Op::Subtract,
        BinaryOperator::Multiply => Op::Multiply,
        BinaryOperator::Divide => Op::Divide,
        BinaryOperator::Modulo => Op::Remainder,
        BinaryOperator::MyIntegerDivide => Op::Quotient,
        BinaryOperator::StringConcat => Op::Concatenate,
        BinaryOperator::Eq | BinaryOperator::NotEq => Op::Equal,
        BinaryOperator::Spaceship => Op::Same,
        BinaryOperator::Lt => Op::Less,
        BinaryOperator::LtEq => Op::LessOrEqual,
        BinaryOperator::Gt => Op::Greater,
        BinaryOperator::GtEq => Op::GreaterOrEqual,
        BinaryOperator::And => Op::And,
        BinaryOperator::Or => Op::Or,
        _ => return None,
    })
}

/// The span of a query's first token. `query.span()` would walk the whole tree.
fn find_start(query: &Query) -> Span {
    query.body.as_select().map_or_else(|| query.span(), |select| select.select_token.0.span)
}

impl Converter<'_> {
    pub fn convert_exprs<'e>(&self, convert_exprs: impl IntoIterator<Item = &'e Expr>) -> Outcome<Vec<SqlExpr>> {
        convert_exprs.into_iter().map(|expr| self.convert_expr(expr)).collect()
    }

    pub fn convert_optional(&self, expr: Option<&Expr>) -> Outcome<Option<SqlExpr>> {
        expr.map(|expr| self.convert_expr(expr)).transpose()
    }

    fn convert_operation(&self, operator: Op, args: &[&Expr]) -> Outcome<SqlExpr> {
        Ok(operation(operator, self.convert_exprs(args.iter().copied())?))
    }

    fn convert_binary(&self, mut left: &Expr, op: &BinaryOperator, right: &Expr) -> Outcome<SqlExpr> {
        let operator = convert_operator(op).ok_or_else(|| unsupported(format!("the operator {op}"), right.span()))?;
        let mut operands = vec![right];
        // A chain of ANDs or ORs is flattened into one operation, so that its length does not count as depth.
        while let (Op::And | Op::Or, Expr::BinaryOp { left: before, op: previous_op, right: last }) = (operator, left)
            && previous_op == op
        {
            operands.push(last);
            left = before;
        }
        operands.push(left);
        operands.reverse();
        Ok(negate_if(*op == BinaryOperator::NotEq, self.convert_operation(operator, &operands)?))
    }

    /// With `is_lenient`, a failed cast gives null. `at` supplies the position for a fault.
    fn convert_cast(
        &self,
        value: SqlExpr,
        data_type: &DataType,
        is_lenient: bool,
        at: &dyn Spanned,
    ) -> Outcome<SqlExpr> {
        let written = data_type.to_string().to_lowercase();
        let (name, sizes) = written.split_once('(').unwrap_or((&written, ""));
        let to = match name {
            "int" | "integer" | "bigint" | "smallint" | "tinyint" | "long" | "short" | "byte" => SqlType::Int,
            "int2" | "int4" | "int8" => SqlType::Int,
            "float" | "float4" | "float8" | "double" | "double precision" | "real" => SqlType::Float,
            "decimal" | "dec" | "numeric" => SqlType::Float,
            "text" | "string" | "varchar" | "character varying" => SqlType::Text,
            "bool" | "boolean" => SqlType::Boolean,
            "date" => SqlType::Date,
            _ if name.starts_with("timestamp") => SqlType::Timestamp,
            _ => {
                let types = "int, float, decimal, text, boolean, date and timestamp";
                return Err(unsupported(format!("a cast to {written}; the types are {types}"), at.span()));
            }
        };
        // A bare NUMERIC keeps every digit in standard SQL, but has no decimals in Spark.
        let is_rounded = name.starts_with("dec") || (name == "numeric" && (self.dialect.is_spark || !sizes.is_empty()));
        let scale = sizes.split_once(',').and_then(|(_, scale)| scale.trim_matches([' ', ')']).parse().ok());
        let decimals = is_rounded.then(|| scale.unwrap_or(0));
        Ok(SqlExpr::Cast { value: Box::new(value), to, type_name: written, decimals, is_lenient })
    }

    /// `sought` is the left side of IN, which may be a tuple.
    fn convert_subquery(&self, used_as: SqlSubqueryUse, sought: Option<&Expr>, query: &Query) -> Outcome<SqlExpr> {
        let sought = match self.convert_optional(sought)? {
            Some(SqlExpr::Tuple { items, .. }) => items,
            other => other.into_iter().collect(),
        };
        Ok(SqlExpr::Subquery {
            used_as,
            sought,
            query: Box::new(self.convert_query(query)?),
            place: to_place(find_start(query)),
        })
    }

    /// `LIKE ANY (a, b)` becomes an OR of the patterns.
    fn convert_like(
        &self,
        operator: Op,
        value: &Expr,
        pattern: &Expr,
        escape: Option<&Expr>,
        any: bool,
    ) -> Outcome<SqlExpr> {
        let matches =
            |pattern| self.convert_operation(operator, &[value, pattern].into_iter().chain(escape).collect::<Vec<_>>());
        match pattern {
            Expr::Tuple(patterns) if any => {
                Ok(operation(Op::Or, patterns.iter().map(matches).collect::<Outcome<_>>()?))
            }
            _ => matches(pattern),
        }
    }

    /// Converts `table.column`, `list[index]` and `object.key`, in any sequence.
    fn convert_access(&self, root: &Expr, chain: &[AccessExpr]) -> Outcome<SqlExpr> {
        let (value, rest) = match (root, chain) {
            (Expr::Identifier(table), [AccessExpr::Dot(Expr::Identifier(column)), rest @ ..]) => {
                (convert_name(&[table.clone(), column.clone()]), rest)
            }
            _ => (self.convert_expr(root)?, chain),
        };
        rest.iter().try_fold(value, |value, access| match access {
            AccessExpr::Dot(Expr::Identifier(key)) => Ok(select_field(value, key)),
            AccessExpr::Subscript(Subscript::Index { index }) => {
                Ok(operation(Op::Subscript, vec![value, self.convert_expr(index)?]))
            }
            _ => Err(unsupported(format!("{access} after a value; use slice for a part of a list"), root.span())),
        })
    }

    /// Converts a predicate that has a negated form, and returns whether it is negated. Gives `None` for any other
    /// expression.
    fn convert_predicate(&self, expr: &Expr) -> Option<(bool, Outcome<SqlExpr>)> {
        Some(match expr {
            Expr::IsNull(value) | Expr::IsUnknown(value) => (false, self.convert_operation(Op::IsNull, &[value])),
            Expr::IsNotNull(value) | Expr::IsNotUnknown(value) => (true, self.convert_operation(Op::IsNull, &[value])),
            Expr::IsTrue(value) => (false, self.convert_operation(Op::IsTrue, &[value])),
            Expr::IsNotTrue(value) => (true, self.convert_operation(Op::IsTrue, &[value])),
            Expr::IsFalse(value) => (false, self.convert_operation(Op::IsFalse, &[value])),
            Expr::IsNotFalse(value) => (true, self.convert_operation(Op::IsFalse, &[value])),
            Expr::IsNotDistinctFrom(left, right) => (false, self.convert_operation(Op::Same, &[left, right])),
            Expr::IsDistinctFrom(left, right) => (true, self.convert_operation(Op::Same, &[left, right])),
            Expr::Between { expr, negated, low, high } => {
                (*negated, self.convert_operation(Op::Between, &[expr, low, high]))
            }
            Expr::In { expr, target: InTarget::List(options), negated, .. } => {
                (*negated, self.convert_operation(Op::In, &[&**expr].into_iter().chain(options).collect::<Vec<_>>()))
            }
            Expr::In { expr, target: InTarget::Subquery(query), negated, .. } => {
                (*negated, self.convert_subquery(SqlSubqueryUse::In, Some(expr), query))
            }
            Expr::Exists { subquery, negated } => {
                (*negated, self.convert_subquery(SqlSubqueryUse::Exists, None, subquery))
            }
            Expr::Like { negated, any, expr, pattern, escape_char } if !(*negated && *any) => {
                (*negated, self.convert_like(Op::Like, expr, pattern, escape_char.as_deref(), *any))
            }
            Expr::ILike { negated, any, expr, pattern, escape_char } if !(*negated && *any) => {
                (*negated, self.convert_like(Op::Ilike, expr, pattern, escape_char.as_deref(), *any))
            }
            Expr::RLike { negated, expr, pattern, .. } => {
                (*negated, self.convert_operation(Op::Rlike, &[expr, pattern]))
            }
            _ => return None,
        })
    }

    pub fn convert_expr(&self, expr: &Expr) -> Outcome<SqlExpr> {
        self.in_expression(|| match self.convert_predicate(expr) {
            Some((is_negated, predicate)) => Ok(negate_if(is_negated, predicate?)),
            None => self.convert_value(expr),
        })
    }

    /// Converts any expression that is not such a predicate.
    fn convert_value(&self, expr: &Expr) -> Outcome<SqlExpr> {
        match expr {
            Expr::Identifier(column) => Ok(convert_name(std::slice::from_ref(column))),
            Expr::CompoundIdentifier(parts) => Ok(convert_name(parts)),
            Expr::CompoundFieldAccess { root, access_chain } => self.convert_access(root, access_chain),
            Expr::Value(value) => convert_literal(value),
            Expr::Interval(written) => convert_interval(&written.value),
            Expr::TypedString(typed) => {
                self.convert_cast(convert_literal(&typed.value)?, &typed.data_type, false, &typed.value)
            }
            Expr::Nested(inner) | Expr::UnaryOp { op: UnaryOperator::Plus, expr: inner } => self.convert_expr(inner),
            Expr::UnaryOp { op: UnaryOperator::Minus, expr } => self.convert_operation(Op::Negate, &[expr]),
            Expr::UnaryOp { op: UnaryOperator::Not | UnaryOperator::BangNot, expr } => {
                self.convert_operation(Op::Not, &[expr])
            }
            Expr::UnaryOp { op, expr } => Err(unsupported(format!("the operator {op}"), expr.span())),
            Expr::BinaryOp { left, op, right } => self.convert_binary(left, op, right),
            Expr::Cast { kind, expr, data_type, format: None } => self.convert_cast(
                self.convert_expr(expr)?,
                data_type,
                matches!(kind, CastKind::TryCast | CastKind::SafeCast),
                &**expr,
            ),
            Expr::Case { operand, conditions, else_result, .. } => {
                let branches = conditions.iter().flat_map(|branch| [&branch.condition, &branch.result]);
                let mut args = self.convert_exprs(operand.as_deref().into_iter().chain(branches))?;
                args.push(self.convert_optional(else_result.as_deref())?.unwrap_or(SqlExpr::Null));
                Ok(operation(if operand.is_some() { Op::Switch } else { Op::Case }, args))
            }
            Expr::Tuple(items) => {
                Ok(SqlExpr::Tuple { items: self.convert_exprs(items)?, place: to_place(items[0].span()) })
            }
            Expr::Subquery(query) => self.convert_subquery(SqlSubqueryUse::Value, None, query),
            Expr::Rollup(_) | Expr::Cube(_) | Expr::GroupingSets(_) => {
                self.refuse(Keyword::GROUPING, "ROLLUP, CUBE or GROUPING SETS inside another; list the sets")
            }
            Expr::AnyOp { is_some: true, .. } => self.refuse(Keyword::SOME, "SOME; use IN, or compare with min or max"),
            Expr::AnyOp { .. } => self.refuse(Keyword::ANY, "ANY; use IN, or compare with min or max"),
            Expr::AllOp { .. } => self.refuse(Keyword::ALL, "ALL; use NOT IN, or compare with min or max"),
            Expr::SimilarTo { .. } => self.refuse(Keyword::SIMILAR, "SIMILAR TO; use RLIKE"),
            Expr::AtTimeZone { .. } => {
                self.refuse(Keyword::AT, "AT TIME ZONE; use from_utc_timestamp or to_utc_timestamp")
            }
            Expr::Collate { .. } => self.refuse(Keyword::COLLATE, "COLLATE"),
            Expr::Lambda(lambda) => Err(unsupported("a lambda function", lambda.body.span())),
            Expr::Wildcard(star) | Expr::QualifiedWildcard(_, star) => {
                Err(invalid("* can stand only in the select list and in count(*)", star.0.span))
            }
            _ => Ok(SqlExpr::Call { call: Box::new(self.convert_call(expr)?) }),
        }
    }
}
