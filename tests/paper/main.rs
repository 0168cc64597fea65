//! The paper's shuffles and storage schemes, held to its claims.

#[path = "../support/model.rs"]
mod model;
