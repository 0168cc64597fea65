//! A volume's shape, and the commands that make, plan, check and resize one.

use clap::Args;

use super::pace::pace;
use super::secrets::{CredentialArgs, PasswordArgs};
use super::store::StoreArgs;
use crate::cli::units;
use crate::keys::HashCost;
use crate::oram::VolumeSettings;

#[derive(Args)]
#[command(next_help_heading = "Shape of a new volume")]
pub struct ShapeArgs {
    /// The capacity [default: 1G]
    #[arg(long, value_parser = units::parse_size)]
    pub size: Option<u64>,
    /// The client's memory; more of it means less traffic [default: 256M]
    #[arg(long, value_name = "SIZE", value_parser = units::parse_size)]
    pub memory: Option<u64>,
    /// What one access moves: a power of two from 4K to 1M [default: 16K]
    #[arg(long, value_name = "SIZE", value_parser = units::parse_block_size)]
    pub block_size: Option<u32>,
    /// The number of levels, the cache included [default: the planner's choice]
    #[arg(long, value_name = "C")]
    pub levels: Option<u32>,
}

impl ShapeArgs {
    pub fn settings(&self) -> VolumeSettings {
        let default = VolumeSettings::default();
        VolumeSettings {
            size: self.size.unwrap_or(default.size),
            memory: self.memory.unwrap_or(default.memory),
            block_size: self.block_size.unwrap_or(default.block_size),
            levels: self.levels,
        }
    }
}

/// The flags of [`NewVolume`].
pub const SHAPE_FLAGS: [&str; 5] = ["size", "memory", "block_size", "levels", "hash_memory"];

#[derive(Args)]
pub struct NewVolume {
    #[command(flatten)]
    pub shape: ShapeArgs,
    /// The password hash's memory; less makes guessing cheaper [default: 256M]
    #[arg(long, value_name = "SIZE", value_parser = units::parse_cost)]
    pub hash_memory: Option<HashCost>,
}

#[derive(Args)]
#[command(next_help_heading = "Recovery")]
pub struct Overrides {
    /// Accept a store that is older than this client remembers, such as a restored backup
    #[arg(long)]
    pub allow_rollback: bool,
    /// Give up for good what an unfinished copy holds in part; first wait for any sync to finish
    #[arg(long)]
    pub discard_unfinished: bool,
    /// Take a volume on S3 or in a network folder over from a client that has died
    #[arg(long)]
    pub take_over: bool,
}

#[derive(Args)]
pub struct Init {
    #[command(flatten)]
    pub store: StoreArgs,
    /// Print JSON
    #[arg(long)]
    pub json: bool,
    #[command(flatten)]
    pub volume: NewVolume,
    #[command(flatten)]
    pub password: PasswordArgs,
}

#[derive(Args)]
pub struct Plan {
    /// Also show what a day of `mount --pace N` costs
    #[arg(long, value_name = "N", value_parser = pace())]
    pub pace: Option<u32>,
    /// Print JSON
    #[arg(long)]
    pub json: bool,
    #[command(flatten)]
    pub shape: ShapeArgs,
    #[command(flatten)]
    pub prices: Prices,
}

#[derive(Args, Clone, Copy, serde::Serialize)]
#[command(next_help_heading = "Prices on S3, in any one currency")]
pub struct Prices {
    /// Of 1,000 GETs
    #[arg(long = "price-get", value_name = "PRICE", default_value = "0.0004", value_parser = units::parse_price)]
    pub per_1000_gets: f64,
    /// Of 1,000 PUTs
    #[arg(long = "price-put", value_name = "PRICE", default_value = "0.005", value_parser = units::parse_price)]
    pub per_1000_puts: f64,
    /// Of a GiB read from the store; 0 inside the store's region
    #[arg(long = "price-egress", value_name = "PRICE", default_value = "0.09", value_parser = units::parse_price)]
    pub per_gib_egress: f64,
    /// Of a GiB stored for a month
    #[arg(long = "price-storage", value_name = "PRICE", default_value = "0.023", value_parser = units::parse_price)]
    pub per_gib_month: f64,
}

#[derive(Args)]
pub struct Fsck {
    #[command(flatten)]
    pub store: StoreArgs,
    /// Rebuild around any damage, and list the files affected
    #[arg(long)]
    pub repair: bool,
    /// Print JSON
    #[arg(long)]
    pub json: bool,
    #[command(flatten)]
    pub overrides: Overrides,
    #[command(flatten)]
    pub credential: CredentialArgs,
}

#[derive(Args)]
#[command(group = clap::ArgGroup::new("change").required(true).multiple(true))]
pub struct Resize {
    #[command(flatten)]
    pub store: StoreArgs,
    /// The new capacity; a volume cannot shrink
    #[arg(long, group = "change", value_parser = units::parse_size)]
    pub size: Option<u64>,
    /// The client's memory
    #[arg(long, group = "change", value_name = "SIZE", value_parser = units::parse_size)]
    pub memory: Option<u64>,
    /// The number of levels, the cache included [default: the planner chooses anew]
    #[arg(long, group = "change", value_name = "C")]
    pub levels: Option<u32>,
    #[command(flatten)]
    pub overrides: Overrides,
    #[command(flatten)]
    pub credential: CredentialArgs,
}
