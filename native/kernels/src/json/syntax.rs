//! A JSON parser for one value in a line. It validates the value and finds its type and span, but builds no tree.
//!
//! Each `read_` method starts at the cursor and moves it past what it has read. It returns `None` for a syntax error.
//! `depth` counts the arrays and objects around a value, apart from the line's own object.

use crate::text::digits::leading_digits;
use std::ops::Range;

/// Deeper values are refused, because the parser recurses.
const MAX_DEPTH: usize = 500;

/// A value's type, with its number if it has one. Every payload is a whole word: copying a token with a smaller one
/// stalls the processor, which halves the speed.
#[derive(Clone, Copy, PartialEq)]
pub enum Token {
    Null,
    False,
    True,
    /// An integer, or a whole number such as `3.0`, which JavaScript cannot tell from an integer.
    Int(i64),
    Float(f64),
    String,
    /// A string that has a backslash escape.
    EscapedString,
    Array,
    Object,
    /// An integer that does not fit 64 bits.
    Huge,
    /// MongoDB's `{"$date": 1600000000000}`.
    Millis(i64),
}

#[derive(Clone)]
pub struct Value {
    pub token: Token,
    /// Where the value's text lies in the line, including any quotes.
    pub span: Range<usize>,
}

pub struct Cursor<'a> {
    /// The line, followed by later lines. No token can pass the line feed, and the extra bytes allow reading eight at a
    /// time.
    pub line: &'a [u8],
    pub at: usize,
}

impl Cursor<'_> {
    #[inline(always)]
    pub fn peek(&self) -> u8 {
        self.line.get(self.at).copied().unwrap_or(0)
    }

    /// Returns the eight bytes that start `skipped` bytes ahead, unless the text ends before them.
    #[inline(always)]
    pub fn peek_word(&self, skipped: usize) -> Option<u64> {
        Some(u64::from_le_bytes(*self.line.get(self.at + skipped..)?.first_chunk()?))
    }

    #[inline(always)]
    pub fn skip_spaces(&mut self) {
        while matches!(self.peek(), b' ' | b'\t' | b'\r') {
            self.at += 1;
        }
    }

    /// Skips spaces, and consumes the byte if it comes next.
    #[inline(always)]
    pub fn eat(&mut self, byte: u8) -> bool {
        self.skip_spaces();
        let is_next = self.peek() == byte;
        self.at += usize::from(is_next);
        is_next
    }

    /// Appends a run of digits to `number`. Returns their count, or `None` if there is no digit.
    #[inline(always)]
    fn read_digits(&mut self, number: &mut u64) -> Option<usize> {
        let start = self.at;
        while self.peek().is_ascii_digit() {
            *number = number.wrapping_mul(10).wrapping_add(u64::from(self.peek() - b'0'));
            self.at += 1;
        }
        (self.at > start).then_some(self.at - start)
    }

    /// Reads a number, with a fast path for a short integer that ends a member.
    #[inline(always)]
    fn read_number(&mut self) -> Option<Token> {
        if let Some(word) = self.peek_word(0)
            && let (value, count @ 1..8) = leading_digits(word)
            && matches!((word >> (8 * count)) as u8, b',' | b'}')
            && (word as u8 != b'0' || count == 1)
        {
            self.at += count;
            return Some(Token::Int(value as i64));
        }
        self.read_any_number()
    }

    fn read_any_number(&mut self) -> Option<Token> {
        let start = self.at;
        let is_negative = self.peek() == b'-';
        self.at += usize::from(is_negative);
        let (first, mut digits) = (self.peek(), 0);
        let whole = self.read_digits(&mut digits).filter(|&count| first != b'0' || count == 1)?;
        let is_integer = !matches!(self.peek(), b'.' | b'e' | b'E');
        if is_integer && whole <= 18 && !(is_negative && digits == 0) {
            return Some(Token::Int(if is_negative { -(digits as i64) } else { digits as i64 }));
        }
        let mut decimals = 0;
        if self.peek() == b'.' {
            self.at += 1;
            decimals = self.read_digits(&mut digits)?;
        }
        let has_exponent = matches!(self.peek(), b'e' | b'E');
        if has_exponent {
            self.at += 1;
            self.at += usize::from(matches!(self.peek(), b'+' | b'-'));
            self.read_digits(&mut 0)?;
        }
        let text = || std::str::from_utf8(&self.line[start..self.at]).unwrap_or_default();
        if is_integer && whole > 18 {
            return Some(text().parse().map_or(Token::Huge, Token::Int));
        }
        // Up to 15 digits and their power of ten are exact floats, so their quotient is correctly rounded.
        let short = || digits as f64 / 10u64.pow(decimals as u32) as f64 * if is_negative { -1.0 } else { 1.0 };
        let value = if has_exponent || whole + decimals > 15 { text().parse().ok()? } else { short() };
        let is_whole = (value as i64 as f64).to_bits() == value.to_bits() && value.abs() < (1u64 << 53) as f64;
        Some(if is_whole { Token::Int(value as i64) } else { Token::Float(value) })
    }

    /// Reads a string, and skips its plain bytes eight at a time.
    #[inline(always)]
    fn read_string(&mut self) -> Option<Token> {
        const ONES: u64 = u64::MAX / 255;
        let mut token = Token::String;
        loop {
            while let Some(word) = self.peek_word(1) {
                // The lowest flag marks the first quote, backslash or control character.
                let below = |word: u64, limit: u64| word.wrapping_sub(limit * ONES) & !word;
                let flags = below(word ^ (0x22 * ONES), 1) | below(word ^ (0x5C * ONES), 1) | below(word, 0x20);
                let plain = (flags & (0x80 * ONES)).trailing_zeros() as usize / 8;
                self.at += plain;
                if plain < 8 {
                    break;
                }
            }
            let rest = self.line.get(self.at + 1..)?;
            self.at += 1 + rest.iter().position(|&byte| byte == b'"' || byte == b'\\' || byte < 0x20)?;
            let escaped = match &self.line[self.at..] {
                [b'"', ..] => break,
                [b'\\', b'"' | b'\\' | b'/' | b'b' | b'f' | b'n' | b'r' | b't', ..] => 1,
                [b'\\', b'u', rest @ ..] if rest.get(..4)?.iter().all(u8::is_ascii_hexdigit) => 5,
                _ => return None,
            };
            self.at += escaped;
            token = Token::EscapedString;
        }
        self.at += 1;
        Some(token)
    }

    /// Reads a member's key, and the colon after it.
    pub fn read_key(&mut self) -> Option<Value> {
        self.skip_spaces();
        let start = self.at;
        let token = if self.peek() == b'"' { self.read_string()? } else { return None };
        let span = start..self.at;
        self.eat(b':').then_some(Value { token, span })
    }

    /// Reads an array or an object, and calls `visit` with each of its direct values, after its key if it has one.
    pub fn read_nested(&mut self, depth: usize, visit: &mut dyn FnMut(Option<Value>, Value)) -> Option<()> {
        let closer = if self.peek() == b'[' { b']' } else { b'}' };
        self.at += 1;
        if self.eat(closer) {
            return Some(());
        }
        if depth >= MAX_DEPTH {
            return None;
        }
        loop {
            let key = if closer == b'}' { Some(self.read_key()?) } else { None };
            visit(key, self.read_value(depth + 1)?);
            if !self.eat(b',') {
                return self.eat(closer).then_some(());
            }
        }
    }

    /// Reads the value inside one of MongoDB's wrappers, such as `{"$oid": "…"}`. The cursor moves only if it is at
    /// such a wrapper. If `is_outermost`, it may hold one more wrapper, as in `{"$date": {"$numberLong": "…"}}`.
    fn unwrap_mongo(&mut self, is_outermost: bool) -> Option<Value> {
        let mut inside = Cursor { line: self.line, at: self.at + 1 };
        let key = &self.line[inside.read_key()?.span];
        if !key.starts_with(b"\"$") {
            return None;
        }
        inside.skip_spaces();
        let value =
            if is_outermost && inside.peek() == b'{' { inside.unwrap_mongo(false)? } else { inside.read_value(1)? };
        let unwrapped = match (&key[1..key.len() - 1], value.token) {
            (b"$oid" | b"$date", Token::String) => value,
            (b"$date", Token::Int(millis)) => Value { token: Token::Millis(millis), ..value },
            (b"$numberInt" | b"$numberLong" | b"$numberDouble" | b"$numberDecimal", Token::String) => {
                let span = value.span.start + 1..value.span.end - 1;
                let mut digits = Cursor { line: self.line, at: span.start };
                // "NaN" and "Infinity" stay strings, which a float column accepts.
                digits.read_any_number().filter(|_| digits.at == span.end).map_or(value, |token| Value { token, span })
            }
            _ => return None,
        };
        inside.eat(b'}').then(|| self.at = inside.at)?;
        Some(unwrapped)
    }

    fn read_literal(&mut self, word: &[u8], token: Token) -> Option<Token> {
        let is_next = self.line[self.at..].starts_with(word);
        self.at += word.len();
        is_next.then_some(token)
    }

    #[inline(always)]
    pub fn read_value(&mut self, depth: usize) -> Option<Value> {
        self.skip_spaces();
        let start = self.at;
        let token = match self.peek() {
            b'0'..=b'9' | b'-' => self.read_number()?,
            b'"' => self.read_string()?,
            b'n' => self.read_literal(b"null", Token::Null)?,
            b't' => self.read_literal(b"true", Token::True)?,
            b'f' => self.read_literal(b"false", Token::False)?,
            b'[' => self.read_nested(depth, &mut |_, _| ()).map(|()| Token::Array)?,
            b'{' => match (depth == 0).then(|| self.unwrap_mongo(true)).flatten() {
                Some(value) => return Some(value),
                None => self.read_nested(depth, &mut |_, _| ()).map(|()| Token::Object)?,
            },
            _ => return None,
        };
        Some(Value { token, span: start..self.at })
    }
}

/// Resolves a string's escapes. It works in UTF-16, so that two `\u` escapes can form a surrogate pair.
fn unescape(written: &[u8]) -> Vec<u8> {
    let text = String::from_utf8_lossy(written);
    let (mut units, mut rest) = (Vec::new(), &*text);
    while let Some((plain, escape)) = rest.split_once('\\') {
        units.extend(plain.encode_utf16());
        let (unit, length) = match escape.as_bytes()[0] {
            b'u' => (u16::from_str_radix(&escape[1..5], 16).unwrap_or(0), 5),
            b'b' => (8, 1),
            b'f' => (12, 1),
            b'n' => (10, 1),
            b'r' => (13, 1),
            b't' => (9, 1),
            other => (other.into(), 1),
        };
        units.push(unit);
        rest = &escape[length..];
    }
    units.extend(rest.encode_utf16());
    String::from_utf16_lossy(&units).into_bytes()
}

impl Value {
    /// Returns a string's contents, without quotes and escapes.
    #[inline(always)]
    pub fn text<'a>(&self, line: &'a [u8]) -> std::borrow::Cow<'a, [u8]> {
        let written = &line[self.span.start + 1..self.span.end - 1];
        if self.token == Token::EscapedString { unescape(written).into() } else { written.into() }
    }
}
