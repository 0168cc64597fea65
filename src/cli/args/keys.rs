//! The commands that manage a volume's keys.

use std::path::PathBuf;

use clap::{Args, Subcommand};

use super::secrets::{CredentialArgs, PasswordArgs};
use super::store::StoreArgs;
use super::volume::Overrides;
use crate::cli::units;
use crate::keys::{HashCost, KeyName};

#[derive(Args)]
pub struct Passwd {
    #[command(flatten)]
    pub store: StoreArgs,
    /// Read the new password from a file, and not from a prompt
    #[arg(long, value_name = "FILE")]
    pub new_password_file: Option<PathBuf>,
    /// Whose password to replace [default: that of the key in use, or of the only one]
    #[arg(long)]
    pub name: Option<KeyName>,
    /// Also replace the recovery key, and print the new one
    #[arg(long)]
    pub new_recovery_key: bool,
    /// The password hash's memory [default: as it is]
    #[arg(long, value_name = "SIZE", value_parser = units::parse_cost)]
    pub hash_memory: Option<HashCost>,
    #[command(flatten)]
    pub credential: CredentialArgs,
}

#[derive(Subcommand)]
pub enum KeyCommand {
    /// Add a named password; any one of them opens the volume
    Add(KeyAdd),
    /// List the names of a volume's passwords
    List(KeyList),
    /// Remove a password, given another
    Remove(KeyRemove),
}

#[derive(Args)]
pub struct KeyAdd {
    #[command(flatten)]
    pub store: StoreArgs,
    /// The new key's name [default: the first free one of key-2, key-3 and so on]
    pub name: Option<KeyName>,
    /// Read the new password from a file, and not from a prompt
    #[arg(long, value_name = "FILE")]
    pub new_password_file: Option<PathBuf>,
    /// The new password hash's memory [default: that of the key in use]
    #[arg(long, value_name = "SIZE", value_parser = units::parse_cost)]
    pub hash_memory: Option<HashCost>,
    #[command(flatten)]
    pub credential: CredentialArgs,
}

#[derive(Args)]
pub struct KeyList {
    #[command(flatten)]
    pub store: StoreArgs,
    /// Print JSON
    #[arg(long)]
    pub json: bool,
    #[command(flatten)]
    pub credential: CredentialArgs,
}

#[derive(Args)]
pub struct KeyRemove {
    #[command(flatten)]
    pub store: StoreArgs,
    /// The key to remove
    pub name: KeyName,
    #[command(flatten)]
    pub credential: CredentialArgs,
}

#[derive(Args)]
pub struct Rekey {
    #[command(flatten)]
    pub store: StoreArgs,
    /// Agree that only the password given will be left; add the others again afterwards
    #[arg(long)]
    pub remove_other_keys: bool,
    #[command(flatten)]
    pub overrides: Overrides,
    #[command(flatten)]
    pub password: PasswordArgs,
}
