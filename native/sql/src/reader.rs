//! What the conversion of every clause shares: the limits on nesting, and the faults with their places.

use crate::dialect::RatingsDialect;
use crate::syntax::{SqlFault, SqlFaultKind, SqlPlace};
use sqlparser::keywords::Keyword;
use sqlparser::parser::ParserError;
use sqlparser::tokenizer::{Span, Token, TokenWithSpan};
use std::cell::Cell;

/// Planning recurses, and these keep it within JavaScript's stack.
pub const DEEPEST_EXPRESSION: usize = 1000;
const DEEPEST_QUERY: usize = 400;

pub type Outcome<T> = Result<T, SqlFault>;

pub struct Reader<'a> {
    pub dialect: &'a RatingsDialect,
    tokens: &'a [TokenWithSpan],
    expression_depth: Cell<usize>,
    query_depth: Cell<usize>,
}

pub fn place_of(span: Span) -> SqlPlace {
    SqlPlace { line: span.start.line, column: span.start.column }
}

fn fault(kind: SqlFaultKind, message: String, span: Span) -> SqlFault {
    SqlFault { kind, message, place: (span.start.line > 0).then(|| place_of(span)) }
}

pub fn unsupported(what: impl Into<String>, span: Span) -> SqlFault {
    fault(SqlFaultKind::Unsupported, what.into(), span)
}

pub fn invalid(message: impl Into<String>, span: Span) -> SqlFault {
    fault(SqlFaultKind::Invalid, message.into(), span)
}

fn too_deep() -> SqlFault {
    SqlFault::limit(format!(
        "the query is nested too deeply: the limits are {DEEPEST_EXPRESSION} levels of expressions and \
         {DEEPEST_QUERY} of queries. Write part of the result to a file, and go on from there."
    ))
}

/// The parser gives the place only as the end of its message.
pub fn fault_of(error: ParserError) -> SqlFault {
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

fn deeper<T>(depth: &Cell<usize>, limit: usize, read: impl FnOnce() -> Outcome<T>) -> Outcome<T> {
    if depth.replace(depth.get() + 1) > limit {
        return Err(too_deep());
    }
    let outcome = read();
    depth.set(depth.get() - 1);
    outcome
}

fn is_keyword(token: &TokenWithSpan, keyword: Keyword) -> bool {
    matches!(&token.token, Token::Word(word) if word.keyword == keyword)
}

impl<'a> Reader<'a> {
    pub fn new(dialect: &'a RatingsDialect, tokens: &'a [TokenWithSpan]) -> Self {
        Reader { dialect, tokens, expression_depth: Cell::new(0), query_depth: Cell::new(0) }
    }

    pub fn in_expression<T>(&self, read: impl FnOnce() -> Outcome<T>) -> Outcome<T> {
        deeper(&self.expression_depth, DEEPEST_EXPRESSION, read)
    }

    pub fn in_query<T>(&self, read: impl FnOnce() -> Outcome<T>) -> Outcome<T> {
        deeper(&self.query_depth, DEEPEST_QUERY, read)
    }

    /// Refuses a clause. The parser's tree has no place for most keywords, so it is that of the first such token.
    pub fn refuse<T>(&self, keyword: Keyword, what: &str) -> Outcome<T> {
        let token = self.tokens.iter().find(|token| is_keyword(token, keyword));
        Err(unsupported(what, token.map_or(Span::empty(), |token| token.span)))
    }

    /// Refuses the first of some clauses that is present.
    pub fn refuse_any(&self, clauses: &[(bool, Keyword, &str)]) -> Outcome<()> {
        let present = clauses.iter().find(|(is_present, ..)| *is_present);
        present.map_or(Ok(()), |&(_, keyword, what)| self.refuse(keyword, what))
    }

    /// After a fault in a subquery the parser tries to read it as something else, and reports that attempt's fault.
    /// So the subqueries are read again, the innermost first.
    pub fn syntax_error(&self, error: ParserError) -> SqlFault {
        let words: Vec<_> = self.tokens.iter().filter(|token| !matches!(token.token, Token::Whitespace(_))).collect();
        let opens_query = |&at: &usize| words[at - 1].token == Token::LParen && is_keyword(words[at], Keyword::SELECT);
        let fault_from = |at: usize| {
            let mut parser = crate::parser_of(self.dialect, words[at..].iter().copied().cloned().collect());
            parser.parse_query().and_then(|_| parser.expect_token(&Token::RParen)).err()
        };
        if error == ParserError::RecursionLimitExceeded {
            return too_deep();
        }
        fault_of((1..words.len()).rev().filter(opens_query).take(50).find_map(fault_from).unwrap_or(error))
    }
}
