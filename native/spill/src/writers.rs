//! Keeps a kernel from writing to memory while that is copied to a scratch file, since the write would be lost.

use crate::Addresses;
use std::sync::{Condvar, Mutex, MutexGuard, PoisonError};

struct Claims {
    written: Vec<Addresses>,
    moving: Vec<Addresses>,
}

static CLAIMS: Mutex<Claims> = Mutex::new(Claims { written: Vec::new(), moving: Vec::new() });
static MOVE_ENDED: Condvar = Condvar::new();

fn lock_claims() -> MutexGuard<'static, Claims> {
    CLAIMS.lock().unwrap_or_else(PoisonError::into_inner)
}

fn overlaps_any(range: &Addresses, others: &[Addresses]) -> bool {
    others.iter().any(|other| range.start < other.end && other.start < range.end)
}

fn remove(range: &Addresses, claims: &mut Vec<Addresses>) {
    if let Some(index) = claims.iter().position(|claim| claim == range) {
        claims.swap_remove(index);
    }
}

/// While this exists, its range is not spilled.
pub struct Writing(Addresses);

impl Writing {
    /// Waits until no part of the range is being spilled.
    pub fn begin(range: Addresses) -> Self {
        let waited = MOVE_ENDED.wait_while(lock_claims(), |claims| overlaps_any(&range, &claims.moving));
        waited.unwrap_or_else(PoisonError::into_inner).written.push(range.clone());
        Writing(range)
    }
}

impl Drop for Writing {
    fn drop(&mut self) {
        remove(&self.0, &mut lock_claims().written);
    }
}

/// While this exists, writers to its range wait.
pub struct Moving(Addresses);

impl Moving {
    /// Returns `None` if any part of the range is being written, since that may take long.
    pub fn begin(range: Addresses) -> Option<Self> {
        let mut claims = lock_claims();
        if overlaps_any(&range, &claims.written) {
            return None;
        }
        claims.moving.push(range.clone());
        Some(Moving(range))
    }
}

impl Drop for Moving {
    fn drop(&mut self) {
        remove(&self.0, &mut lock_claims().moving);
        MOVE_ENDED.notify_all();
    }
}
