//! The stores: memory, directory and S3, the wrappers around them, and volumes on S3.

mod bucket;
mod conformance;
mod directory;
mod faults;
mod mounts;
mod objects;
mod proxy;
mod replies;
mod server;
mod setup;
mod slow_line;
mod volumes;
mod wrappers;

#[path = "../support/model.rs"]
mod model;
#[path = "../support/mod.rs"]
mod support;
