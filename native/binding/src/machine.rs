//! Exports that control Node's threads in ways that JavaScript cannot.

use rateloom_macros::export;

/// Lowers this thread's priority, so that a thread which serves a request pre-empts it at once. Only Linux has
/// per-thread priorities, and a sandbox may refuse the change.
#[export]
fn move_to_background() {
    #[cfg(target_os = "linux")]
    {
        /// Linux's `sched_attr`.
        #[repr(C)]
        #[derive(Default)]
        struct Scheduling {
            size: u32,
            policy: u32,
            flags: u64,
            nice: i32,
            priority: u32,
            slice_nanos: u64,
            unused: [u64; 2],
        }
        let mut attributes = Scheduling::default();
        // SAFETY: both calls get a live struct of the size that they are told, and 0 names the calling thread.
        unsafe {
            if libc::syscall(libc::SYS_sched_getattr, 0, &raw mut attributes, size_of::<Scheduling>(), 0) == 0 {
                attributes.nice = (attributes.nice + 10).min(19);
                // Since Linux 6.12, a waking thread pre-empts a running one only if its own time slice is shorter.
                attributes.slice_nanos = 20_000_000;
                libc::syscall(libc::SYS_sched_setattr, 0, &raw const attributes, 0);
            }
        }
    }
}
