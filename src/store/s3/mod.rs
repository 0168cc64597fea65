//! A store in an S3 bucket.
//!
//! Each file uses only those below it in this table.
//!
//! | file | its job |
//! |---|---|
//! | `store` | [`S3Store`]: turns each call of a [`Store`](super::Store) into requests |
//! | `trials` | tries out what a volume needs of its server |
//! | `claims` | put-if-absent for a server that has no conditional put |
//! | `bucket` | puts, gets, lists and deletes keys, on the right connections |
//! | `retry` | repeats a request through an outage |
//! | `requests` | sends a request once, and checks that the reply answers it |
//! | `cap` | keeps the number of connections down |
//! | `stall` | tells a request that has stalled from one on a slow line |
//! | `sockets` | asks the kernel how many bytes the connections have moved |
//! | `config` | what the connections to a bucket share |
//! | `options` | what the user can ask for |
//! | `address` | parses `s3://bucket/prefix`, and turns names into keys |
//! | `error` | what can go wrong, in opening a bucket and in a request |
//! | `aws/` | reads AWS's variables and files, and fetches keys |
//! | `http` | makes HTTP clients |
//! | `refusal` | what a server's "no" means |
//! | `documents` | the XML that S3 sends and receives |

mod address;
mod aws;
mod bucket;
mod cap;
mod claims;
mod config;
mod documents;
mod error;
mod http;
mod options;
mod refusal;
mod requests;
mod retry;
mod sockets;
mod stall;
mod store;
mod trials;

pub use store::S3Store;
#[cfg(feature = "internals")]
pub use {error::S3Error, options::S3Options};
