//! Keeps resident memory within a limit, by unmapping spilled pages that have been read back.
//!
//! The system does that by itself when the machine or the container runs short, but it knows nothing of a limit that
//! the user has set. Unmapping loses no data: the page stays in the page cache or on the disk, and returns when it is
//! next touched. The victims are chosen in turn, as by a clock's hand.
//!
//! A random read maps 64 KiB, so a kernel can map gigabytes in a second. Kernels therefore call [`poll`] themselves
//! whenever they check for cancellation. A timer thread covers the code that does not, such as JavaScript.

use crate::system::{measure_usage, unmap_resident_pages};
use crate::{Addresses, Usage, adjust_scheduling};
use std::sync::atomic::{AtomicBool, AtomicU64, AtomicUsize, Ordering::Relaxed};
use std::sync::{LazyLock, Mutex, MutexGuard, PoisonError};
use std::time::{Duration, Instant};

/// However low the limit is, this much spilled memory may be resident, so that work goes on.
const LEAST_RESIDENT_BYTES: usize = 24 << 20;
/// The hand unmaps this much before it measures again.
const STEP_BYTES: usize = 16 << 20;
const COPY_BYTES: usize = 4 << 20;
const POLL_MICROS: u64 = 100;
/// The timer sleeps for the first while kernels are running, and for the second once none has run for that long.
const TIMER_SLEEPS: (Duration, Duration) = (Duration::from_micros(500), Duration::from_secs(5));

struct Watched {
    range: Addresses,
    owner: usize,
}

struct Clock {
    watched: Vec<Watched>,
    /// The index of the next victim, and how much of it has been unmapped in this round.
    hand: (usize, usize),
    /// The mapped bytes that are not spilled memory, such as the program's code.
    other_mapped: usize,
    has_timer: bool,
}

static CLOCK: Mutex<Clock> = Mutex::new(Clock { watched: Vec::new(), hand: (0, 0), other_mapped: 0, has_timer: false });
static LIMIT: AtomicUsize = AtomicUsize::new(usize::MAX);
/// Whether there are both a limit and spilled memory. Otherwise [`poll`] costs only a read of this.
static IS_ACTIVE: AtomicBool = AtomicBool::new(false);
static START: LazyLock<Instant> = LazyLock::new(Instant::now);
/// When a kernel last measured, in microseconds from `START`.
static LAST_POLL: AtomicU64 = AtomicU64::new(0);
static RUNNING_CALLS: AtomicUsize = AtomicUsize::new(0);
static TIMER: Mutex<Option<std::thread::Thread>> = Mutex::new(None);

fn lock<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(PoisonError::into_inner)
}

fn read_micros() -> u64 {
    START.elapsed().as_micros() as u64
}

impl Clock {
    /// Starts or ends the paging, after a change of the limit or of the watched ranges.
    fn update_activity(&mut self) {
        let is_active = !self.watched.is_empty() && LIMIT.load(Relaxed) < usize::MAX;
        if is_active && !IS_ACTIVE.load(Relaxed) {
            self.other_mapped = measure_usage().map_or(0, |usage| usage.mapped);
        }
        if IS_ACTIVE.swap(is_active, Relaxed) != is_active {
            LAST_POLL.store(read_micros(), Relaxed);
            lock(&TIMER).iter().for_each(std::thread::Thread::unpark);
        }
        if is_active && !self.has_timer {
            let timer =
                std::thread::Builder::new().name("rateloom-pager".into()).stack_size(256 << 10).spawn(run_timer);
            self.has_timer = timer.is_ok();
            *lock(&TIMER) = timer.ok().map(|handle| handle.thread().clone());
        }
    }

    /// How much spilled memory may be resident.
    fn find_allowance(&self, Usage { anonymous, .. }: Usage) -> usize {
        LIMIT.load(Relaxed).saturating_sub(anonymous + self.other_mapped).max(LEAST_RESIDENT_BYTES)
    }

    fn unmap_next(&mut self) -> usize {
        let (index, done) = if self.hand.0 < self.watched.len() { self.hand } else { (0, 0) };
        let range = &self.watched[index].range;
        let start = range.end.min(range.start + done);
        let end = range.end.min(start + STEP_BYTES);
        // SAFETY: a watched range is a live mapping of a file.
        unsafe { unmap_resident_pages(start..end) };
        self.hand = if end == range.end { (index + 1, 0) } else { (index, end - range.start) };
        end - start
    }

    /// If too much is resident, unmaps pages until a quarter of the allowance is free.
    fn trim(&mut self) {
        let Some(usage) = measure_usage() else { return };
        let allowance = self.find_allowance(usage);
        if usage.mapped <= self.other_mapped + allowance {
            return;
        }
        let mut unvisited: usize = self.watched.iter().map(|watched| watched.range.len()).sum();
        let mut mapped = usage.mapped;
        while unvisited > 0 && mapped > self.other_mapped + allowance / 4 * 3 {
            unvisited = unvisited.saturating_sub(self.unmap_next());
            mapped = measure_usage().map_or(0, |usage| usage.mapped);
        }
        // If a whole round was not enough, the rest is not spilled memory, unless a kernel has mapped it meanwhile.
        self.other_mapped = if unvisited == 0 && is_idle() { mapped } else { mapped.min(self.other_mapped) };
    }
}

fn is_idle() -> bool {
    read_micros().saturating_sub(LAST_POLL.load(Relaxed)) > TIMER_SLEEPS.1.as_micros() as u64
        && RUNNING_CALLS.load(Relaxed) == 0
}

fn run_timer() {
    // With the shortest time slice, the timer does not wait for a busy core.
    adjust_scheduling(0, Duration::from_micros(100));
    let (busy, idle) = TIMER_SLEEPS;
    loop {
        std::thread::park_timeout(if is_idle() { idle } else { busy });
        let mut clock = lock(&CLOCK);
        if !IS_ACTIVE.load(Relaxed) {
            clock.has_timer = false;
            return;
        }
        clock.trim();
    }
}

/// Sets the limit on the process's resident bytes. `usize::MAX` leaves paging to the system.
pub fn set_limit(bytes: usize) {
    let mut clock = lock(&CLOCK);
    LIMIT.store(bytes, Relaxed);
    clock.update_activity();
}

/// Unmaps pages if too many are resident. A thread that calls this waits for that, so it cannot outrun the pager.
#[inline]
pub fn poll() {
    if !IS_ACTIVE.load(Relaxed) {
        return;
    }
    let now = read_micros();
    let waited = now.saturating_sub(LAST_POLL.load(Relaxed));
    if waited < POLL_MICROS {
        return;
    }
    LAST_POLL.store(now, Relaxed);
    if waited > TIMER_SLEEPS.1.as_micros() as u64 {
        lock(&TIMER).iter().for_each(std::thread::Thread::unpark);
    }
    lock(&CLOCK).trim();
}

/// Copies bytes that may be spilled, and polls meanwhile, since a copy maps pages faster than the timer wakes.
///
/// # Safety
///
/// Both ranges must be valid, and must not overlap.
pub unsafe fn copy_bytes(source: *const u8, target: *mut u8, length: usize) {
    for start in (0..length).step_by(COPY_BYTES) {
        if start > 0 {
            poll();
        }
        // SAFETY: the piece lies inside both ranges.
        unsafe { std::ptr::copy_nonoverlapping(source.add(start), target.add(start), COPY_BYTES.min(length - start)) };
    }
}

/// While this exists the timer stays alert, since a kernel may run for long without a call of [`poll`].
pub struct RunningCall(());

impl RunningCall {
    pub fn begin() -> Self {
        RUNNING_CALLS.fetch_add(1, Relaxed);
        poll();
        RunningCall(())
    }
}

impl Drop for RunningCall {
    fn drop(&mut self) {
        RUNNING_CALLS.fetch_sub(1, Relaxed);
    }
}

/// Lets the pager unmap pages of a spilled range. A range that has the same start and owner is replaced.
///
/// # Safety
///
/// The range must stay mapped to its files until [`unwatch`] has removed it. Other memory would lose its contents.
pub unsafe fn watch(range: Addresses, owner: usize) {
    let mut clock = lock(&CLOCK);
    match clock.watched.iter_mut().rfind(|watched| (watched.range.start, watched.owner) == (range.start, owner)) {
        Some(watched) => watched.range = range,
        None => clock.watched.push(Watched { range, owner }),
    }
    clock.update_activity();
}

/// Removes the owner's range that has this start, or without a start all of its ranges. Returns whether there was any.
pub fn unwatch(start: Option<usize>, owner: usize) -> bool {
    let mut clock = lock(&CLOCK);
    let count = clock.watched.len();
    clock.watched.retain(|watched| watched.owner != owner || start.is_some_and(|start| start != watched.range.start));
    clock.update_activity();
    clock.watched.len() < count
}
