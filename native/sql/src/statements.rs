//! Parses a script: queries, and the statements that name, list and describe tables.

use crate::converter::{Converter, Outcome, to_place, unsupported};
use crate::syntax::{SqlAction, SqlAlias, SqlQuery, SqlStatement};
use sqlparser::keywords::Keyword;
use sqlparser::parser::{IsOptional, Parser, ParserError};
use sqlparser::tokenizer::{Token, TokenWithSpan};

const STATEMENTS: &str = "the statements are SELECT, CREATE TEMP VIEW, DROP VIEW, SHOW TABLES and DESCRIBE";

fn starts_query(token: &Token) -> bool {
    matches!(token, Token::Word(word) if matches!(word.keyword, Keyword::SELECT | Keyword::WITH | Keyword::VALUES))
        || *token == Token::LParen
}

impl Converter<'_> {
    fn expect<T>(&self, parsed: Result<T, ParserError>) -> Outcome<T> {
        parsed.map_err(|error| self.locate_syntax_error(error))
    }

    fn parse_query(&self, parser: &mut Parser) -> Outcome<Box<SqlQuery>> {
        Ok(Box::new(self.convert_query(&*self.expect(parser.parse_query())?)?))
    }

    /// Parses what follows CREATE. Gives `None` for anything but a view or a temporary table.
    fn parse_create(&self, parser: &mut Parser) -> Outcome<Option<SqlAction>> {
        let replaces = parser.parse_keywords(&[Keyword::OR, Keyword::REPLACE]);
        let is_temporary = parser.parse_one_of_keywords(&[Keyword::TEMP, Keyword::TEMPORARY]).is_some();
        let is_table = is_temporary && parser.parse_keyword(Keyword::TABLE);
        if !is_table && !parser.parse_keyword(Keyword::VIEW) {
            return Ok(None);
        }
        let if_absent = parser.parse_keywords(&[Keyword::IF, Keyword::NOT, Keyword::EXISTS]);
        let name = self.expect(parser.parse_identifier())?.value;
        let columns = self.expect(parser.parse_parenthesized_column_list(IsOptional::Optional, false))?;
        self.expect(parser.expect_keyword(Keyword::AS))?;
        let alias = SqlAlias { name, columns: columns.into_iter().map(|column| column.value).collect() };
        Ok(Some(SqlAction::CreateView { alias, query: self.parse_query(parser)?, is_table, replaces, if_absent }))
    }

    /// Parses what follows DESCRIBE, which is a query, a table or a file.
    fn parse_describe(&self, parser: &mut Parser) -> Outcome<SqlAction> {
        if !matches!(parser.peek_nth_token_ref(1).token, Token::EOF | Token::SemiColon) {
            let _ = parser.parse_one_of_keywords(&[Keyword::TABLE, Keyword::QUERY]);
        }
        if starts_query(&parser.peek_token_ref().token) {
            return Ok(SqlAction::Describe { query: self.parse_query(parser)? });
        }
        let select_all = [Token::make_keyword("SELECT"), Token::Mul, Token::make_keyword("FROM")];
        let tokens = select_all.into_iter().map(TokenWithSpan::wrap).chain([parser.next_token()]).collect();
        Ok(SqlAction::Describe { query: self.parse_query(&mut crate::new_parser(self.dialect, tokens))? })
    }

    fn parse_action(&self, parser: &mut Parser) -> Outcome<SqlAction> {
        let first = parser.peek_token();
        let word = match &first.token {
            Token::Word(word) if word.keyword != Keyword::NoKeyword && !starts_query(&first.token) => word,
            _ => return Ok(SqlAction::Query { query: self.parse_query(parser)? }),
        };
        parser.next_token();
        let action = match word.keyword {
            Keyword::CREATE => self.parse_create(parser)?,
            Keyword::DESCRIBE | Keyword::DESC => Some(self.parse_describe(parser)?),
            Keyword::SHOW => {
                parser.parse_one_of_keywords(&[Keyword::TABLES, Keyword::VIEWS]).map(|_| SqlAction::ShowTables)
            }
            Keyword::DROP if parser.parse_one_of_keywords(&[Keyword::VIEW, Keyword::TABLE]).is_some() => {
                let if_present = parser.parse_keywords(&[Keyword::IF, Keyword::EXISTS]);
                Some(SqlAction::DropView { name: self.expect(parser.parse_identifier())?.value, if_present })
            }
            _ => None,
        };
        action.ok_or_else(|| unsupported(format!("this {}; {STATEMENTS}", word.value.to_uppercase()), first.span))
    }

    /// Parses at least one statement. Semicolons separate them.
    pub fn parse_script(&self, parser: &mut Parser) -> Outcome<Vec<SqlStatement>> {
        let mut statements = Vec::new();
        loop {
            let place = to_place(parser.peek_token_ref().span);
            statements.push(SqlStatement { action: self.parse_action(parser)?, files: self.files.take(), place });
            if !parser.consume_token(&Token::SemiColon) {
                crate::expect_end(parser, self)?;
            }
            while parser.consume_token(&Token::SemiColon) {}
            if parser.peek_token_ref().token == Token::EOF {
                return Ok(statements);
            }
        }
    }
}
