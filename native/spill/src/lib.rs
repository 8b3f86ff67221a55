//! Spills memory to scratch files in place: the bytes are written to a file, which is then mapped at the same addresses.
//!
//! Code that reads or writes the memory cannot tell, so no kernel needs a second version for data on disk, and its
//! results stay the same. A scratch file has no name, and the system frees it with its last mapping, even after a crash.
//!
//! - [`spill`] moves a range of memory. `src/runtime/spiller.ts` decides which, and when.
//! - [`pager`] keeps the spilled pages that have been read back within the limit on resident memory.
//! - [`heap`] puts a kernel's own large vectors in scratch files, if they do not fit.
//!
//! The disk space is claimed before a file is mapped, so a full disk is an error and not a signal.

pub mod heap;
pub mod pager;
mod scheduling;
#[cfg_attr(unix, path = "system/unix.rs")]
#[cfg_attr(not(unix), path = "system/unsupported.rs")]
mod system;
mod writers;

pub use scheduling::adjust_scheduling;
pub use system::{advise_huge_pages, discard, measure_usage};
pub use writers::Writing;

use std::io;
use std::ops::Range;
use std::path::Path;

/// A range of addresses.
pub type Addresses = Range<usize>;

/// The bounds of a spilled range are multiples of this, which is the largest page size of any supported system.
pub const PAGE: usize = 64 << 10;

/// The process's resident memory, in bytes.
#[derive(Clone, Copy)]
pub struct Usage {
    /// Memory without a file behind it, which only spilling can free.
    pub anonymous: usize,
    /// Pages of files: the program's code, and spilled memory that has been read back.
    pub mapped: usize,
}

/// Moves memory to a new scratch file in the folder. Returns false, and does nothing, if a kernel is writing to it.
///
/// # Safety
///
/// The range must consist of whole pages that their owner frees by unmapping them. Any other thread that writes there
/// must hold a [`Writing`]. With `is_blank`, the contents become zeros.
pub unsafe fn spill(range: Addresses, folder: &Path, is_blank: bool) -> io::Result<bool> {
    assert!(range.start.is_multiple_of(PAGE) && range.end.is_multiple_of(PAGE), "only whole pages can be spilled");
    let Some(_moving) = writers::Moving::begin(range.clone()) else { return Ok(false) };
    // SAFETY: the caller lends the pages, and `_moving` keeps writers out.
    let contents = if is_blank { &[] } else { unsafe { std::slice::from_raw_parts(range.start as _, range.len()) } };
    let file = system::create_file(folder, range.len(), contents)?;
    // SAFETY: the file has the same bytes, so readers see no change.
    unsafe { system::map_file(&file, Some(range.start), range.len()) }.map(|_| true)
}
