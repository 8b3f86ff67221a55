//! Exports that control Node's memory in ways that JavaScript cannot: page advice, spilling and allocator settings.
//!
//! A *region* is the page-aligned part of a large shared buffer. `src/runtime/regions.ts` makes them, and keeps the
//! promises that spilling needs.

use napi::Env;
use rateloom_kernels::wire::Decode;
use rateloom_kernels::{Error, Result};
use rateloom_macros::export;
use rateloom_spill::{Addresses, heap, pager};
use std::cell::Cell;
use std::sync::{Mutex, PoisonError};

fn find_addresses(bytes: &[u8]) -> Addresses {
    bytes.as_ptr() as usize..bytes.as_ptr() as usize + bytes.len()
}

/// Returns the buffer's first offset that has the given alignment, and asks for huge pages for `length` bytes from there.
/// A huge page that reached past them would hold memory that no spill frees.
#[export]
fn prepare_buffer(buffer: &[u8], alignment: usize, length: usize) -> usize {
    let offset = buffer.as_ptr().align_offset(alignment);
    rateloom_spill::advise_huge_pages(buffer.get(offset..offset + length).unwrap_or_default());
    offset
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

/// One thread's limits, as `limitMemory` describes them.
#[derive(Clone, Decode)]
struct MemoryLimits {
    resident: Option<usize>,
    anonymous: usize,
    folder: String,
}

/// Replaces or removes a thread's limits, and applies the tightest of all threads', since they share the process.
fn set_limits(owner: usize, limits: Option<MemoryLimits>) {
    static LIMITS: Mutex<Vec<(usize, MemoryLimits)>> = Mutex::new(Vec::new());
    let mut all = LIMITS.lock().unwrap_or_else(PoisonError::into_inner);
    all.retain(|(other, _)| *other != owner);
    all.extend(limits.map(|limits| (owner, limits)));
    rateloom_kernels::PAGER.get_or_init(|| pager::poll);
    pager::set_limit(all.iter().filter_map(|(_, limits)| limits.resident).min().unwrap_or(usize::MAX));
    let tightest = all.iter().map(|(_, limits)| limits).min_by_key(|limits| limits.anonymous);
    let (ceiling, folder) = tightest.map_or((usize::MAX, ""), |limits| (limits.anonymous, &limits.folder));
    heap::set_ceiling(ceiling, folder.into());
}

/// Identifies the calling thread. Its limits and watched pages are dropped when it ends, since it frees its regions then.
fn register_thread(env: Env) -> Result<usize> {
    thread_local!(static IS_REGISTERED: Cell<bool> = const { Cell::new(false) });
    let owner = env.raw() as usize;
    if !IS_REGISTERED.get() {
        let clean_up = |owner| {
            pager::unwatch(None, owner);
            set_limits(owner, None);
        };
        env.add_env_cleanup_hook(owner, clean_up).map_err(|error| Error::Io(error.to_string()))?;
        IS_REGISTERED.set(true);
    }
    Ok(owner)
}

/// Sets this thread's limits on the process's bytes. Past `resident`, spilled pages are unmapped. Past `anonymous`, a
/// kernel's large vectors go to files in `folder`.
#[export]
fn limit_memory(limits: MemoryLimits, env: Env) -> Result<()> {
    register_thread(env).map(|owner| set_limits(owner, Some(limits)))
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
        std::io::ErrorKind::NotFound => Error::Io("there is no such folder".into()),
        _ => Error::Io(error.kind().to_string()),
    })
}

/// Lets the pager unmap the spilled start of a region. The caller must keep the region alive until `unwatchPages`.
#[export]
fn watch_pages(pages: &[u8], env: Env) -> Result<()> {
    let owner = register_thread(env)?;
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
