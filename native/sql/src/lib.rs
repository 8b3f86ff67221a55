//! Parses SQL text into the small [`syntax`] tree that TypeScript plans from.
//!
//! 1. `tokens` tokenises the text, and gives strings and numbers their meaning in Spark.
//! 2. The `sqlparser` crate parses the tokens, with the grammar of `dialect`.
//! 3. A `Converter` turns that crate's large tree into ours. It refuses whatever rateloom cannot plan, by name and
//!    position, so that no clause is silently ignored.
//!
//! These steps recurse, so they run on a short-lived thread with a large stack.

mod calls;
mod converter;
mod dialect;
mod expressions;
mod groups;
mod intervals;
mod queries;
mod sources;
mod statements;
pub mod syntax;
mod tokens;

use converter::{Converter, Outcome};
use dialect::RatingsDialect;
use sqlparser::keywords::Keyword;
use sqlparser::parser::{Parser, ParserError};
use sqlparser::tokenizer::{Token, TokenWithSpan};
use syntax::{SqlFault, SqlParse};

/// The parser's recursion limit, which only protects its stack. It is above the converter's limits, so users meet those
/// first.
const MAX_PARSER_DEPTH: usize = converter::MAX_EXPRESSION_DEPTH + 200;

/// The parser's stack frames are large. Only the pages that it touches take memory.
const STACK_PER_LEVEL: usize = 400 << 10;

/// Parses one statement or several.
pub fn parse_script(text: &str, is_spark: bool) -> SqlParse {
    parse(text, is_spark, |parser, converter| Ok(SqlParse::Script { statements: converter.parse_script(parser)? }))
}

/// Parses one entry of a select list: an expression, perhaps with an alias.
pub fn parse_item(text: &str, is_spark: bool) -> SqlParse {
    parse(text, is_spark, |parser, converter| {
        let item = parser.parse_select_item().map_err(|error| converter.locate_syntax_error(error))?;
        expect_end(parser, converter)?;
        Ok(SqlParse::Item { item: converter.convert_item(&item)? })
    })
}

fn expect_end(parser: &mut Parser, converter: &Converter) -> Outcome<()> {
    if parser.peek_token_ref().token == Token::EOF {
        return Ok(());
    }
    parser.expected_ref("the end", parser.peek_token_ref()).map_err(|error| converter.locate_syntax_error(error))
}

fn new_parser(dialect: &RatingsDialect, tokens: Vec<TokenWithSpan>) -> Parser<'_> {
    Parser::new(dialect).with_recursion_limit(MAX_PARSER_DEPTH).with_tokens_with_locations(tokens)
}

/// Tokenises the text and runs `convert` on it, on a thread whose stack suits the text's length.
fn parse(
    text: &str,
    is_spark: bool,
    convert: impl Fn(&mut Parser, &Converter) -> Outcome<SqlParse> + Sync,
) -> SqlParse {
    let work = || {
        let dialect = RatingsDialect { is_spark, samples_before_alias: true };
        let tokens = tokens::tokenise(text, &dialect)
            .map_err(|error| converter::convert_parser_error(ParserError::from(error)))?;
        let attempt = |dialect| convert(&mut new_parser(dialect, tokens.clone()), &Converter::new(dialect, &tokens));
        // Spark has TABLESAMPLE before a table's alias, and standard SQL after it. The parser takes one way at a time.
        let has_sample = tokens.iter().any(|token| converter::is_keyword(token, Keyword::TABLESAMPLE));
        let standard = RatingsDialect { is_spark, samples_before_alias: false };
        attempt(&dialect).or_else(|fault| if has_sample { attempt(&standard).map_err(|_| fault) } else { Err(fault) })
    };
    let levels = MAX_PARSER_DEPTH.min(20 + text.len());
    // A long chain of operators makes a deep tree, and dropping that tree recurses too. Hence the term for the text's
    // length.
    let thread = std::thread::Builder::new().stack_size(STACK_PER_LEVEL * levels + 512 * text.len());
    let outcome = std::thread::scope(|scope| match thread.spawn_scoped(scope, work) {
        Ok(running) => running.join().unwrap_or_else(|panic| std::panic::resume_unwind(panic)),
        Err(error) => Err(SqlFault::limit(format!("the system refused the memory to parse the query: {error}"))),
    });
    outcome.unwrap_or_else(|fault| SqlParse::Fault { fault })
}
