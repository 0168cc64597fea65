//! The control socket: one line of JSON asks a daemon, and one answers.
//!
//! A socket lies in a folder that admits only its owner, and the daemon also checks who has
//! connected.
//!
//! | file | its job |
//! |---|---|
//! | `client` | finds daemons, and asks them |
//! | `socket` | a daemon's socket, and its name |
//! | `line` | the requests, and a connection |

mod client;
mod line;
mod socket;

pub use client::{DaemonHandle, reach, serving_store, started_on};
pub use line::{Connection, ControlRequest};
pub use socket::Socket;
