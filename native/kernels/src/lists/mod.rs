//! Lists from what people chose: item neighbours, their blend with factors, and what is done to a finished list.
//!
//! Neighbours are Steck's EASE, restricted to each item's most similar items. With X the users × items matrix of
//! values, D a weight for each user and G = XᵀDX:
//!
//! 1. [`valuation`] turns ratings into X.
//! 2. [`similarity`] keeps the largest entries in each row of S, where Sᵢⱼ = Gᵢⱼ / √(dᵢ·dⱼ) and dᵢ = 2·Gᵢᵢ + λ.
//! 3. [`regression`] solves S[N,N]·w = S[N,j] for each item j and its neighbours N, with ones on the diagonal.
//! 4. [`blend`] scores a user's row of X against those weights, and against S itself, which is the walk of RP3beta.

pub mod alike;
pub mod best;
pub mod blend;
pub mod diversity;
pub mod metrics;
pub mod ordered;
pub mod panels;
pub mod reasons;
pub mod regression;
pub mod search;
pub mod similarity;
pub mod sketch;
pub mod strongest;
pub mod top;
pub mod trend;
pub mod valuation;
