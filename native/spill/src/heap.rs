//! An allocator that puts a large vector in a scratch file if it does not fit in memory.
//!
//! Tasks are cut so that their vectors are small. But some data cannot be cut, such as a window's one partition, or the
//! rows of one key in a sort. Those tasks then run more slowly, and stay within the limit.

use crate::{pager, system};
use std::alloc::{GlobalAlloc, Layout};
use std::path::PathBuf;
use std::sync::Mutex;
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};

/// Smaller allocations go straight to the inner allocator.
const LARGE_BYTES: usize = 4 << 20;
/// The owner under which the pager knows these mappings.
const OWNER: usize = 0;

static CEILING: AtomicUsize = AtomicUsize::new(usize::MAX);
static FOLDER: Mutex<Option<PathBuf>> = Mutex::new(None);
/// The size of the large allocations in memory. Their pages may be untouched yet, which no measurement would show.
static LARGE_IN_MEMORY: AtomicUsize = AtomicUsize::new(0);

/// From now on, a vector that would take the anonymous memory past `ceiling` goes to a file in the folder.
pub fn set_ceiling(ceiling: usize, folder: PathBuf) {
    CEILING.store(ceiling, Relaxed);
    if let Ok(mut current) = FOLDER.lock() {
        *current = Some(folder);
    }
}

fn fits_in_memory(bytes: usize) -> bool {
    let ceiling = CEILING.load(Relaxed);
    ceiling == usize::MAX
        || system::measure_usage()
            .is_none_or(|usage| usage.anonymous + LARGE_IN_MEMORY.load(Relaxed) + bytes <= ceiling)
}

/// Returns zeroed memory in a scratch file. An allocator cannot report a full disk, so the caller then uses memory.
fn allocate_in_file(bytes: usize) -> Option<*mut u8> {
    let folder = FOLDER.lock().ok()?.clone()?;
    let file = system::create_file(&folder, bytes, &[]).ok()?;
    // SAFETY: the system chooses the address, and `dealloc` unwatches the range before it unmaps it.
    unsafe {
        let start = system::map_file(&file, None, bytes).ok()?;
        pager::watch(start..start + bytes, OWNER);
        Some(start as *mut u8)
    }
}

pub struct SpillingAllocator<Inner>(pub Inner);

/// Makes an allocation in a file, or else by `in_memory`.
#[inline(always)]
fn allocate(layout: Layout, in_memory: impl FnOnce() -> *mut u8) -> *mut u8 {
    if layout.size() < LARGE_BYTES {
        return in_memory();
    }
    // A mapping starts on a page, and no system has smaller pages than this.
    let should_spill = layout.align() <= 4096 && !fits_in_memory(layout.size());
    should_spill.then(|| allocate_in_file(layout.size())).flatten().unwrap_or_else(|| {
        let start = in_memory();
        LARGE_IN_MEMORY.fetch_add(if start.is_null() { 0 } else { layout.size() }, Relaxed);
        start
    })
}

// SAFETY: each allocation is a mapping of its own or comes from the inner allocator, and returns to where it came from.
// The bookkeeping makes only small allocations, which take no lock.
unsafe impl<Inner: GlobalAlloc> GlobalAlloc for SpillingAllocator<Inner> {
    #[inline]
    unsafe fn alloc(&self, layout: Layout) -> *mut u8 {
        // SAFETY: the caller's promises are passed on.
        allocate(layout, || unsafe { self.0.alloc(layout) })
    }

    #[inline]
    unsafe fn alloc_zeroed(&self, layout: Layout) -> *mut u8 {
        // SAFETY: the caller's promises are passed on.
        allocate(layout, || unsafe { self.0.alloc_zeroed(layout) })
    }

    #[inline]
    unsafe fn dealloc(&self, start: *mut u8, layout: Layout) {
        if layout.size() >= LARGE_BYTES {
            if pager::unwatch(Some(start as usize), OWNER) {
                // SAFETY: this is the mapping that `allocate_in_file` made.
                return unsafe { system::unmap(start as usize..start as usize + layout.size()) };
            }
            LARGE_IN_MEMORY.fetch_sub(layout.size(), Relaxed);
        }
        // SAFETY: the inner allocator made this allocation.
        unsafe { self.0.dealloc(start, layout) }
    }

    #[inline]
    unsafe fn realloc(&self, start: *mut u8, layout: Layout, size: usize) -> *mut u8 {
        // SAFETY: the caller promises a live allocation, and a size that is valid with its alignment.
        unsafe {
            if layout.size().max(size) < LARGE_BYTES {
                return self.0.realloc(start, layout, size);
            }
            let moved = self.alloc(Layout::from_size_align_unchecked(size, layout.align()));
            if !moved.is_null() {
                pager::copy_bytes(start, moved, layout.size().min(size));
                self.dealloc(start, layout);
            }
            moved
        }
    }
}
