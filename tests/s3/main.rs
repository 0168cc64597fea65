//! The stores: memory, directory and S3, the wrappers around them, and volumes on S3.

mod bucket;
mod conformance;
mod directory;
mod faults;
mod objects;
mod proxy;
mod server;
mod setup;
mod wrappers;
