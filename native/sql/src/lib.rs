//! SQL text to a [`syntax`] tree. The `sqlparser` crate reads the text. This crate keeps what rateloom can plan,
//! and refuses the rest by its name and its place, so that no clause is ever passed over.

mod calls;
mod dialect;
mod expressions;
mod intervals;
mod queries;
mod reader;
mod sources;
pub mod syntax;
mod tokens;

use dialect::RatingsDialect;
use reader::{Outcome, Reader};
use sqlparser::keywords::Keyword;
use sqlparser::parser::{Parser, ParserError};
use sqlparser::tokenizer::{Token, TokenWithSpan};
use syntax::{SqlFault, SqlParse};

/// Ours are the limits that count. This one only keeps the parser within its stack.
const MOST_LEVELS: usize = reader::DEEPEST_EXPRESSION + 200;

/// The parser recurses, with large frames. Only the pages that it touches take memory.
const STACK_PER_LEVEL: usize = 400 << 10;

/// One query, with or without a closing semicolon.
pub fn parse_query(text: &str, is_spark: bool) -> SqlParse {
    parse(text, is_spark, |parser, reader| {
        if let Token::Word(word) = &parser.peek_token_ref().token
            && !matches!(word.keyword, Keyword::SELECT | Keyword::WITH | Keyword::VALUES | Keyword::NoKeyword)
        {
            let what = format!("{}; only SELECT and WITH are run", word.value.to_uppercase());
            return Err(reader::unsupported(what, parser.peek_token_ref().span));
        }
        let query = parser.parse_query().map_err(|error| reader.syntax_error(error))?;
        let has_ended = parser.consume_token(&Token::SemiColon);
        while parser.consume_token(&Token::SemiColon) {}
        if has_ended && parser.peek_token_ref().token != Token::EOF {
            return Err(reader::invalid("give exactly one SQL statement", parser.peek_token_ref().span));
        }
        expect_end(parser, reader)?;
        Ok(SqlParse::Query { query: Box::new(reader.query(&query)?) })
    })
}

/// One entry of a select list: an expression, perhaps with an alias.
pub fn parse_item(text: &str, is_spark: bool) -> SqlParse {
    parse(text, is_spark, |parser, reader| {
        let item = parser.parse_select_item().map_err(|error| reader.syntax_error(error))?;
        expect_end(parser, reader)?;
        Ok(SqlParse::Item { item: reader.item(&item)? })
    })
}

fn expect_end(parser: &mut Parser, reader: &Reader) -> Outcome<()> {
    if parser.peek_token_ref().token == Token::EOF {
        return Ok(());
    }
    parser.expected_ref("the end", parser.peek_token_ref()).map_err(|error| reader.syntax_error(error))
}

fn parser_of(dialect: &RatingsDialect, tokens: Vec<TokenWithSpan>) -> Parser<'_> {
    Parser::new(dialect).with_recursion_limit(MOST_LEVELS).with_tokens_with_locations(tokens)
}

fn parse(text: &str, is_spark: bool, read: impl FnOnce(&mut Parser, &Reader) -> Outcome<SqlParse> + Send) -> SqlParse {
    let work = || {
        let dialect = RatingsDialect { is_spark };
        let tokens = tokens::tokenise(text, &dialect).map_err(|error| reader::fault_of(ParserError::from(error)))?;
        read(&mut parser_of(&dialect, tokens.clone()), &Reader::new(&dialect, &tokens))
    };
    let levels = MOST_LEVELS.min(20 + text.len());
    // A long chain of operators is a deep tree, and dropping it recurses too.
    let thread = std::thread::Builder::new().stack_size(STACK_PER_LEVEL * levels + 512 * text.len());
    let outcome = std::thread::scope(|scope| match thread.spawn_scoped(scope, work) {
        Ok(running) => running.join().unwrap_or_else(|panic| std::panic::resume_unwind(panic)),
        Err(error) => Err(SqlFault::limit(format!("the system refused the memory to parse the query: {error}"))),
    });
    outcome.unwrap_or_else(|fault| SqlParse::Fault { fault })
}
