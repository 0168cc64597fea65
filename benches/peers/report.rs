//! Collects the figures, and prints them as a table and a chart.

use std::collections::HashMap;

pub const WRITE: &str = "sequential write with fsync, MB/s";
pub const READ: &str = "cold sequential read, MB/s";
pub const WARM_READ: &str = "sequential read, store in the page cache, MB/s";
pub const RANDOM_WRITE: &str = "random 16K writes with fsync, MB/s";
pub const RANDOM_READ: &str = "cold random 16K reads, MB/s";
pub const BURST: &str = "48 MiB burst with fsync, rested, MB/s";
pub const UNTAR: &str = "untar with sync, s";
pub const LIST: &str = "cold ls -lR, s";
pub const CHECKSUM: &str = "cold checksum, s";
pub const REMOVE: &str = "cold rm -r with sync, s";
pub const FSYNC: &str = "append 4K and fsync, median ms";
pub const SQLITE: &str = "sqlite commit, mean ms";
pub const SLOWEST: &str = "slowest 1 MiB request, s";
pub const UNEVEN: &str = "the same, over the mean request";
pub const MOVED: &str = "bytes moved per user byte";
pub const WRITTEN: &str = "of those, written";
pub const PEAK: &str = "store's peak, in capacities";
pub const MEMORY: &str = "peak memory above --memory, MiB";

const RATES: [&str; 6] = [WRITE, READ, WARM_READ, RANDOM_WRITE, RANDOM_READ, BURST];
const TIMES: [&str; 6] = [UNTAR, LIST, CHECKSUM, REMOVE, FSYNC, SQLITE];
const COSTS: [&str; 6] = [SLOWEST, UNEVEN, MOVED, WRITTEN, PEAK, MEMORY];
const BAR: f64 = 50.0;

/// One system's figures.
pub struct Figures {
    name: &'static str,
    values: HashMap<&'static str, f64>,
}

impl Figures {
    pub fn new(name: &'static str) -> Self {
        let values = HashMap::new();
        Self { name, values }
    }

    pub fn set(&mut self, row: &'static str, value: f64) {
        eprintln!("{}: {row}: {}", self.name, rounded(value));
        self.values.insert(row, value);
    }

    /// Keeps the worst of several values.
    pub fn raise(&mut self, row: &'static str, value: f64) {
        if self.get(row).is_none_or(|worst| worst < value) {
            self.set(row, value);
        }
    }

    pub fn get(&self, row: &str) -> Option<f64> {
        self.values.get(row).copied()
    }
}

/// To three digits.
pub fn rounded(value: f64) -> String {
    let decimals = (2.0 - value.abs().log10().floor()).clamp(0.0, 3.0) as usize;
    format!("{value:.decimals$}")
}

pub fn print(results: &[(&str, Figures)]) {
    let names: Vec<_> = results.iter().map(|(name, _)| *name).collect();
    println!("\n| | {} |", names.join(" | "));
    println!("|---|{}", "--:|".repeat(names.len()));
    for row in [&RATES[..], &TIMES, &COSTS].concat() {
        let cells = results
            .iter()
            .map(|(_, figures)| figures.get(row).map(rounded));
        let cells: Vec<_> = cells.map(Option::unwrap_or_default).collect();
        if !cells.concat().is_empty() {
            println!("| {row} | {} |", cells.join(" | "));
        }
    }
    for row in RATES {
        chart(results, row, |rate| rate);
    }
    for row in TIMES {
        chart(results, row, f64::recip);
    }
}

/// Bars by speed, each with how many times as fast the first system is.
fn chart(results: &[(&str, Figures)], row: &str, speed: fn(f64) -> f64) {
    let speeds = results
        .iter()
        .filter_map(|(name, f)| Some((name, speed(f.get(row)?))));
    let speeds: Vec<_> = speeds.collect();
    if speeds.is_empty() {
        return;
    }
    let fastest = speeds.iter().map(|(_, speed)| *speed).fold(0.0, f64::max);
    println!("\n{row} (longer is faster)");
    for (index, (name, speed)) in speeds.iter().enumerate() {
        let bar = "█".repeat((speed / fastest * BAR).ceil() as usize);
        let (first, ratio) = (speeds[0].0, speeds[0].1 / speed);
        match index {
            0 => println!("  {name:10}{bar}"),
            _ => println!("  {name:10}{bar} {first} is {ratio:.2}× as fast"),
        }
    }
}
