//! The key header: a volume's master key, wrapped under its password and under its recovery key.
//!
//! Headers are numbered, and each is stored twice. The newest that has a whole copy is in force,
//! so a change writes the next number and only then deletes the others.
//!
//! Each file uses only those below it in this table.
//!
//! | file | its job |
//! |---|---|
//! | `keyring` | what callers do: make, open, change, check and repair the header |
//! | `replace` | puts a new header in force, so that a crash leaves the old or the new |
//! | `copies` | reads the objects in `keys/`, and finds the header in force |
//! | `header` | a header's bytes, and the two wrappings in it |
//! | `password` | passwords, and the hash that turns one into a key |
//! | `recovery` | the recovery key, and how it is written down |
//! | `error` | what can go wrong |

mod copies;
mod error;
mod header;
mod keyring;
mod password;
mod recovery;
mod replace;
#[cfg(test)]
mod tests;

pub use error::KeyError;
pub use header::Credential;
#[cfg(any(test, feature = "internals"))]
pub use header::{HeaderFlaw, KeyHeader};
pub use keyring::{Keyring, create, exists, unlock};
pub use password::{HashCost, Password};
pub use recovery::RecoveryKey;
