//! Hiding when a mount is used, and the audit of it.

use std::path::PathBuf;

use clap::Args;

use crate::cli::failure::{Failure, Outcome};
use crate::cli::units;
use crate::oram::{LayoutKind, Pace};

#[derive(Args)]
pub struct PaceArgs {
    /// `auto` works in padded bursts, to hide which file is used; N makes exactly N accesses a
    /// second, busy or idle, to hide when too
    #[arg(long, value_name = "auto|N", value_parser = parse_pace)]
    pace: Option<Pace>,
    /// With --pace auto, reads and writes of up to this size all look the same [default: 4M]
    #[arg(long, value_name = "SIZE", requires = "pace", value_parser = units::parse_size)]
    cover: Option<u64>,
}

impl PaceArgs {
    pub fn pace(&self) -> Outcome<Option<Pace>> {
        match (self.pace, self.cover) {
            (Some(Pace::Auto { .. }), Some(cover)) => Ok(Some(Pace::Auto { cover })),
            (pace, None) => Ok(pace),
            (_, Some(_)) => Err(Failure::usage(
                "a fixed pace hides every size; leave out --cover, or use --pace auto",
            )),
        }
    }
}

fn parse_pace(text: &str) -> Result<Pace, String> {
    let (most, cover) = (Pace::MOST_PER_SECOND, Pace::DEFAULT_COVER);
    match text.parse() {
        Ok(per_second) if (1..=most).contains(&per_second) => Ok(Pace::Fixed(per_second)),
        _ if text == "auto" => Ok(Pace::Auto { cover }),
        _ => Err(format!("write auto, or 1 to {most} accesses a second")),
    }
}

#[derive(Args)]
pub struct Audit {
    /// Print JSON
    #[arg(long)]
    pub json: bool,
    /// Draw the store's view of melfs and of the control
    #[arg(long, value_name = "FILE.svg")]
    pub plot: Option<PathBuf>,
    /// Play on real scratch mounts, with files and timing: unpaced, with auto and at a fixed pace
    #[arg(long, conflicts_with = "plot")]
    pub mount: bool,
    /// With --mount, the guesses in each game; more find fainter leaks, and take 2.5 s each
    #[arg(long, value_name = "N", requires = "mount", default_value = "48")]
    #[arg(value_parser = clap::value_parser!(u32).range(1..=1000))]
    pub rounds: u32,
    /// With --mount, the layout of the scratch volumes [default: tiered]
    #[arg(long, requires = "mount", value_parser = LayoutKind::ALL.map(LayoutKind::name))]
    pub layout: Option<String>,
}
