//! What the store sees of real mounts under `--pace auto`, and the audit of them.

#[path = "../support/mod.rs"]
mod support;

mod audit;
mod bursts;
mod flags;
