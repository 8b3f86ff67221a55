//! Tokens whose strings and numbers mean what they do in Spark. The parser's own escapes are MySQL's.

use crate::dialect::RatingsDialect;
use sqlparser::tokenizer::{Token, TokenWithSpan, Tokenizer, TokenizerError};

/// The UTF-16 units that the escape after a backslash stands for, and how many bytes it takes.
fn numbered_escape(rest: &str) -> Option<(Vec<u16>, usize)> {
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

fn unescape(written: &str, quote: char, has_escapes: bool) -> String {
    let mut units = Vec::with_capacity(written.len());
    let mut rest = written.chars();
    while let Some(mut character) = rest.next() {
        if character == quote {
            rest.next();
        } else if character == '\\' && has_escapes {
            if let Some((escaped, length)) = numbered_escape(rest.as_str()) {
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
                // These keep their backslash, for LIKE.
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

fn bare_word(token: &Token) -> Option<String> {
    match token {
        Token::Word(word) if word.quote_style.is_none() => Some(word.value.to_uppercase()),
        _ => None,
    }
}

/// The one token that two neighbours stand for: a raw string such as `r'\d'`, or a typed number such as `1.5D`.
fn joined(before: &Token, token: &Token) -> Option<Token> {
    match (before, token) {
        (_, Token::SingleQuotedString(raw) | Token::DoubleQuotedString(raw)) if bare_word(before)? == "R" => {
            Some(Token::SingleQuotedString(raw.clone()))
        }
        (Token::Number(digits, false), _) => match bare_word(token)?.as_str() {
            "D" | "F" if !digits.contains(['e', 'E']) => Some(Token::Number(format!("{digits}e0"), false)),
            "D" | "F" | "BD" | "S" | "Y" => Some(before.clone()),
            _ => None,
        },
        _ => None,
    }
}

/// Where `IGNORE NULLS` starts, if the tokens end with it and a bracket stands before it. In `first(f(x) IGNORE NULLS)`
/// the parser would give those words to `f`, so the last bracket goes before them.
fn stray_null_treatment(tokens: &[TokenWithSpan]) -> Option<usize> {
    let mut last = tokens.iter().enumerate().rev().filter(|(_, own)| !matches!(own.token, Token::Whitespace(_)));
    let ends_with_nulls = bare_word(&last.next()?.1.token)? == "NULLS";
    let (start, treatment) = last.next()?;
    let is_treatment = matches!(bare_word(&treatment.token)?.as_str(), "IGNORE" | "RESPECT");
    (ends_with_nulls && is_treatment && last.next()?.1.token == Token::RParen).then_some(start)
}

pub fn tokenise(text: &str, dialect: &RatingsDialect) -> Result<Vec<TokenWithSpan>, TokenizerError> {
    let mut tokens: Vec<TokenWithSpan> = Vec::new();
    for mut next in Tokenizer::new(dialect, text).with_unescape(false).tokenize_with_location()? {
        if let Some(before) = tokens.last_mut().filter(|_| dialect.is_spark)
            && let Some(token) = joined(&before.token, &next.token)
        {
            before.token = token;
            continue;
        }
        match &mut next.token {
            Token::SingleQuotedString(text) => *text = unescape(text, '\'', dialect.is_spark),
            Token::DoubleQuotedString(text) => *text = unescape(text, '"', dialect.is_spark),
            Token::Word(word) => {
                if let Some(quote) = word.quote_style {
                    word.value = unescape(&word.value, quote, false);
                }
            }
            _ => {}
        }
        let earlier = (next.token == Token::RParen).then(|| stray_null_treatment(&tokens)).flatten();
        tokens.insert(earlier.unwrap_or(tokens.len()), next);
    }
    Ok(tokens)
}
