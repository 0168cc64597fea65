//! Where a password or a recovery key comes from.

use std::path::PathBuf;

use clap::Args;

#[derive(Args, Clone)]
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
