//! Matrix factorisation: from columns of ids to sparse rows, factors, predictions and top lists.

pub mod best;
mod conjugate;
mod equations;
pub mod folded;
mod gram;
mod half_step;
pub mod ids;
pub mod in_order;
mod lane_cholesky;
pub mod layout;
mod narrow;
mod packed;
mod precise;
pub mod predict;
pub mod residuals;
pub mod rewrite;
mod sparse;
pub mod summaries;
mod tiles;
pub mod top;

pub use equations::{Equations, Noise, RowTerms, Solver};
pub use gram::cross_product;
pub use half_step::{half_step, start_vectors};
pub use precise::PreciseSolver;
pub use sparse::{Factors, OwnedRows, SparseRows, stride_for};
