//! Exports that control Node's memory in ways that JavaScript cannot: page advice, spilling and allocator settings.
//!
//! A *region* is the page-aligned part of a large shared buffer. `src/runtime/regions.ts` makes them, and keeps the
//! promises that spilling needs.

use napi::Env;
use rateloom_kernels::{Error, Result};
use rateloom_macros::export;
use rateloom_spill::{Addresses, heap, pager};
use std::cell::Cell;

fn find_addresses(bytes: &[u8]) -> Addresses {
    bytes.as_ptr() as usize..bytes.as_ptr() as usize + bytes.len()
}

/// Asks for huge pages, and returns the buffer's first offset that has the given alignment.
#[export]
fn prepare_buffer(buffer: &[u8], alignment: usize) -> usize {
    rateloom_spill::advise_huge_pages(buffer);
    buffer.as_ptr().align_offset(alignment)
}

/// Returns a buffer's pages, or its scratch files, to the system now. A shared buffer is otherwise freed only after every
/// thread has collected it.
#[export]
fn drop_pages(buffer: &mut [u8]) {
    rateloom_spill::discard(buffer);
}

/// The process's resident bytes that no file backs. Absent on a system that cannot spill.
#[export]
fn measure_anonymous_memory() -> Option<usize> {
    pager::poll();
    rateloom_spill::measure_usage().map(|usage| usage.anonymous)
}

/// Sets the process's limits in bytes. Past `resident`, spilled pages are unmapped. Past `anonymous`, a kernel's large
/// vectors go to files in `folder`.
#[export]
fn limit_memory(resident: Option<usize>, anonymous: Option<usize>, folder: String) {
    pager::set_limit(resident.unwrap_or(usize::MAX));
    heap::set_ceiling(anonymous.unwrap_or(usize::MAX), folder.into());
}

/// Moves some pages of a region to a scratch file in `folder`. With `isBlank` they are known to be zeros. Returns false
/// if a kernel is writing to them.
#[export]
fn spill_pages(pages: &[u8], folder: String, is_blank: bool) -> Result<bool> {
    // SAFETY: V8 unmaps a region when it frees it. Kernels announce their writes, and JavaScript writes to a region
    // only on the thread that spills it.
    let outcome = unsafe { rateloom_spill::spill(find_addresses(pages), folder.as_ref(), is_blank) };
    outcome.map_err(|error| match error.kind() {
        std::io::ErrorKind::StorageFull | std::io::ErrorKind::QuotaExceeded => Error::Io("the disk is full".into()),
        _ => Error::Io(error.to_string()),
    })
}

/// Lets the pager unmap the spilled start of a region. The caller must keep the region alive until `unwatchPages`.
#[export]
fn watch_pages(pages: &[u8], env: Env) -> Result<()> {
    thread_local!(static HAS_CLEANUP: Cell<bool> = const { Cell::new(false) });
    let owner = env.raw() as usize;
    if !HAS_CLEANUP.get() {
        // A thread that ends frees its regions without another call.
        let cleanup = env.add_env_cleanup_hook(owner, |owner| _ = pager::unwatch(None, owner));
        cleanup.map_err(|error| Error::Io(error.to_string()))?;
        HAS_CLEANUP.set(true);
    }
    // SAFETY: the caller or the cleanup hook unwatches the pages before V8 frees them.
    unsafe { pager::watch(find_addresses(pages), owner) };
    Ok(())
}

/// Ends `watchPages` for the region that starts where these pages do.
#[export]
fn unwatch_pages(pages: &[u8], env: Env) {
    pager::unwatch(Some(pages.as_ptr() as usize), env.raw() as usize);
}

/// Tells this thread's garbage collector about shared memory, which V8 does not count by itself.
#[export]
fn report_memory(change: i64, env: Env) {
    // The report is only a hint, so a failure is ignored.
    let _ = env.adjust_external_memory(change);
}

/// Returns the allocators' free memory to the system, including that of threads which have ended.
#[export]
fn release_free_memory() {
    unsafe extern "C" {
        fn mi_collect(force: bool);
    }
    // SAFETY: mimalloc is this library's allocator, and the call touches only memory that is free.
    unsafe { mi_collect(true) };
    // SAFETY: the same holds for the C library's.
    #[cfg(all(target_os = "linux", target_env = "gnu"))]
    unsafe {
        libc::malloc_trim(0)
    };
}

/// Makes all threads share one glibc arena. Otherwise each reserves 64 MiB of address space, which counts under `ulimit
/// -v`.
#[export]
fn share_system_allocator() {
    // SAFETY: it only changes a setting of the allocator.
    #[cfg(all(target_os = "linux", target_env = "gnu"))]
    unsafe {
        libc::mallopt(libc::M_ARENA_MAX, 1)
    };
}
