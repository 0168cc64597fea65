//! A store in an S3 bucket.
//!
//! Each file uses only those below it in this table.
//!
//! | file | its job |
//! |---|---|
//! | `store` | [`S3Store`]: turns each call of a [`Store`](super::Store) into requests |
//! | `suitable` | tries out what a volume needs of its server |
//! | `retry` | repeats a request through an outage |
//! | `requests` | sends a request once, and checks that the reply answers it |
//! | `signing` | gets the keys, and signs with them |
//! | `http` | makes HTTP clients |
//! | `stall` | tells a request that has stalled from one on a slow line |
//! | `sockets` | asks the kernel how many bytes the connections have moved |
//! | `config` | finds the endpoint, region, keys and certificates |
//! | `environment` | reads AWS's variables and profiles |
//! | `options` | what the user can ask for |
//! | `address` | parses `s3://bucket/prefix`, and turns names into keys |
//! | `error` | what can go wrong, in opening a bucket and in a request |
//! | `refusal` | what a server's "no" means |
//! | `documents` | the XML that S3 sends and receives |

mod address;
mod config;
mod documents;
mod environment;
mod error;
mod http;
mod options;
mod refusal;
mod requests;
mod retry;
mod signing;
mod sockets;
mod stall;
mod store;
mod suitable;

pub use error::S3Error;
pub use options::S3Options;
pub use store::S3Store;
