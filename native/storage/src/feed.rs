//! Hands the bytes of one range to a reader on another thread, no faster than that takes them.

use bytes::Bytes;
use rateloom_kernels::{Error, Result};
use std::ops::Range;
use std::sync::Arc;
use std::sync::mpsc::{Receiver, Sender, channel};
use std::time::Instant;
use tokio::sync::{OwnedSemaphorePermit, Semaphore};

/// The most bytes that wait for the reader. Beyond that they wait in the socket, and then at the server.
const WAITING_BYTES: usize = 1 << 20;

pub struct Chunk {
    pub bytes: Bytes,
    _room: Option<OwnedSemaphorePermit>,
}

pub struct Feed {
    /// What has not been handed over yet.
    pub left: Range<u64>,
    /// When something last was.
    pub latest: Instant,
    sender: Sender<Result<Chunk>>,
    room: Arc<Semaphore>,
}

impl Feed {
    pub fn new(range: Range<u64>) -> (Self, Receiver<Result<Chunk>>) {
        let (sender, receiver) = channel();
        (Feed { left: range, latest: Instant::now(), sender, room: Arc::new(Semaphore::new(WAITING_BYTES)) }, receiver)
    }

    /// Gives whether all of the bytes lay in the range.
    pub async fn push(&mut self, mut bytes: Bytes) -> bool {
        let given = bytes.len();
        bytes.truncate((self.left.end - self.left.start) as usize);
        self.left.start += bytes.len() as u64;
        let fits = bytes.len() == given;
        let room = self.room.clone().acquire_many_owned(bytes.len().min(WAITING_BYTES) as u32).await;
        // A reader that has gone ends this task too.
        drop(self.sender.send(Ok(Chunk { bytes, _room: room.ok() })));
        self.latest = Instant::now();
        fits
    }

    pub fn fail(&self, error: Error) {
        drop(self.sender.send(Err(error)));
    }
}
