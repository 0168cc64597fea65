//! `melfs plan`. Scripts rely on the JSON, so it has its own types, and fields are only added.

use std::fmt::{self, Display, Formatter};

use serde::Serialize;

use super::alternatives::Alternatives;
use crate::cli::args::{Plan, Prices};
use crate::cli::failure::{Failure, Outcome};
use crate::cli::output;
use crate::cli::units::{bytes, figure};
use crate::fs::MIN_BLOCKS;
use crate::oram::{self, LayoutKind, Pace, VolumeSettings};

const GIB: f64 = (1u64 << 30) as f64;
const SECONDS_A_DAY: f64 = 86_400.0;

pub fn run(args: &Plan) -> Outcome {
    let settings = args.shape.settings();
    let (directory, s3) = (
        Outlook::of(&settings, false)?,
        Outlook::of(&settings, true)?,
    );
    let (prices, pace) = (args.prices, args.pacing.pace()?);
    let a_gib = s3.per_access.times(GIB / f64::from(settings.block_size));
    let prediction = Prediction {
        shape: ShownSettings::from(&settings),
        alternatives: Alternatives::to(&settings, false),
        prices,
        cost: Costs {
            per_gib_accessed: a_gib.bill(prices),
            per_1000_commits: s3.per_commit.times(1000.0).bill(prices),
            storage_per_month: s3.peak_store_bytes as f64 / GIB * prices.per_gib_month,
        },
        pace: match pace {
            Some(Pace::Fixed(per_second)) => Some(PaceCost::of(per_second, &s3, prices)),
            _ => None,
        },
        burst: match pace {
            Some(Pace::Auto { cover }) => {
                Some(BurstCost::of(cover, &settings, [&directory, &s3], prices))
            }
            _ => None,
        },
        directory,
        s3,
    };
    output::print(&prediction, args.json)
}

#[derive(Serialize)]
pub struct ShownSettings {
    size: u64,
    memory: u64,
    block_size: u32,
    layout: LayoutKind,
    parity: bool,
}

impl From<&VolumeSettings> for ShownSettings {
    fn from(settings: &VolumeSettings) -> Self {
        let VolumeSettings {
            size,
            memory,
            block_size,
            layout,
            parity,
            ..
        } = *settings;
        Self {
            size,
            memory,
            block_size,
            layout,
            parity,
        }
    }
}

impl Display for ShownSettings {
    fn fmt(&self, f: &mut Formatter<'_>) -> fmt::Result {
        let [size, memory, block] = [self.size, self.memory, self.block_size.into()].map(bytes);
        let (layout, parity) = (
            self.layout.name(),
            if self.parity { "" } else { ", no parity" },
        );
        write!(
            f,
            "{size} in blocks of {block}, with {memory} of memory ({layout}{parity})"
        )
    }
}

#[derive(Clone, Copy, Serialize)]
struct Traffic {
    gets: f64,
    puts: f64,
    bytes_read: f64,
    bytes_written: f64,
}

#[derive(Serialize)]
struct Bill {
    requests: f64,
    egress: f64,
}

impl Traffic {
    fn times(self, factor: f64) -> Self {
        Self {
            gets: self.gets * factor,
            puts: self.puts * factor,
            bytes_read: self.bytes_read * factor,
            bytes_written: self.bytes_written * factor,
        }
    }

    fn plus(self, other: Self) -> Self {
        Self {
            gets: self.gets + other.gets,
            puts: self.puts + other.puts,
            bytes_read: self.bytes_read + other.bytes_read,
            bytes_written: self.bytes_written + other.bytes_written,
        }
    }

    fn bill(self, prices: Prices) -> Bill {
        Bill {
            requests: (self.gets * prices.per_1000_gets + self.puts * prices.per_1000_puts) / 1e3,
            egress: self.bytes_read / GIB * prices.per_gib_egress,
        }
    }
}

impl Display for Bill {
    fn fmt(&self, f: &mut Formatter<'_>) -> fmt::Result {
        write!(
            f,
            "{} for requests + {} for egress",
            figure(self.requests),
            figure(self.egress)
        )
    }
}

/// What a full volume does on one kind of store, over a whole cycle of its last level.
#[derive(Serialize)]
pub struct Outlook {
    levels: u32,
    distribution_phases: u32,
    cycle_accesses: u64,
    per_access: Traffic,
    per_commit: Traffic,
    pub peak_store_bytes: u64,
    index_bytes: u64,
}

type Row = (&'static str, fn(&Outlook) -> String);

const ROWS: [Row; 8] = [
    ("levels", |o| o.levels.to_string()),
    ("read per access", |o| bytes(o.per_access.bytes_read as u64)),
    ("written per access", |o| {
        bytes(o.per_access.bytes_written as u64)
    }),
    ("GETs per access", |o| figure(o.per_access.gets)),
    ("PUTs per access", |o| figure(o.per_access.puts)),
    ("PUTs per commit", |o| figure(o.per_commit.puts)),
    ("store's peak size", |o| bytes(o.peak_store_bytes)),
    ("index on the client", |o| bytes(o.index_bytes)),
];

impl Outlook {
    /// Refuses settings that cannot work.
    pub fn of(settings: &VolumeSettings, remote: bool) -> Outcome<Self> {
        let least = MIN_BLOCKS * u64::from(settings.block_size);
        if settings.size < least {
            let next = format!("use a --size of at least {}K", least >> 10);
            return Err(Failure::usage(format!(
                "a volume needs {MIN_BLOCKS} blocks; {next}"
            )));
        }
        let forecast = oram::forecast(settings, remote)?;
        Ok(Self {
            levels: forecast.levels,
            distribution_phases: forecast.phases,
            cycle_accesses: forecast.cycle_accesses,
            per_access: Traffic {
                gets: forecast.gets_per_access,
                puts: forecast.puts_per_access,
                bytes_read: forecast.bytes_read_per_access,
                bytes_written: forecast.bytes_written_per_access,
            },
            per_commit: Traffic {
                gets: forecast.gets_per_commit,
                puts: forecast.puts_per_commit,
                bytes_read: 0.0,
                bytes_written: forecast.bytes_per_commit,
            },
            peak_store_bytes: forecast.peak_store_bytes,
            index_bytes: forecast.index_bytes,
        })
    }

    pub fn write_columns(f: &mut Formatter<'_>, columns: &[&Self]) -> fmt::Result {
        for (label, cell) in ROWS {
            let cells: String = columns.iter().map(|o| format!("{:>14}", cell(o))).collect();
            writeln!(f, "{label:20}{cells}")?;
        }
        Ok(())
    }
}

/// On S3.
#[derive(Serialize)]
struct Costs {
    per_gib_accessed: Bill,
    per_1000_commits: Bill,
    storage_per_month: f64,
}

/// On S3.
#[derive(Serialize)]
struct PaceCost {
    per_second: u32,
    traffic_per_day: Traffic,
    cost_per_day: Bill,
}

impl PaceCost {
    fn of(per_second: u32, s3: &Outlook, prices: Prices) -> Self {
        // A paced volume commits once a second.
        let a_second = s3.per_access.times(per_second.into()).plus(s3.per_commit);
        let traffic_per_day = a_second.times(SECONDS_A_DAY);
        let cost_per_day = traffic_per_day.bill(prices);
        Self {
            per_second,
            traffic_per_day,
            cost_per_day,
        }
    }
}

/// The shortest burst of `--pace auto`.
#[derive(Serialize)]
struct BurstCost {
    cover: u64,
    directory: Traffic,
    s3: Traffic,
    cost: Bill,
}

impl BurstCost {
    fn of(cover: u64, settings: &VolumeSettings, outlooks: [&Outlook; 2], prices: Prices) -> Self {
        let [directory, s3] = [false, true].map(|remote| {
            let (epoch, outlook) = (
                Pace::first_epoch(cover, settings, remote),
                outlooks[usize::from(remote)],
            );
            let accesses = outlook.per_access.times(epoch.accesses as f64);
            accesses.plus(outlook.per_commit.times(epoch.commits as f64))
        });
        let cost = s3.bill(prices);
        Self {
            cover,
            directory,
            s3,
            cost,
        }
    }
}

#[derive(Serialize)]
struct Prediction {
    #[serde(flatten)]
    shape: ShownSettings,
    #[serde(flatten)]
    alternatives: Alternatives,
    directory: Outlook,
    s3: Outlook,
    prices: Prices,
    cost: Costs,
    pace: Option<PaceCost>,
    burst: Option<BurstCost>,
}

impl Display for Prediction {
    fn fmt(&self, f: &mut Formatter<'_>) -> fmt::Result {
        writeln!(f, "{}. An access reads or writes one block.\n", self.shape)?;
        writeln!(f, "{:20}{:>14}{:>14}", "", "directory", "S3")?;
        Outlook::write_columns(f, &[&self.directory, &self.s3])?;
        write!(f, "\n{}", self.alternatives)?;
        writeln!(f, "\nCost on S3 (see the --price options)")?;
        writeln!(f, "a GiB read or written   {}", self.cost.per_gib_accessed)?;
        writeln!(f, "1,000 commits           {}", self.cost.per_1000_commits)?;
        writeln!(
            f,
            "a month at peak size    {}",
            figure(self.cost.storage_per_month)
        )?;
        if let Some(pace) = &self.pace {
            let day = pace.traffic_per_day;
            let [read, written] = [day.bytes_read, day.bytes_written].map(|b| bytes(b as u64));
            let label = format!("a day at --pace {}", pace.per_second);
            writeln!(
                f,
                "{label:23} {} ({read} read, {written} written)",
                pace.cost_per_day
            )?;
        }
        if let Some(burst) = &self.burst {
            let moved =
                |traffic: Traffic| bytes((traffic.bytes_read + traffic.bytes_written) as u64);
            let [directory, s3] = [burst.directory, burst.s3].map(moved);
            let label = "the shortest burst";
            writeln!(
                f,
                "{label:23} {} ({s3} moved; {directory} in a directory)",
                burst.cost
            )?;
        }
        Ok(())
    }
}
