//! The volume's engine, on stores in memory.

#[path = "../support/model.rs"]
mod model;

mod audit;
mod device;
