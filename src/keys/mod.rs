//! The key header: a volume's master key, wrapped under each password and under its recovery key.
//!
//! Headers are numbered, and each is stored twice. The newest that has a whole copy is in force,
//! so a change writes the next number and only then deletes the others.
//!
//! Each file uses only those below it in this table.
//!
//! | file | its job |
//! |---|---|
//! | `keyring` | what callers do: make, open, change, rekey, check and repair the header |
//! | `change` | sets one password |
//! | `replace` | puts a new header in force, so that a crash leaves the old or the new |
//! | `copies` | reads the objects in `keys/`, and finds the header in force |
//! | `contents` | opens a header into what it holds, and seals that again |
//! | `header` | a header's bytes |
//! | `wrapping` | the master key under one password, or under the recovery key |
//! | `name` | the name of a password |
//! | `password` | passwords, and the hash that turns one into a key |
//! | `recovery` | the recovery key, and how it is written down |
//! | `error` | what can go wrong |

mod change;
mod contents;
mod copies;
mod error;
mod header;
mod keyring;
mod name;
mod password;
mod recovery;
mod replace;
#[cfg(test)]
mod tests;
mod wrapping;

pub use contents::Credential;
pub use error::KeyError;
#[cfg(any(test, feature = "internals"))]
pub use header::{HeaderFlaw, KeyHeader};
pub use keyring::{KeyListing, Keyring, create, exists, unlock};
pub use name::KeyName;
pub use password::{HashCost, Password};
pub use recovery::RecoveryKey;
