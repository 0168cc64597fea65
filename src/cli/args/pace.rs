//! Hiding when a mount is used, and the audit of it.

use std::path::PathBuf;

use clap::Args;

use crate::oram::Paced;

#[derive(Args)]
pub struct PaceArgs {
    /// Make exactly N accesses a second, busy or idle, to hide when the volume is used
    #[arg(long, value_name = "N", value_parser = pace())]
    pub pace: Option<u32>,
}

#[derive(Args)]
pub struct Audit {
    /// Print JSON
    #[arg(long)]
    pub json: bool,
    /// Draw the store's view of melfs and of the control
    #[arg(long, value_name = "FILE.svg")]
    pub plot: Option<PathBuf>,
}

pub fn pace() -> clap::builder::RangedI64ValueParser<u32> {
    clap::value_parser!(u32).range(1..=i64::from(Paced::MOST_PER_SECOND))
}
