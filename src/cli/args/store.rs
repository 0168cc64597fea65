//! Where a store is, and how to reach it.

use std::time::Duration;

use clap::Args;

use crate::cli::units;

#[derive(Args)]
pub struct StoreArgs {
    /// A directory, s3://bucket/prefix or sftp://user@host/path
    #[arg(value_hint = clap::ValueHint::DirPath)]
    pub store: String,
    /// Ask the cloud's metadata service for S3 keys
    #[arg(long, help_heading = "Remote stores")]
    pub instance_role: bool,
    /// How long a request waits through an outage before it fails [default: 5m]
    #[arg(long, value_name = "TIME", value_parser = units::parse_time, help_heading = "Remote stores")]
    pub outage_wait: Option<Duration>,
    /// The most connections to the server [default: 250 to S3, 4 to SFTP]
    #[arg(long, value_name = "N", value_parser = clap::value_parser!(u16).range(1..), help_heading = "Remote stores")]
    pub connections: Option<u16>,
    /// The most bytes a second to the store, and as many from it, such as 2M
    #[arg(long, value_name = "SIZE", value_parser = parse_rate, help_heading = "Remote stores")]
    pub limit_rate: Option<u64>,
}

/// Below this, an upload pauses for so long that servers hang up.
const LEAST_RATE: u64 = 16 << 10;

fn parse_rate(text: &str) -> Result<u64, String> {
    let size = text.trim().trim_end_matches("/s");
    match units::parse_size(size)? {
        rate @ LEAST_RATE.. => Ok(rate),
        _ => Err("give at least 16K; the unit is bytes a second".into()),
    }
}
