//! Changes how Linux schedules the calling thread. Other systems have no such settings, and a sandbox may refuse them.

/// Adds to the thread's niceness, and sets its time slice. Since Linux 6.12, a waking thread pre-empts a running one only
/// if its own slice is shorter.
pub fn adjust_scheduling(added_niceness: i32, slice: std::time::Duration) {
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
                attributes.nice = (attributes.nice + added_niceness).min(19);
                attributes.slice_nanos = slice.as_nanos() as u64;
                libc::syscall(libc::SYS_sched_setattr, 0, &raw const attributes, 0);
            }
        }
    }
    #[cfg(not(target_os = "linux"))]
    let _ = (added_niceness, slice);
}
