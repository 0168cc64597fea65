//! The stores: memory, directory, S3 and SFTP, the wrappers around them, and volumes on servers.

/// Makes each case, a function of the layout, a test on either.
macro_rules! on_both_layouts {
    ($($case:ident),* $(,)?) => {
        mod tiered {
            $(#[test] fn $case() { super::$case(melfs::LayoutKind::Tiered) })*
        }
        mod rolling {
            $(#[test] fn $case() { super::$case(melfs::LayoutKind::Rolling) })*
        }
    };
}

mod bucket;
mod claims;
mod conformance;
mod directory;
mod faults;
mod key_services;
mod keys;
mod limits;
mod listener;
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
