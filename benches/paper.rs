//! Measures the Melbourne rows of the paper's two tables, by counts: `cargo bench --bench paper`.

#[path = "../tests/paper/meter.rs"]
mod meter;

use melfs::internals::crypto::Key;
use melfs::internals::oram::{self, BlockVolume, Options, VolumeSettings};
use melfs::internals::shuffle::{Shape, ShuffleBudget};
use melfs::internals::slots::SLOT_OVERHEAD;
use melfs::paper::Variant::{Basic, Optimized};
use melfs::paper::{Scheme, Shuffle};
use meter::{Meter, shuffle_cost, storage_cost};

/// Each c, with the values of m to measure. There are m^c items.
const SHUFFLES: [(u32, &[u32]); 3] = [(2, &[16, 64, 256]), (3, &[9, 16, 36]), (4, &[9, 16])];
const SCHEMES: [(u32, &[u32]); 3] = [(2, &[64, 216, 362]), (3, &[16, 25, 36]), (4, &[6, 8])];
/// The smallest block of a volume.
const BLOCK: u32 = 4096;

fn main() {
    shuffles();
    schemes();
    volumes();
    padding();
}

fn shuffles() {
    header(
        "Shuffles",
        "variant | c | n | m | requests | ÷ (n/m) | message ÷ m | private ÷ m | store ÷ n | moved ÷ n",
    );
    for variant in [Basic, Optimized] {
        for (c, m) in sizes(&SHUFFLES) {
            let shuffle = Shuffle {
                variant,
                c,
                ..Shuffle::default()
            };
            let n = m.pow(c);
            let cost = shuffle_cost(n, shuffle);
            let ratios = [
                per(cost.requests, n / m),
                per(cost.message, m),
                per(cost.private, m),
                per(cost.stored, n),
                per(cost.moved, n),
            ];
            let (requests, ratios) = (cost.requests, ratios.join(" | "));
            println!("| {variant:?} | {c} | {n} | {m} | {requests} | {ratios} |");
        }
    }
}

fn schemes() {
    header(
        "Storage, over one period of the last level",
        "rebuilds | c | n | m | requests an access | worst access | message ÷ m | private ÷ m | \
         store ÷ n | moved an access",
    );
    for (name, deamortized, wide_messages) in [
        ("amortized", false, false),
        ("deamortized", true, false),
        ("deamortized, wide", true, true),
    ] {
        // Square-root storage has one size of message, and amortizing changes little but the worst.
        let is_shown = |&(c, m): &(u32, u32)| match deamortized {
            true => c > 2 || !wide_messages,
            false => m.pow(c) == 4096,
        };
        for (c, m) in sizes(&SCHEMES).filter(is_shown) {
            let scheme = Scheme {
                c,
                deamortized,
                wide_messages,
                ..Scheme::default()
            };
            let n = m.pow(c);
            let cost = storage_cost(n.into(), scheme, (n / m).into());
            let cells = [
                per(cost.requests, n / m),
                cost.worst_access.to_string(),
                per(cost.message, m),
                per(cost.private, m),
                per(cost.stored, n),
                (cost.moved / u64::from(n / m)).to_string(),
            ];
            println!("| {name} | {c} | {n} | {m} | {} |", cells.join(" | "));
        }
    }
}

/// Volumes of the sizes above, with under twice the memory that square-root storage took.
fn volumes() {
    header(
        "Volumes, filled, over one cycle of the last level",
        "n | memory in blocks | levels | requests an access | message | store ÷ n | \
         moved an access | forecast",
    );
    for (n, memory) in [
        (4096, 1024),
        (46656, 2400),
        (131_044, 3600),
        (131_044, 8192),
    ] {
        let settings = VolumeSettings {
            size: u64::from(n) * u64::from(BLOCK),
            memory: memory * u64::from(BLOCK),
            block_size: BLOCK,
            ..VolumeSettings::DEFAULT
        };
        let forecast = oram::forecast(&settings, false).unwrap();
        let cycle = forecast.cycle_accesses as u32;
        let cost = volume_cost(&settings, cycle);
        let cells = [
            forecast.levels.to_string(),
            per(cost.requests, cycle),
            cost.message.to_string(),
            per(cost.stored, n),
            per(cost.moved, cycle),
            format!("{:.1}", forecast.slots_per_access),
        ];
        println!("| {n} | {memory} | {} |", cells.join(" | "));
    }
}

/// Single writes, as for the paper's schemes, once every block has been written.
fn volume_cost(settings: &VolumeSettings, cycle: u32) -> meter::Cost {
    let (meter, key) = (Meter::start(BLOCK as usize + SLOT_OVERHEAD), Key::random());
    let options = Options {
        lockstep: true,
        commit_early: true,
        ..Options::default()
    };
    oram::create(&*meter, &key, settings).unwrap();
    let volume = BlockVolume::open(meter.clone(), &key, options).unwrap();
    let blocks = settings.size / u64::from(BLOCK);
    meter.writes(&volume, blocks + u64::from(cycle));
    meter.writes(&volume, cycle.into())
}

/// The planned scratch of one pass, by the sizing that volumes use.
fn padding() {
    header("The stash", "n | bucket | stash | phases | scratch ÷ n");
    let (n, bucket, security) = (131_072, 2400, 64);
    for stash in [0, 800] {
        let budget = ShuffleBudget {
            bucket,
            stash,
            security,
        };
        let shape = Shape::plan(n, 1, n, budget);
        let (phases, scratch) = (shape.phases.len(), per(shape.scratch(), n));
        println!("| {n} | {bucket} | {stash} | {phases} | {scratch} |");
    }
}

fn sizes(table: &[(u32, &[u32])]) -> impl Iterator<Item = (u32, u32)> {
    let each = table.iter();
    each.flat_map(|&(c, roots)| roots.iter().map(move |&m| (c, m)))
}

fn header(title: &str, columns: &str) {
    let rule = "---|".repeat(columns.split('|').count());
    println!("\n## {title}\n\n| {columns} |\n|{rule}");
}

fn per(amount: u64, unit: u32) -> String {
    format!("{:.1}", amount as f64 / f64::from(unit))
}
