//! A volume's shape, and the commands that make, plan, check and resize one.

use clap::Args;
use clap::builder::{PossibleValuesParser, TypedValueParser};

use super::pace::PaceArgs;
use super::secrets::{CredentialArgs, PasswordArgs};
use super::store::StoreArgs;
use crate::cli::{limits, units};
use crate::keys::HashCost;
use crate::oram::{LayoutKind, VolumeSettings, default_memory};

fn layout() -> impl TypedValueParser<Value = LayoutKind> {
    let named = |name: String| LayoutKind::ALL.into_iter().find(|kind| kind.name() == name);
    let names = PossibleValuesParser::new(LayoutKind::ALL.map(LayoutKind::name));
    names.map(move |name| named(name).unwrap_or_default())
}

/// Capacities, as a percentage.
fn space(text: &str) -> Result<u32, String> {
    let capacities = text
        .parse::<f64>()
        .ok()
        .filter(|n| (1.0..=100.0).contains(n));
    let percent = capacities.map(|n| (n * 100.0).round() as u32);
    percent.ok_or_else(|| "give a number of capacities from 1 to 100, such as 1.8".into())
}

#[derive(Args)]
#[command(next_help_heading = "Shape of a new volume")]
pub struct ShapeArgs {
    /// The capacity [default: 1G]
    #[arg(long, value_parser = units::parse_size)]
    pub size: Option<u64>,
    /// The client's memory; more of it means less traffic [default: 256M, or more for a large volume]
    #[arg(long, value_name = "SIZE", value_parser = units::parse_size)]
    pub memory: Option<u64>,
    /// What one access moves: a power of two from 4K to 1M [default: 16K]
    #[arg(long, value_name = "SIZE", value_parser = units::parse_block_size)]
    pub block_size: Option<u32>,
    /// The number of levels, the cache included [default: the planner's choice]
    #[arg(long, value_name = "C")]
    pub levels: Option<u32>,
    /// How blocks are kept; rolling moves and stores about half as much [default: tiered]
    #[arg(long, value_parser = layout())]
    pub layout: Option<LayoutKind>,
    /// Plan for a store of at most N times the capacity, at more traffic
    #[arg(long, value_name = "N", value_parser = space)]
    pub space: Option<u32>,
    /// Keep no parity, on a store that has its own
    #[arg(long)]
    pub no_parity: bool,
}

impl ShapeArgs {
    pub fn settings(&self) -> VolumeSettings {
        let default = VolumeSettings::default();
        let settings = VolumeSettings {
            size: self.size.unwrap_or(default.size),
            memory: default.memory,
            block_size: self.block_size.unwrap_or(default.block_size),
            levels: self.levels,
            layout: self.layout.unwrap_or_default(),
            parity: !self.no_parity,
            space_percent: self.space,
        };
        VolumeSettings {
            memory: self
                .memory
                .unwrap_or_else(|| default_memory(&settings, limits::machine_memory())),
            ..settings
        }
    }
}

/// The flags of [`NewVolume`].
pub const SHAPE_FLAGS: [&str; 8] = [
    "size",
    "memory",
    "block_size",
    "levels",
    "layout",
    "space",
    "no_parity",
    "hash_memory",
];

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
    #[command(flatten)]
    pub pacing: PaceArgs,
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
    /// Mend what parity can, rebuild around other damage, and list the files affected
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
    /// The new capacity, as small as the files allow
    #[arg(long, group = "change", value_parser = units::parse_size)]
    pub size: Option<u64>,
    /// The client's memory
    #[arg(long, group = "change", value_name = "SIZE", value_parser = units::parse_size)]
    pub memory: Option<u64>,
    /// The number of levels, the cache included [default: the planner chooses anew]
    #[arg(long, group = "change", value_name = "C")]
    pub levels: Option<u32>,
    /// Convert the volume to this layout
    #[arg(long, group = "change", value_parser = layout())]
    pub layout: Option<LayoutKind>,
    /// Plan for a store of at most N times the capacity, at more traffic
    #[arg(long, group = "change", value_name = "N", value_parser = space)]
    pub space: Option<u32>,
    /// Give every table parity now
    #[arg(long, group = "change")]
    pub parity: bool,
    /// Keep no parity, on a store that has its own
    #[arg(long, group = "change", conflicts_with = "parity")]
    pub no_parity: bool,
    #[command(flatten)]
    pub overrides: Overrides,
    #[command(flatten)]
    pub credential: CredentialArgs,
}
