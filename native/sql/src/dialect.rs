//! Spark's grammar, as settings and hooks of `sqlparser`. The standard dialect differs mainly in its quotes and
//! escapes.

use sqlparser::ast::{BinaryOperator, Expr, Interval, Value};
use sqlparser::dialect::{DatabricksDialect, Dialect, Precedence};
use sqlparser::keywords::{Keyword, RESERVED_FOR_TABLE_ALIAS};
use sqlparser::parser::{Parser, ParserError};
use sqlparser::tokenizer::{Token, TokenWithSpan};
use std::any::TypeId;

use crate::intervals;

#[derive(Debug)]
pub struct RatingsDialect {
    pub is_spark: bool,
    pub samples_before_alias: bool,
}

/// `sqlparser` reserves these words for other databases' clauses. In Spark they are ordinary names.
const PLAIN_NAMES: [Keyword; 13] = [
    Keyword::ANALYZE,
    Keyword::CONNECT,
    Keyword::EXCLUDE,
    Keyword::EXPLAIN,
    Keyword::FORMAT,
    Keyword::GLOBAL,
    Keyword::OPEN,
    Keyword::OUTPUT,
    Keyword::SAMPLE,
    Keyword::SETTINGS,
    Keyword::START,
    Keyword::TOP,
    Keyword::VIEW,
];

/// Parses an INTERVAL literal. `sqlparser`'s intervals have one unit, but Spark's may have several. So all the amounts
/// and units are kept as one string, which `intervals` parses later.
fn parse_interval(parser: &mut Parser) -> Option<Expr> {
    let starts_amount = |token: &Token| {
        matches!(token, Token::Number(..) | Token::SingleQuotedString(_) | Token::DoubleQuotedString(_))
    };
    let find_amount_end = |parser: &Parser, ahead: usize| {
        let is_signed = matches!(parser.peek_nth_token_ref(ahead).token, Token::Minus | Token::Plus);
        let end = ahead + usize::from(is_signed);
        starts_amount(&parser.peek_nth_token_ref(end).token).then_some(end + 1)
    };
    let is_unit_at = |parser: &Parser, ahead: usize| matches!(&parser.peek_nth_token_ref(ahead).token, Token::Word(word) if intervals::is_unit(&word.value));
    if !parser.peek_keyword(Keyword::INTERVAL) {
        return None;
    }
    let mut end = find_amount_end(parser, 1)?;
    end += usize::from(is_unit_at(parser, end));
    while let Some(next) = find_amount_end(parser, end).filter(|&next| is_unit_at(parser, next)) {
        end = next + 1;
    }
    if matches!(&parser.peek_nth_token_ref(end).token, Token::Word(word) if word.keyword == Keyword::TO) {
        end += 2;
    }
    let span = parser.next_token().span;
    let words = (1..end).map(|_| match parser.next_token().token {
        Token::SingleQuotedString(text) | Token::DoubleQuotedString(text) => text,
        other => other.to_string(),
    });
    let value = Value::SingleQuotedString(words.collect::<Vec<_>>().join(" ")).with_span(span);
    Some(Expr::Interval(Interval {
        value: Box::new(Expr::Value(value)),
        leading_field: None,
        leading_precision: None,
        last_field: None,
        fractional_seconds_precision: None,
    }))
}

/// Parses a constant, or a tuple of them, in a list. `sqlparser` would first try several other readings of each, which
/// takes most of the time for a long list after IN.
fn parse_constants(parser: &mut Parser) -> Option<Expr> {
    let read = |TokenWithSpan { token, span }: &TokenWithSpan| match token {
        Token::Number(digits, is_long) => Some(Expr::Value(Value::Number(digits.clone(), *is_long).with_span(*span))),
        Token::SingleQuotedString(text) => Some(Expr::Value(Value::SingleQuotedString(text.clone()).with_span(*span))),
        _ => None,
    };
    let start = parser.index();
    let is_tuple = matches!(parser.token_at(start).token, Token::LParen);
    let (mut items, mut at) = (Vec::new(), start + usize::from(is_tuple));
    loop {
        items.push(read(parser.token_at(at))?);
        match parser.token_at(at + 1).token {
            Token::Comma if is_tuple => at += 2,
            Token::RParen if items.len() > 1 => break at += 1,
            Token::Comma | Token::RParen if !is_tuple => break,
            _ => return None,
        }
    }
    (start..=at).for_each(|_| parser.advance_token());
    if is_tuple { Some(Expr::Tuple(items)) } else { items.pop() }
}

macro_rules! supported {
    ($($feature:ident),+ $(,)?) => {
        $(fn $feature(&self) -> bool { true })+
    };
}

impl Dialect for RatingsDialect {
    /// Poses as Databricks, because `sqlparser` reads `array(1, 2)` as a call only for dialects that it knows by their
    /// type.
    fn dialect(&self) -> TypeId {
        TypeId::of::<DatabricksDialect>()
    }

    fn is_identifier_start(&self, character: char) -> bool {
        character.is_alphabetic() || character == '_'
    }

    fn is_identifier_part(&self, character: char) -> bool {
        character.is_alphanumeric() || character == '_'
    }

    fn is_delimited_identifier_start(&self, character: char) -> bool {
        character == '`' || (character == '"' && !self.is_spark)
    }

    fn supports_string_literal_backslash_escape(&self) -> bool {
        self.is_spark
    }

    fn supports_string_literal_concatenation(&self) -> bool {
        self.is_spark
    }

    fn supports_table_sample_before_alias(&self) -> bool {
        self.samples_before_alias
    }

    fn supports_nested_comments(&self) -> bool {
        self.is_spark
    }

    fn supports_string_literal_column_alias(&self, explicit: bool) -> bool {
        explicit
    }

    fn supports_string_literal_table_alias(&self, explicit: bool) -> bool {
        explicit
    }

    supported!(
        supports_bang_not_operator,
        supports_cross_join_constraint,
        supports_cte_without_as,
        supports_filter_during_aggregation,
        supports_group_by_expr,
        supports_group_by_with_modifier,
        supports_lambda_functions,
        supports_long_type_as_bigint,
        supports_notnull_operator,
        supports_parens_around_table_factor,
        supports_select_item_multi_column_alias,
        supports_select_wildcard_except,
        supports_values_as_table_factor,
        supports_window_clause_named_window_reference,
        supports_window_function_null_treatment_arg,
    );

    fn is_select_item_alias(&self, explicit: bool, keyword: &Keyword, parser: &mut Parser) -> bool {
        explicit || PLAIN_NAMES.contains(keyword) || self.is_column_alias(keyword, parser)
    }

    fn is_table_alias(&self, keyword: &Keyword, _: &mut Parser) -> bool {
        PLAIN_NAMES.contains(keyword) || !RESERVED_FOR_TABLE_ALIAS.contains(keyword)
    }

    fn is_reserved_for_identifier(&self, keyword: Keyword) -> bool {
        matches!(keyword, Keyword::CASE | Keyword::EXISTS | Keyword::NOT)
    }

    fn get_next_precedence(&self, parser: &Parser) -> Option<Result<u8, ParserError>> {
        // `||` binds as `+` does in Spark, and more loosely in standard SQL.
        let precedence = self.prec_value(Precedence::PlusMinus) - u8::from(!self.is_spark);
        (parser.peek_token_ref().token == Token::StringConcat).then_some(Ok(precedence))
    }

    fn parse_prefix(&self, parser: &mut Parser) -> Option<Result<Expr, ParserError>> {
        parse_constants(parser).or_else(|| parse_interval(parser)).map(Ok)
    }

    fn parse_infix(&self, parser: &mut Parser, left: &Expr, precedence: u8) -> Option<Result<Expr, ParserError>> {
        parser.parse_keyword(Keyword::DIV).then(|| {
            let right = Box::new(parser.parse_subexpr(precedence)?);
            Ok(Expr::BinaryOp { left: Box::new(left.clone()), op: BinaryOperator::MyIntegerDivide, right })
        })
    }
}
