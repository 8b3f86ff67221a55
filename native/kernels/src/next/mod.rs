//! Lists for what people choose next. An item's score is a weighted sum of signals, and the weights are fitted to the
//! latest events of the training data.
//!
//! 1. [`follows`] counts which items come soon after which.
//! 2. [`evidence`] sums, for one history, what those counts and the item neighbours say about each item.
//! 3. [`signals`] adds the factors and the items' popularity, and scores all items.
//! 4. [`repeats`] scores the user's own items, for lists that may hold them.
//! 5. [`rank`] makes lists, explains them, and collects the choices that [`logit`] fits the weights to.

pub mod evidence;
pub mod follows;
pub mod history;
pub mod logit;
pub mod rank;
pub mod repeats;
pub mod signals;
