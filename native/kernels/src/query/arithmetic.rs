//! The unary and binary operators of expressions, applied to a block of 64-bit words.
//!
//! A float is stored as its bits, and a boolean as 0 or 1. A null operand gives null, except in `AND`, `OR` and `IS
//! NULL`. Division by zero gives null, and integer overflow is an error.

use crate::random::mix;
use crate::simd::collect_inline;
use crate::text::calendar::{civil_from_days, days_from_civil};
use crate::values::{float_order, pick};
use crate::wire::Decode;
use crate::{Error, Result, vectorised};

/// 1.5·2⁵². Adding this to a whole float below 2⁵¹ leaves the integer in the low mantissa bits. That converts between
/// `i64` and `f64` with additions alone, for which AVX2 has no instruction.
const INTEGER_MAGIC: f64 = (3u64 << 51) as f64;

/// A block of values, with a validity flag for each row if any may be null. A null's word is arbitrary.
#[derive(Clone)]
pub struct Vector {
    pub words: Vec<i64>,
    pub valid: Option<Vec<u8>>,
}

impl Vector {
    #[inline]
    pub fn is_valid(&self, row: usize) -> bool {
        self.valid.as_ref().is_none_or(|valid| valid[row] != 0)
    }

    pub fn has_nulls(&self) -> bool {
        self.valid.as_ref().is_some_and(|valid| valid.contains(&0))
    }

    /// Gathers the rows at these indices.
    pub fn pick(&self, indices: &[u32]) -> Vector {
        Vector { words: pick(&self.words, indices), valid: self.valid.as_ref().map(|valid| pick(valid, indices)) }
    }

    /// Returns a flag for each row that is true, rather than false or null.
    pub fn to_flags(&self) -> Vec<u8> {
        let mut flags = self.valid.clone().unwrap_or_else(|| vec![1; self.words.len()]);
        vectorised!(|_| for (flag, &word) in flags.iter_mut().zip(&self.words) {
            *flag &= u8::from(word != 0);
        });
        flags
    }

    /// Takes each row from `self` where the flag is 1, and from `other` where it is 0.
    pub fn blend(mut self, flags: &[u8], other: Vector) -> Vector {
        vectorised!(|_| for ((word, &flag), &second) in self.words.iter_mut().zip(flags).zip(&other.words) {
            *word = second ^ ((*word ^ second) & i64::from(flag).wrapping_neg());
        });
        if self.valid.is_some() || other.valid.is_some() {
            let (mut valid, second) = (
                self.valid.unwrap_or_else(|| vec![1; flags.len()]),
                other.valid.unwrap_or_else(|| vec![1; flags.len()]),
            );
            valid
                .iter_mut()
                .zip(flags)
                .zip(second)
                .for_each(|((kept_flag, &flag), second)| *kept_flag = if flag != 0 { *kept_flag } else { second });
            self.valid = Some(valid);
        }
        self
    }

    pub fn fill_nulls(&mut self, filler: i64) {
        let Some(valid) = &self.valid else { return };
        vectorised!(|_| for (word, &flag) in self.words.iter_mut().zip(valid) {
            *word = filler ^ ((*word ^ filler) & -i64::from(flag != 0));
        });
    }

    pub fn zero_nulls(&mut self) {
        self.fill_nulls(0);
    }

    /// Converts floats to integers. They must be whole, and below 2⁵¹ in magnitude.
    pub fn whole_floats_to_ints(&mut self) {
        vectorised!(|_| self.map(|word| bits(float(word) + INTEGER_MAGIC).wrapping_sub(bits(INTEGER_MAGIC))));
    }

    /// Sets the rows whose flag is 0 to null.
    pub fn restrict(&mut self, flags: Option<Vec<u8>>) {
        match (&mut self.valid, flags) {
            (Some(valid), Some(flags)) => valid.iter_mut().zip(flags).for_each(|(current, flag)| *current &= flag),
            (current, flags) => *current = current.take().or(flags),
        }
    }

    #[inline(always)]
    fn map(&mut self, op: impl Fn(i64) -> i64) {
        for word in &mut self.words {
            *word = op(*word);
        }
    }

    #[inline(always)]
    fn zip(&mut self, other: &[i64], op: impl Fn(i64, i64) -> i64) {
        for (word, &other) in self.words.iter_mut().zip(other) {
            *word = op(*word, other);
        }
    }

    #[inline(always)]
    fn zip_floats(&mut self, other: &[i64], op: impl Fn(f64, f64) -> f64) {
        self.zip(other, |a, b| bits(op(float(a), float(b))));
    }

    /// Computes an integer operation in floats, which vectorise and need no overflow check. That is exact only if all
    /// operands fit in `max_bits`. If they do not, this changes nothing and returns false.
    #[inline(always)]
    fn zip_as_floats(&mut self, other: &[i64], max_bits: u32, op: impl Fn(f64, f64) -> f64) -> bool {
        let widen = |word: i64| float(word.wrapping_add(bits(INTEGER_MAGIC))) - INTEGER_MAGIC;
        let magnitudes = self.words.iter().zip(other).fold(0, |all, (a, b)| all | (a ^ (a >> 63)) | (b ^ (b >> 63)));
        if magnitudes >> max_bits == 0 {
            self.zip(other, |a, b| bits(op(widen(a), widen(b)) + INTEGER_MAGIC).wrapping_sub(bits(INTEGER_MAGIC)));
        }
        magnitudes >> max_bits == 0
    }

    /// Applies an operation that may overflow. An overflow in a null row is ignored. `sign` names the operation in the
    /// error.
    #[inline(always)]
    fn zip_checked(&mut self, other: &[i64], sign: &str, op: impl Fn(i64, i64) -> Option<i64>) -> Result<()> {
        for row in 0..other.len() {
            match op(self.words[row], other[row]) {
                Some(word) => self.words[row] = word,
                None if self.is_valid(row) => {
                    return Err(overflow(format!("{} {sign} {}", self.words[row], other[row])));
                }
                None => {}
            }
        }
        Ok(())
    }
}

/// Maps a float to an integer that sorts as it does. -0 equals 0, and NaN is the greatest.
#[inline(always)]
pub fn to_order(value: f64) -> i64 {
    float_order(bits(if value.is_nan() { f64::NAN } else { value + 0.0 }))
}

pub fn overflow(what: String) -> Error {
    Error::Overflow(format!("integer overflow: {what} does not fit 64 bits. Cast to float first."))
}

#[inline(always)]
pub fn float(word: i64) -> f64 {
    f64::from_bits(word as u64)
}

#[inline(always)]
pub fn bits(value: f64) -> i64 {
    value.to_bits() as i64
}

#[derive(Clone, Copy, Debug, Decode)]
pub enum Unary {
    Not,
    IsNull,
    ToFloat,
    /// Drops the fraction.
    ToInt,
    /// Maps a float to an integer that compares as SQL's floats do: -0 equals 0, and all NaNs are equal and greatest.
    ToOrder,
    /// The inverse of `ToOrder`.
    FromOrder,
    Sqrt,
    Ln,
    Log10,
    Log1p,
    Exp,
    Cbrt,
    Sin,
    Cos,
    Tanh,
    Floor,
    /// The absolute value of a float.
    Abs,
    /// `Year`, `Month` and `Day` take days since 1970.
    Year,
    Month,
    Day,
    /// The first day of a month, in days since 1970. Months are counted from January of the year 0.
    MonthStart,
    /// Hashes a word to a uniform float in `0..1`.
    Scramble,
}

impl Unary {
    pub fn apply(self, mut a: Vector) -> Result<Vector> {
        if let Unary::ToInt = self {
            let fits = |word| (-(2f64.powi(63))..2f64.powi(63)).contains(&float(word));
            if let Some(row) = (0..a.words.len()).find(|&row| a.is_valid(row) && !fits(a.words[row])) {
                return Err(Error::Overflow(format!("{:e} does not fit a 64-bit integer", float(a.words[row]))));
            }
        }
        vectorised!(|_| match self {
            Unary::Not => a.map(|word| i64::from(word == 0)),
            Unary::IsNull => match a.valid.take() {
                Some(valid) => a.words.iter_mut().zip(valid).for_each(|(word, flag)| *word = i64::from(flag == 0)),
                None => a.words.fill(0),
            },
            Unary::ToFloat if a.words.iter().fold(0, |all, word| all | (word ^ (word >> 63))) >> 51 == 0 =>
                a.map(|word| bits(float(word.wrapping_add(bits(INTEGER_MAGIC))) - INTEGER_MAGIC)),
            Unary::ToFloat => a.map(|word| bits(word as f64)),
            Unary::ToInt => a.map(|word| float(word) as i64),
            Unary::ToOrder => a.map(|word| to_order(float(word))),
            Unary::FromOrder => a.map(float_order),
            Unary::Sqrt => a.map(|word| bits(float(word).sqrt())),
            Unary::Ln => a.map(|word| bits(float(word).ln())),
            Unary::Log10 => a.map(|word| bits(float(word).log10())),
            Unary::Log1p => a.map(|word| bits(float(word).ln_1p())),
            Unary::Cbrt => a.map(|word| bits(float(word).cbrt())),
            Unary::Sin => a.map(|word| bits(float(word).sin())),
            Unary::Cos => a.map(|word| bits(float(word).cos())),
            Unary::Tanh => a.map(|word| bits(float(word).tanh())),
            Unary::Exp => a.map(|word| bits(float(word).exp())),
            Unary::Floor => a.map(|word| bits(float(word).floor())),
            Unary::Abs => a.map(|word| word & i64::MAX),
            Unary::Year => a.map(|days| civil_from_days(days).0),
            Unary::Month => a.map(|days| civil_from_days(days).1),
            Unary::Day => a.map(|days| civil_from_days(days).2),
            Unary::MonthStart =>
                a.map(|month| days_from_civil(month.div_euclid(12), month.rem_euclid(12) + 1, 1).unwrap_or(0)),
            Unary::Scramble => a.map(|word| bits((mix(word as u64) >> 11) as f64 / (1u64 << 53) as f64)),
        });
        Ok(a)
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Decode)]
pub enum Binary {
    Equal,
    Less,
    LessOrEqual,
    And,
    Or,
    Add,
    Subtract,
    Multiply,
    Remainder,
    /// Integer division that rounds down.
    Quotient,
    /// Integer division that rounds towards zero.
    Divide,
    /// Rounds an integer to a count of decimals. Only a negative count changes it.
    RoundInt,
    AddFloats,
    SubtractFloats,
    MultiplyFloats,
    DivideFloats,
    RemainderOfFloats,
    Power,
    /// Rounds a float to a count of decimals.
    Round,
    /// Adds a word to a hash. The result is not negative.
    Hash,
}

/// Rounds the shortest decimal spelling half away from zero, as Spark does: 1.005 becomes 1.01.
fn round(value: f64, decimals: i64) -> f64 {
    let scale = 10f64.powi(decimals.unsigned_abs().min(400) as i32);
    let unscale = |units: f64| if decimals < 0 { units * scale } else { units / scale };
    let scaled = if decimals < 0 { value.abs() / scale } else { value.abs() * scale };
    if scaled.is_nan() || scaled >= 4e15 {
        return value;
    }
    let units = scaled.floor() + f64::from(value.abs() >= unscale(scaled.floor() + 0.5));
    if units == 0.0 { 0.0 } else { unscale(units).copysign(value) }
}

fn round_int(value: i64, decimals: i64) -> Option<i64> {
    let unit = 10i128.pow(decimals.min(0).unsigned_abs().min(20) as u32);
    let rounded = (i128::from(value).abs() + unit / 2) / unit * unit;
    (rounded * i128::from(value.signum())).try_into().ok()
}

impl Binary {
    pub fn apply(self, mut a: Vector, mut b: Vector) -> Result<Vector> {
        if matches!(self, Binary::And | Binary::Or) && (a.valid.is_some() || b.valid.is_some()) {
            // SQL's three-valued logic: `false AND null` is false, and `true OR null` is true.
            let deciding_value = i64::from(self == Binary::Or);
            let flags = |side: &mut Vector| side.valid.take().unwrap_or_else(|| vec![1; side.words.len()]);
            let (mut valid, others) = (flags(&mut a), flags(&mut b));
            vectorised!(|_| for (((word, flag), &other), &other_flag) in
                a.words.iter_mut().zip(&mut valid).zip(&b.words).zip(&others)
            {
                let is_decided =
                    ((*flag != 0) & (*word == deciding_value)) | ((other_flag != 0) & (other == deciding_value));
                *word = i64::from(is_decided) ^ deciding_value ^ 1;
                *flag = u8::from(is_decided) | (*flag & other_flag);
            });
            return Ok(Vector { words: a.words, valid: Some(valid) });
        }
        a.restrict(b.valid.take());
        let b = b.words.as_slice();
        match self {
            Binary::Remainder | Binary::Quotient | Binary::Divide => a.restrict(
                vectorised!(|_| b.iter().fold(false, |any, &word| any | (word == 0)))
                    .then(|| b.iter().map(|&word| u8::from(word != 0)).collect()),
            ),
            Binary::DivideFloats | Binary::RemainderOfFloats => {
                a.restrict(Some(vectorised!(|_| collect_inline(b.iter().map(|&word| u8::from(float(word) != 0.0))))))
            }
            _ => {}
        }
        vectorised!(|_| {
            match self {
                Binary::Equal => a.zip(b, |a, b| i64::from(a == b)),
                Binary::Less => a.zip(b, |a, b| i64::from(a < b)),
                Binary::LessOrEqual => a.zip(b, |a, b| i64::from(a <= b)),
                Binary::And => a.zip(b, |a, b| a & b),
                Binary::Or => a.zip(b, |a, b| a | b),
                Binary::Add if a.zip_as_floats(b, 49, |a, b| a + b) => {}
                Binary::Subtract if a.zip_as_floats(b, 49, |a, b| a - b) => {}
                Binary::Multiply if a.zip_as_floats(b, 25, |a, b| a * b) => {}
                Binary::Remainder if a.zip_as_floats(b, 51, |a, b| a - (a / b).trunc() * b) => {}
                Binary::Quotient if a.zip_as_floats(b, 51, |a, b| (a / b.abs()).floor() * 1f64.copysign(b)) => {}
                Binary::Add => a.zip_checked(b, "+", i64::checked_add)?,
                Binary::Subtract => a.zip_checked(b, "-", i64::checked_sub)?,
                Binary::Multiply => a.zip_checked(b, "*", i64::checked_mul)?,
                Binary::Remainder => a.zip(b, |a, b| a.checked_rem(b).unwrap_or(0)),
                Binary::Quotient => a.zip(b, |a, b| a.checked_div_euclid(b).unwrap_or(0)),
                Binary::Divide => a.zip_checked(b, "div", i64::checked_div)?,
                Binary::RoundInt => a.zip_checked(b, "rounded to the place", round_int)?,
                Binary::AddFloats => a.zip_floats(b, |a, b| a + b),
                Binary::SubtractFloats => a.zip_floats(b, |a, b| a - b),
                Binary::MultiplyFloats => a.zip_floats(b, |a, b| a * b),
                Binary::DivideFloats => a.zip_floats(b, |a, b| a / b),
                Binary::RemainderOfFloats => a.zip_floats(b, |a, b| a % b),
                Binary::Power => a.zip_floats(b, f64::powf),
                Binary::Hash => a.zip(b, |hash, word| (mix(hash.wrapping_add(word) as u64) >> 1) as i64),
                Binary::Round => a.zip(b, |a, decimals| bits(round(float(a), decimals))),
            }
            Ok(())
        })?;
        Ok(a)
    }
}
