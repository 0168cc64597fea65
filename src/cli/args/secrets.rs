//! Passwords and keys.

use std::path::PathBuf;

use clap::Args;

use super::store::StoreArgs;
use crate::cli::units;
use crate::keys::HashCost;

#[derive(Args)]
#[command(next_help_heading = "Password (without these: MELFS_PASSWORD, or a prompt)")]
pub struct PasswordArgs {
    /// Read the password from a file, or with - from standard input
    #[arg(long, value_name = "FILE")]
    pub password_file: Option<PathBuf>,
    /// Take the password from a shell command's output
    #[arg(long, value_name = "CMD", conflicts_with = "password_file")]
    pub password_command: Option<String>,
}

#[derive(Args)]
pub struct CredentialArgs {
    #[command(flatten)]
    pub password: PasswordArgs,
    /// Use the recovery key in this file in place of the password
    #[arg(long, value_name = "FILE", conflicts_with_all = ["password_file", "password_command"])]
    pub recovery_key_file: Option<PathBuf>,
}

#[derive(Args)]
pub struct Passwd {
    #[command(flatten)]
    pub store: StoreArgs,
    /// Read the new password from a file, and not from a prompt
    #[arg(long, value_name = "FILE")]
    pub new_password_file: Option<PathBuf>,
    /// Also replace the recovery key, and print the new one
    #[arg(long)]
    pub new_recovery_key: bool,
    /// The password hash's memory [default: as it is]
    #[arg(long, value_name = "SIZE", value_parser = units::parse_cost)]
    pub hash_memory: Option<HashCost>,
    #[command(flatten)]
    pub credential: CredentialArgs,
}
