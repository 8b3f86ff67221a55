//! Short numbers, eight digits at a time, in loops without branches that the compiler vectorises.
//!
//! Each function takes the first eight bytes of every cell and the cells' lengths, and replaces the bytes by
//! values. It returns false if any cell is not of its form, and the values are then meaningless.

const ZEROS: u64 = 0x3030_3030_3030_3030;

/// One to eight characters, moved to the top of the word as digit values.
#[inline(always)]
fn right_align(word: u64, length: u64) -> u64 {
    (word ^ ZEROS) << (64u64.wrapping_sub(length << 3) & 63)
}

/// Non-zero if a byte is over 9.
#[inline(always)]
fn faults(digits: u64) -> u64 {
    (digits | digits.wrapping_add(0x0606_0606_0606_0606)) & 0xF0F0_F0F0_F0F0_F0F0
}

/// Joins neighbours into pairs, pairs into fours, and fours into the value.
#[inline(always)]
pub fn value(digits: u64) -> u64 {
    let pairs = (digits.wrapping_mul(10 << 8 | 1) >> 8) & 0x00FF_00FF_00FF_00FF;
    let fours = (pairs.wrapping_mul(100 << 16 | 1) >> 16) & 0x0000_FFFF_0000_FFFF;
    (fours & 0xFFFF) * 10_000 + (fours >> 32)
}

#[inline(always)]
fn out_of_range(length: u64) -> u64 {
    length.wrapping_sub(1) >> 3
}

#[inline(always)]
fn leading_zero(word: u64, whole_digits: u64) -> u64 {
    u64::from((word as u8 == b'0') & (whole_digits > 1))
}

/// The value and the count of the digits that a word starts with. It is for one number, where its end is not known.
#[inline(always)]
pub fn leading_digits(word: u64) -> (u64, usize) {
    let count = faults(word ^ ZEROS).trailing_zeros() / 8;
    (value(right_align(word, count.into())), count as usize)
}

/// Integers of up to eight digits.
#[inline(always)]
pub fn integers(words: &mut [u64], lengths: &[u32]) -> bool {
    let mut bad = 0;
    for (word, &length) in words.iter_mut().zip(lengths) {
        let length = u64::from(length);
        let digits = right_align(*word, length);
        bad |= faults(digits) | out_of_range(length) | leading_zero(*word, length);
        *word = value(digits);
    }
    bad == 0
}

/// Integers of nine to sixteen digits, given their last eight bytes too.
#[inline(always)]
pub fn long_integers(words: &mut [u64], lengths: &[u32], tails: &[u64]) -> bool {
    let mut bad = 0;
    for ((word, &length), &tail) in words.iter_mut().zip(lengths).zip(tails) {
        let length = u64::from(length).wrapping_sub(8);
        let (head, tail) = (right_align(*word, length), tail ^ ZEROS);
        bad |= faults(head) | faults(tail) | out_of_range(length) | leading_zero(*word, 2);
        *word = value(head).wrapping_mul(100_000_000).wrapping_add(value(tail));
    }
    bad == 0
}

/// Whole stars. Gives the bits of floats, and unlike the others leaves the words alone if it fails.
#[inline(always)]
pub fn single_digits(words: &mut [u64], lengths: &[u32]) -> bool {
    let mut bad = 0;
    for (&word, &length) in words.iter().zip(lengths) {
        bad |= faults((word ^ ZEROS) & 0xFF) | u64::from(length ^ 1);
    }
    for word in words.iter_mut().take(if bad == 0 { usize::MAX } else { 0 }) {
        // As the low bits of 2^52, a small integer is a float without a conversion.
        *word = (f64::from_bits(0x433 << 52 | *word & 0xF) - (1u64 << 52) as f64).to_bits();
    }
    bad == 0
}

/// Numbers such as `4` and `3.5`, with at most one decimal. Gives the bits of floats.
#[inline(always)]
pub fn tenths(words: &mut [u64], lengths: &[u32], point: u8) -> bool {
    let mut bad = 0;
    for (word, &length) in words.iter_mut().zip(lengths) {
        let length = u64::from(length);
        let raw = right_align(*word, length);
        let has_point = (raw >> 48) as u8 == point ^ b'0';
        let digits = if has_point { raw >> 56 << 56 | raw << 16 >> 8 } else { raw };
        let whole_digits = if has_point { length.wrapping_sub(2) } else { length };
        bad |= faults(digits) | out_of_range(length) | leading_zero(*word, whole_digits);
        // Both operands are exact, so the quotient is the correctly rounded decimal.
        *word = (f64::from(value(digits) as i32) / if has_point { 10.0 } else { 1.0 }).to_bits();
    }
    bad == 0
}
