//! The state that the conversion of every clause shares: the limits on nesting, and faults with their positions in the
//! text.

use crate::dialect::RatingsDialect;
use crate::syntax::{SqlFault, SqlFaultKind, SqlPlace};
use sqlparser::keywords::Keyword;
use sqlparser::parser::ParserError;
use sqlparser::tokenizer::{Span, Token, TokenWithSpan};
use std::cell::{Cell, RefCell};

/// The planner recurses over the tree, and these limits keep it within JavaScript's stack.
pub const MAX_EXPRESSION_DEPTH: usize = 1000;
const MAX_QUERY_DEPTH: usize = 400;

pub type Outcome<T> = Result<T, SqlFault>;

/// Converts `sqlparser`'s tree to ours. Its methods for each kind of clause are in the neighbouring files.
pub struct Converter<'a> {
    pub dialect: &'a RatingsDialect,
    tokens: &'a [TokenWithSpan],
    /// The files that the current statement has named so far.
    pub files: RefCell<Vec<String>>,
    expression_depth: Cell<usize>,
    query_depth: Cell<usize>,
}

pub fn to_place(span: Span) -> SqlPlace {
    SqlPlace { line: span.start.line, column: span.start.column }
}

fn fault(kind: SqlFaultKind, message: String, span: Span) -> SqlFault {
    SqlFault { kind, message, place: (span.start.line > 0).then(|| to_place(span)) }
}

pub fn unsupported(what: impl Into<String>, span: Span) -> SqlFault {
    fault(SqlFaultKind::Unsupported, what.into(), span)
}

pub fn invalid(message: impl Into<String>, span: Span) -> SqlFault {
    fault(SqlFaultKind::Invalid, message.into(), span)
}

fn too_deep() -> SqlFault {
    SqlFault::limit(format!(
        "the query is nested too deeply: the limits are {MAX_EXPRESSION_DEPTH} levels of expressions and \
         {MAX_QUERY_DEPTH} of queries. Write part of the result to a file, and go on from there."
    ))
}

/// Converts the parser's error. The position is available only as the end of its message.
pub fn convert_parser_error(error: ParserError) -> SqlFault {
    let (ParserError::ParserError(text) | ParserError::TokenizerError(text)) = error else { return too_deep() };
    let located = text.rsplit_once(" at Line: ").and_then(|(message, place)| {
        let (line, column) = place.split_once(", Column: ")?;
        Some((message, SqlPlace { line: line.parse().ok()?, column: column.parse().ok()? }))
    });
    let message = located.map_or(text.as_str(), |(message, _)| message);
    let message = message.replace("Expected: ", "expected ").replace(", found: EOF", ", but the SQL ends");
    let message = message.replace(", found: ", ", but found ");
    SqlFault { kind: SqlFaultKind::Syntax, message, place: located.map(|(_, place)| place) }
}

/// Runs `convert` one level deeper, unless that exceeds the limit.
fn descend<T>(depth: &Cell<usize>, limit: usize, convert: impl FnOnce() -> Outcome<T>) -> Outcome<T> {
    if depth.replace(depth.get() + 1) > limit {
        return Err(too_deep());
    }
    let outcome = convert();
    depth.set(depth.get() - 1);
    outcome
}

pub fn is_keyword(token: &TokenWithSpan, keyword: Keyword) -> bool {
    matches!(&token.token, Token::Word(word) if word.keyword == keyword)
}

impl<'a> Converter<'a> {
    pub fn new(dialect: &'a RatingsDialect, tokens: &'a [TokenWithSpan]) -> Self {
        Converter {
            dialect,
            tokens,
            files: RefCell::default(),
            expression_depth: Cell::new(0),
            query_depth: Cell::new(0),
        }
    }

    /// Runs `convert` one level of expressions deeper, unless that exceeds the limit.
    pub fn in_expression<T>(&self, convert: impl FnOnce() -> Outcome<T>) -> Outcome<T> {
        descend(&self.expression_depth, MAX_EXPRESSION_DEPTH, convert)
    }

    /// The same for levels of queries.
    pub fn in_query<T>(&self, convert: impl FnOnce() -> Outcome<T>) -> Outcome<T> {
        descend(&self.query_depth, MAX_QUERY_DEPTH, convert)
    }

    /// Refuses a clause. The parser's tree has no position for most keywords, so the fault points at the keyword's
    /// first occurrence.
    pub fn refuse<T>(&self, keyword: Keyword, what: &str) -> Outcome<T> {
        let token = self.tokens.iter().find(|token| is_keyword(token, keyword));
        Err(unsupported(what, token.map_or(Span::empty(), |token| token.span)))
    }

    /// Takes `(is present, keyword, description)` for some clauses, and refuses the first that is present.
    pub fn refuse_any(&self, clauses: &[(bool, Keyword, &str)]) -> Outcome<()> {
        let present = clauses.iter().find(|(is_present, ..)| *is_present);
        present.map_or(Ok(()), |&(_, keyword, what)| self.refuse(keyword, what))
    }

    /// Finds the real cause of a syntax error. After an error in a subquery, the parser backtracks, and reports the
    /// error of its second attempt. So the subqueries are parsed again on their own, last first.
    pub fn locate_syntax_error(&self, error: ParserError) -> SqlFault {
        let words: Vec<_> = self.tokens.iter().filter(|token| !matches!(token.token, Token::Whitespace(_))).collect();
        let opens_query = |&at: &usize| words[at - 1].token == Token::LParen && is_keyword(words[at], Keyword::SELECT);
        let parse_subquery_at = |at: usize| {
            let mut parser = crate::new_parser(self.dialect, words[at..].iter().copied().cloned().collect());
            parser.parse_query().and_then(|_| parser.expect_token(&Token::RParen)).err()
        };
        if error == ParserError::RecursionLimitExceeded {
            return too_deep();
        }
        convert_parser_error(
            (1..words.len()).rev().filter(opens_query).take(50).find_map(parse_subquery_at).unwrap_or(error),
        )
    }
}
