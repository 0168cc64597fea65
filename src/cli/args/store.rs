//! Where a store is, and how to reach it.

use std::time::Duration;

use clap::Args;

use crate::cli::units;

#[derive(Args)]
pub struct StoreArgs {
    /// A directory, or s3://bucket/prefix
    #[arg(value_hint = clap::ValueHint::DirPath)]
    pub store: String,
    /// Ask the cloud's metadata service for S3 keys
    #[arg(long, help_heading = "Remote stores")]
    pub instance_role: bool,
    /// How long a request waits through an outage before it fails [default: 5m]
    #[arg(long, value_name = "TIME", value_parser = units::parse_time, help_heading = "Remote stores")]
    pub outage_wait: Option<Duration>,
}
