//! Exports that control Node's threads in ways that JavaScript cannot.

use rateloom_macros::export;

/// Lowers this thread's priority, so that a thread which serves a request pre-empts it at once.
#[export]
fn move_to_background() {
    rateloom_spill::adjust_scheduling(10, std::time::Duration::from_millis(20));
}
