//! The paper's shuffles and storage schemes, held to its claims.

mod meter;
#[path = "../support/model.rs"]
mod model;
mod overflow;
mod shuffle;
mod storage;
mod transcript;
