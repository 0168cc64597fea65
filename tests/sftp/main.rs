//! Stores on an SFTP server. What they share with the other stores is tested in `tests/s3`.

mod faults;
mod mounts;
mod requests;
mod server;
mod ssh;

#[allow(dead_code, reason = "the tests of the other stores use the rest")]
#[path = "../s3/objects.rs"]
mod objects;
#[allow(dead_code, reason = "the tests of sshfs use the rest")]
#[path = "../nas/relay.rs"]
mod relay;
#[path = "../support/mod.rs"]
mod support;
