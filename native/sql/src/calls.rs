//! Converts function calls and their windows. Forms with keywords, such as `extract(year from x)`, become plain calls.

use crate::converter::{Converter, Outcome, to_place, unsupported};
use crate::expressions::convert_literal;
use crate::syntax::{SqlBound, SqlCall, SqlExpr, SqlFrame, SqlOrdering, SqlWindow};
use sqlparser::ast::{
    CeilFloorKind, DateTimeField, DuplicateTreatment, Expr, Function, FunctionArg, FunctionArgExpr,
    FunctionArgumentClause, FunctionArguments, Ident, NullTreatment, ObjectName, OrderByExpr, OrderBySort, Spanned,
    TrimWhereField, WindowFrame, WindowFrameBound, WindowFrameUnits, WindowSpec, WindowType,
};
use sqlparser::keywords::Keyword;
use sqlparser::tokenizer::Span;

fn plain_call(name: &str, args: Vec<SqlExpr>, span: Span) -> SqlCall {
    SqlCall {
        name: name.to_lowercase(),
        args,
        is_distinct: false,
        ignores_nulls: false,
        filter: None,
        within_group: Vec::new(),
        order: Vec::new(),
        window: None,
        place: to_place(span),
    }
}

/// Joins the parts of a name with dots, without their quotes.
pub fn join_name_parts(name: &ObjectName) -> String {
    let parts = name.0.iter().map(|part| part.as_ident().map_or_else(|| part.to_string(), |word| word.value.clone()));
    parts.collect::<Vec<_>>().join(".")
}

pub fn named_window(name: &Ident) -> SqlWindow {
    SqlWindow { base: Some(name.value.clone()), partition: Vec::new(), order: Vec::new(), frame: None }
}

fn number(digits: &str) -> SqlExpr {
    SqlExpr::Number { digits: digits.into() }
}

impl Converter<'_> {
    pub fn convert_orderings(&self, keys: &[OrderByExpr]) -> Outcome<Vec<SqlOrdering>> {
        let ordering = |key: &OrderByExpr| {
            let is_using = matches!(key.options.sort, Some(OrderBySort::Using(_)));
            self.refuse_any(&[(is_using, Keyword::USING, "ORDER BY … USING")])?;
            let descending = key.options.sort == Some(OrderBySort::Desc);
            let nulls_first = key.options.nulls_first.unwrap_or(!descending);
            Ok(SqlOrdering { by: self.convert_expr(&key.expr)?, descending, nulls_first })
        };
        keys.iter().map(ordering).collect()
    }

    fn convert_bound(&self, bound: &WindowFrameBound) -> Outcome<SqlBound> {
        let (is_preceding, distance) = match bound {
            WindowFrameBound::CurrentRow => (false, Some(number("0"))),
            WindowFrameBound::Preceding(distance) => (true, self.convert_optional(distance.as_deref())?),
            WindowFrameBound::Following(distance) => (false, self.convert_optional(distance.as_deref())?),
        };
        Ok(SqlBound { is_preceding, distance })
    }

    fn convert_frame(&self, frame: &WindowFrame) -> Outcome<SqlFrame> {
        self.refuse_any(&[(frame.units == WindowFrameUnits::Groups, Keyword::GROUPS, "a frame of GROUPS")])?;
        Ok(SqlFrame {
            is_range: frame.units == WindowFrameUnits::Range,
            start: self.convert_bound(&frame.start_bound)?,
            end: self.convert_bound(frame.end_bound.as_ref().unwrap_or(&WindowFrameBound::CurrentRow))?,
        })
    }

    pub fn convert_window(&self, window: &WindowSpec) -> Outcome<SqlWindow> {
        Ok(SqlWindow {
            base: window.window_name.as_ref().map(|name| name.value.clone()),
            partition: self.convert_exprs(&window.partition_by)?,
            order: self.convert_orderings(&window.order_by)?,
            frame: window.window_frame.as_ref().map(|frame| self.convert_frame(frame)).transpose()?,
        })
    }

    pub fn convert_named_call(&self, name: &ObjectName, args: &[FunctionArg]) -> Outcome<SqlCall> {
        let star = |table| SqlExpr::Star { table, except: Vec::new(), place: to_place(name.span()) };
        let argument = |arg: &FunctionArg| match arg {
            FunctionArg::Unnamed(FunctionArgExpr::Expr(expr)) => self.convert_expr(expr),
            FunctionArg::Unnamed(FunctionArgExpr::Wildcard) => Ok(star(None)),
            FunctionArg::Unnamed(FunctionArgExpr::QualifiedWildcard(table)) => Ok(star(Some(join_name_parts(table)))),
            other => Err(unsupported(format!("the argument {other}; give arguments by their position"), other.span())),
        };
        Ok(plain_call(&join_name_parts(name), args.iter().map(argument).collect::<Outcome<_>>()?, name.span()))
    }

    fn convert_function(&self, function: &Function) -> Outcome<SqlCall> {
        let Function { name, within_group, filter, null_treatment, over, .. } = function;
        let list = match (&function.parameters, &function.args) {
            (FunctionArguments::None, FunctionArguments::None) => return self.convert_named_call(name, &[]),
            (FunctionArguments::None, FunctionArguments::List(list)) => list,
            _ => return Err(unsupported(format!("this form of {name}"), name.span())),
        };
        let (mut null_treatment, mut order) = (*null_treatment, Vec::new());
        for clause in &list.clauses {
            match clause {
                FunctionArgumentClause::IgnoreOrRespectNulls(treatment) => null_treatment = Some(*treatment),
                FunctionArgumentClause::OrderBy(keys) => order = self.convert_orderings(keys)?,
                _ => return Err(unsupported(format!("{clause} inside {name}"), name.span())),
            }
        }
        Ok(SqlCall {
            is_distinct: list.duplicate_treatment == Some(DuplicateTreatment::Distinct),
            ignores_nulls: null_treatment == Some(NullTreatment::IgnoreNulls),
            filter: self.convert_optional(filter.as_deref())?,
            within_group: self.convert_orderings(within_group)?,
            order,
            window: match over {
                Some(WindowType::WindowSpec(window)) => Some(self.convert_window(window)?),
                Some(WindowType::NamedWindow(name)) => Some(named_window(name)),
                None => None,
            },
            ..self.convert_named_call(name, &list.args)?
        })
    }

    pub fn convert_call(&self, expr: &Expr) -> Outcome<SqlCall> {
        let (name, args) = match expr {
            Expr::Function(function) => return self.convert_function(function),
            Expr::Extract { field, expr, .. } => {
                ("extract", vec![SqlExpr::Text { value: field.to_string() }, self.convert_expr(expr)?])
            }
            Expr::Position { expr, r#in } => ("locate", self.convert_exprs([&**expr, r#in])?),
            Expr::Substring { expr, substring_from, substring_for, .. } => {
                let start = self.convert_optional(substring_from.as_deref())?.unwrap_or_else(|| number("1"));
                (
                    "substring",
                    [self.convert_expr(expr)?, start]
                        .into_iter()
                        .chain(self.convert_exprs(substring_for.as_deref())?)
                        .collect(),
                )
            }
            Expr::Trim { trim_where, trim_what, expr, trim_characters: None } => {
                let name = match trim_where {
                    Some(TrimWhereField::Leading) => "ltrim",
                    Some(TrimWhereField::Trailing) => "rtrim",
                    Some(TrimWhereField::Both) | None => "trim",
                };
                (name, self.convert_exprs(trim_what.as_deref().into_iter().chain([&**expr]))?)
            }
            Expr::Ceil { expr: value, field } | Expr::Floor { expr: value, field } => {
                let mut args = vec![self.convert_expr(value)?];
                match field {
                    CeilFloorKind::DateTimeField(DateTimeField::NoDateTime) => {}
                    CeilFloorKind::Scale(scale) => args.push(convert_literal(scale)?),
                    CeilFloorKind::DateTimeField(_) => return self.refuse(Keyword::TO, "rounding TO a unit of time"),
                }
                (if matches!(expr, Expr::Ceil { .. }) { "ceil" } else { "floor" }, args)
            }
            other => return Err(unsupported(other.to_string().chars().take(80).collect::<String>(), other.span())),
        };
        Ok(plain_call(name, args, expr.span()))
    }
}
