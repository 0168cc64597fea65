//! The commands for a mount.

use std::path::PathBuf;
use std::time::Duration;

use clap::Args;

use super::pace::PaceArgs;
use super::secrets::CredentialArgs;
use super::store::StoreArgs;
use super::volume::{NewVolume, Overrides, SHAPE_FLAGS};
use crate::cli::units;

#[derive(Args)]
#[command(group = clap::ArgGroup::new("new").multiple(true).requires("create")
    .args(SHAPE_FLAGS))]
pub struct Mount {
    #[command(flatten)]
    pub store: StoreArgs,
    /// The directory where the files appear
    #[arg(value_hint = clap::ValueHint::DirPath)]
    pub mountpoint: PathBuf,
    /// Stay attached and log to standard error, until unmounted or interrupted
    #[arg(short, long)]
    pub foreground: bool,
    /// Make the volume and the mountpoint, if they do not exist
    #[arg(long, conflicts_with = "recovery_key_file")]
    pub create: bool,
    /// Mount options, such as ro,allow_other
    #[arg(short, value_name = "OPTIONS", value_delimiter = ',')]
    pub options: Vec<String>,
    /// Show every file as yours, for a volume from a machine where you had another user id
    #[arg(long)]
    pub own: bool,
    /// Warn of mount options that melfs does not know, and go on
    #[arg(short, long)]
    pub sloppy: bool,
    /// Unmount once the volume has been unused for this long, such as 10m
    #[arg(long, value_name = "TIME", value_parser = units::parse_time)]
    pub idle: Option<Duration>,
    #[command(flatten)]
    pub pacing: PaceArgs,
    /// Keep up to SIZE of sealed copies of used blocks under XDG_CACHE_HOME, across mounts
    #[arg(long, value_name = "SIZE", value_parser = units::parse_size, conflicts_with = "rescue")]
    pub cache_size: Option<u64>,
    /// Write what the store sees to this file, as JSON Lines
    #[arg(long, value_name = "FILE")]
    pub trace: Option<PathBuf>,
    /// Read files from a full, read-only or damaged store without writing to it; not oblivious
    #[arg(long, help_heading = "Recovery", conflicts_with_all = ["create", "pace", "take_over"])]
    pub rescue: bool,
    #[command(flatten)]
    pub overrides: Overrides,
    #[command(flatten)]
    pub volume: NewVolume,
    #[command(flatten)]
    pub credential: CredentialArgs,
}

#[derive(Args)]
pub struct Unmount {
    /// Where the volume is mounted
    #[arg(value_hint = clap::ValueHint::DirPath)]
    pub mountpoint: PathBuf,
    /// Commit and close even a busy volume; files that are open in it then give errors
    #[arg(long)]
    pub force: bool,
}

#[derive(Args)]
pub struct List {
    /// Print JSON
    #[arg(long)]
    pub json: bool,
}

#[derive(Args)]
pub struct Status {
    /// Where the volume is mounted; without it, the mounts are listed
    #[arg(value_hint = clap::ValueHint::DirPath)]
    pub mountpoint: Option<PathBuf>,
    /// Print JSON
    #[arg(long)]
    pub json: bool,
}
