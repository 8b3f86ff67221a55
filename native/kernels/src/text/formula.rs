//! The formula guard: a leading `'` keeps a spreadsheet from running a cell such as `=1+2`.
//!
//! Text that looks guarded already, such as `'=1+2`, gets one more. So reading can always take one off again.

/// Whether the text is a formula, after any guards.
pub fn needs_guard(text: &[u8]) -> bool {
    let first = text.iter().skip_while(|&&byte| byte == b'\'').find(|&&byte| byte != b' ');
    matches!(first, Some(b'=' | b'+' | b'-' | b'@' | b'\t' | b'\r'))
}

/// The text without its guard, if it has one.
#[inline]
pub fn unguarded(text: &[u8]) -> Option<&[u8]> {
    text.strip_prefix(b"'").filter(|rest| needs_guard(rest))
}
