//! The stores: memory, directory, S3 and SFTP, the wrappers around them, and volumes on servers.

mod bucket;
mod claims;
mod conformance;
mod directory;
mod faults;
mod key_services;
mod keys;
mod limits;
mod mounts;
mod objects;
mod place;
mod proxy;
mod replies;
mod server;
mod setup;
mod slow_line;
mod volumes;
mod wrappers;
mod writers;

#[path = "../support/model.rs"]
mod model;
#[path = "../support/mod.rs"]
mod support;
