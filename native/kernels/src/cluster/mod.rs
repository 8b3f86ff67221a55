//! What ratings need when they are spread over a cluster's partitions, each of which has a range of the users.
//!
//! [`draw`] splits rows as Spark's SQL does, and [`shuffle`] has the two ends of the shuffle that makes the blocks. The
//! items' half-step over partitions is in [`crate::als::shares`]. All other kernels run there unchanged.

pub mod draw;
pub mod shuffle;
