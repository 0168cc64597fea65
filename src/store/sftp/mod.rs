//! A store in a folder on an SFTP server. Its files are those of a directory store.
//!
//! Each file uses only those below it in this table.
//!
//! | file | its job |
//! |---|---|
//! | `store` | [`SftpStore`]: hands each call on, and repeats it through an outage |
//! | `put` | creates an object durably, across dropped connections |
//! | `get` | reads the ranges of a call together |
//! | `folders` | makes, lists and syncs folders, and tells a missing one from a missing disk |
//! | `pool` | opens connections as they are needed, and shares the calls out |
//! | `channel` | one connection's open files |
//! | `session` | sends requests without waiting, matches the replies, and notices a stall |
//! | `command` | starts `ssh`, or the command in its place |
//! | `wire` | the packets of SFTP version 3 |
//! | `address` | parses `sftp://[user@]host[:port]/path` |
//! | `error` | what can go wrong, and whether it may pass |

mod address;
mod channel;
mod command;
mod error;
mod folders;
mod get;
mod pool;
mod put;
mod session;
mod store;
mod wire;

pub(super) use store::SftpStore;
