//! AWS's variables and files, read as its own tools read them, and the keys that they lead to.
//!
//! Each file uses only those below it in this table.
//!
//! | file | its job |
//! |---|---|
//! | `renewal` | [`RenewedKeys`]: keeps keys at hand, and fetches new ones before they expire |
//! | `source` | chooses where the keys come from |
//! | `process`, `sts`, `sso`, `metadata` | one way each to fetch keys |
//! | `service` | sends a request to a service that hands out keys |
//! | `keys` | a set of keys, and signing with it |
//! | `settings` | [`AwsSettings`]: the region, the endpoints and the certificates |
//! | `files` | parses `~/.aws/config` and `~/.aws/credentials` |
//! | `error` | what can go wrong |

mod error;
mod files;
mod keys;
mod metadata;
mod process;
mod renewal;
mod service;
mod settings;
mod source;
mod sso;
mod sts;

pub use error::AwsError;
pub(super) use renewal::RenewedKeys;
pub(super) use settings::AwsSettings;
