//! Tokenises SQL so that strings and numbers mean what they do in Spark. `sqlparser`'s own escapes are MySQL's, so its
//! unescaping is turned off and done here.

use crate::dialect::RatingsDialect;
use sqlparser::tokenizer::{Token, TokenWithSpan, Tokenizer, TokenizerError};

/// Parses a `\u`, `\U` or octal escape from the text after its backslash. Returns its UTF-16 units, and its length in
/// bytes.
fn parse_numeric_escape(rest: &str) -> Option<(Vec<u16>, usize)> {
    let number = |start: usize, end: usize, radix: u32| {
        let digits = rest.get(start..end).filter(|digits| digits.chars().all(|digit| digit.is_digit(radix)))?;
        u32::from_str_radix(digits, radix).ok()
    };
    match rest.chars().next()? {
        'u' => Some((vec![number(1, 5, 16)? as u16], 5)),
        'U' => Some((char::from_u32(number(1, 9, 16)?)?.encode_utf16(&mut [0; 2]).to_vec(), 9)),
        '0' | '1' => Some((vec![number(0, 3, 8)? as u16], 3)),
        _ => None,
    }
}

/// Resolves doubled quotes, and backslash escapes if `has_escapes`.
fn unescape(written: &str, quote: char, has_escapes: bool) -> String {
    let mut units = Vec::with_capacity(written.len());
    let mut rest = written.chars();
    while let Some(mut character) = rest.next() {
        if character == quote {
            rest.next();
        } else if character == '\\' && has_escapes {
            if let Some((escaped, length)) = parse_numeric_escape(rest.as_str()) {
                units.extend(escaped);
                rest = rest.as_str()[length..].chars();
                continue;
            }
            character = match rest.next().unwrap_or('\\') {
                '0' => '\0',
                'b' => '\u{8}',
                'n' => '\n',
                'r' => '\r',
                't' => '\t',
                'Z' => '\u{1a}',
                // `\%` and `\_` keep their backslash, for LIKE.
                wildcard @ ('%' | '_') => {
                    units.push(u16::from(b'\\'));
                    wildcard
                }
                other => other,
            };
        }
        units.extend_from_slice(character.encode_utf16(&mut [0; 2]));
    }
    String::from_utf16_lossy(&units)
}

/// Returns an unquoted word in upper case.
fn to_bare_word(token: &Token) -> Option<String> {
    match token {
        Token::Word(word) if word.quote_style.is_none() => Some(word.value.to_uppercase()),
        _ => None,
    }
}

/// Merges two adjacent tokens that are one literal in Spark: a raw string such as `r'\d'`, or a typed number such as
/// `1.5D`.
fn merge_literal(before: &Token, token: &Token) -> Option<Token> {
    match (before, token) {
        (_, Token::SingleQuotedString(raw) | Token::DoubleQuotedString(raw)) if to_bare_word(before)? == "R" => {
            Some(Token::SingleQuotedString(raw.clone()))
        }
        (Token::Number(digits, false), _) => match to_bare_word(token)?.as_str() {
            "D" | "F" if !digits.contains(['e', 'E']) => Some(Token::Number(format!("{digits}e0"), false)),
            "D" | "F" | "BD" | "S" | "Y" => Some(before.clone()),
            _ => None,
        },
        _ => None,
    }
}

/// If the tokens end in `) IGNORE NULLS` or `) RESPECT NULLS`, returns the index of the first of those words. In
/// `first(f(x) IGNORE NULLS)` the parser would attach the words to `f`, so the caller moves the closing bracket in
/// front of them.
fn find_null_treatment(tokens: &[TokenWithSpan]) -> Option<usize> {
    let mut last =
        tokens.iter().enumerate().rev().filter(|(_, located)| !matches!(located.token, Token::Whitespace(_)));
    let ends_with_nulls = to_bare_word(&last.next()?.1.token)? == "NULLS";
    let (start, treatment) = last.next()?;
    let is_treatment = matches!(to_bare_word(&treatment.token)?.as_str(), "IGNORE" | "RESPECT");
    (ends_with_nulls && is_treatment && last.next()?.1.token == Token::RParen).then_some(start)
}

pub fn tokenise(text: &str, dialect: &RatingsDialect) -> Result<Vec<TokenWithSpan>, TokenizerError> {
    let mut tokens: Vec<TokenWithSpan> = Vec::new();
    let mut question_marks = 0;
    for mut next in Tokenizer::new(dialect, text).with_unescape(false).tokenize_with_location()? {
        if let Some(before) = tokens.last_mut().filter(|_| dialect.is_spark)
            && let Some(token) = merge_literal(&before.token, &next.token)
        {
            before.token = token;
            continue;
        }
        match &mut next.token {
            Token::SingleQuotedString(text) => *text = unescape(text, '\'', dialect.is_spark),
            Token::DoubleQuotedString(text) => *text = unescape(text, '"', dialect.is_spark),
            Token::Placeholder(mark) if mark == "?" => {
                question_marks += 1;
                *mark = format!("?{question_marks}");
            }
            Token::Word(word) => {
                if let Some(quote) = word.quote_style {
                    word.value = unescape(&word.value, quote, false);
                }
            }
            _ => {}
        }
        let earlier = (next.token == Token::RParen).then(|| find_null_treatment(&tokens)).flatten();
        tokens.insert(earlier.unwrap_or(tokens.len()), next);
    }
    // The parser would skip these again at every look ahead.
    tokens.retain(|located| !matches!(located.token, Token::Whitespace(_)));
    Ok(tokens)
}
