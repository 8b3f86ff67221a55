//! Memory keeps its contents while it is spilled and paged, even with other threads writing to it.
#![cfg(target_os = "linux")]

use rateloom_spill::heap::{SpillingAllocator, set_ceiling};
use rateloom_spill::{PAGE, Writing, measure_usage, pager, spill};
use std::alloc::System;
use std::env::temp_dir;
use std::sync::atomic::{AtomicBool, AtomicU64, Ordering::Relaxed};

#[global_allocator]
static ALLOCATOR: SpillingAllocator<System> = SpillingAllocator(System);

#[test]
fn no_write_is_lost_in_a_spill() {
    const PAGES: usize = 8;
    const WORDS: usize = PAGE / 8;
    let memory: &[AtomicU64] = (0..(PAGES + 1) * WORDS).map(|_| AtomicU64::new(0)).collect::<Vec<_>>().leak();
    let words = &memory[memory.as_ptr().align_offset(PAGE)..][..PAGES * WORDS];
    let range = words.as_ptr() as usize..words.as_ptr() as usize + PAGES * PAGE;
    let is_done = AtomicBool::new(false);
    let rounds = std::thread::scope(|scope| {
        let writer = scope.spawn(|| {
            let write_round = |_: &u64| {
                std::thread::yield_now();
                let _writing = Writing::begin(range.clone());
                words.iter().step_by(512).for_each(|word| _ = word.fetch_add(1, Relaxed));
            };
            (0..).take_while(|_| !is_done.load(Relaxed)).inspect(write_round).count()
        });
        let mut spills = 0;
        while spills < 200 {
            // SAFETY: the memory is never freed, and the writer announces its writes.
            spills += usize::from(unsafe { spill(range.clone(), &temp_dir(), false) }.unwrap());
            std::thread::yield_now();
        }
        is_done.store(true, Relaxed);
        writer.join().unwrap()
    });
    assert!(rounds > 0 && words.iter().step_by(512).all(|word| word.load(Relaxed) == rounds as u64));
}

#[test]
fn a_vector_that_does_not_fit_grows_in_files_within_the_limit() {
    const LIMIT: usize = 48 << 20;
    const WORDS: u64 = 20 << 20;
    set_ceiling(16 << 20, temp_dir());
    pager::set_limit(LIMIT);
    let mut words = Vec::new();
    let mut peak = 0;
    for word in 0..WORDS {
        words.push(word);
        if word % 4096 == 0 {
            pager::poll();
            peak = measure_usage().map_or(usize::MAX, |usage| peak.max(usage.anonymous + usage.mapped));
        }
    }
    assert!(words.iter().copied().eq(0..WORDS));
    assert!(peak < 2 * LIMIT, "{peak} bytes were resident");
}
