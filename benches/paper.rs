//! Measures the Melbourne rows of the paper's two tables, by counts: `cargo bench --bench paper`.

#[path = "../tests/paper/meter.rs"]
mod meter;

use melfs::paper::Variant::{Basic, Optimized};
use melfs::paper::{Scheme, Shuffle};
use meter::{shuffle_cost, storage_cost};

/// Each c, with the values of m to measure. There are m^c items.
const SHUFFLES: [(u32, &[u32]); 3] = [(2, &[16, 64, 256]), (3, &[9, 16, 36]), (4, &[9, 16])];
const SCHEMES: [(u32, &[u32]); 3] = [(2, &[64, 216, 362]), (3, &[16, 25, 36]), (4, &[6, 8])];

fn main() {
    shuffles();
    schemes();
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
