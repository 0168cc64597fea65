//! Runs melfs beside gocryptfs, CryFS and PyORAM, on the same disk. `benches/run` starts it.

#[path = "../../tests/support/mod.rs"]
mod support;

mod files;
mod limit;
mod report;
mod system;
mod watch;
mod workloads;

use melfs::internals::oram::{self, VolumeSettings};

use report::Figures;
use support::Sandbox;
use system::{Kind, System};

const REFERENCE: VolumeSettings = VolumeSettings {
    size: 2 << 30,
    memory: 128 << 20,
    block_size: 16 << 10,
    ..VolumeSettings::DEFAULT
};

fn main() {
    let chosen: Vec<_> = std::env::args()
        .skip(1)
        .filter(|a| a != "--bench")
        .collect();
    let is_chosen = |name: &str| chosen.is_empty() || chosen.iter().any(|c| c == name);
    let cycle = oram::forecast(&REFERENCE, false).unwrap().cycle_accesses;
    let mut results = Vec::new();
    for kind in [Kind::Melfs, Kind::Gocryptfs, Kind::Cryfs] {
        if is_chosen(kind.name()) {
            results.push((kind.name(), workloads::run(&mut System::new(kind), cycle)));
        }
    }
    if is_chosen("PyORAM") {
        results.push(("PyORAM", path_oram()));
    }
    report::print(&results);
    if let Some((_, melfs)) = results.iter().find(|(name, _)| *name == "melfs") {
        limit::print(melfs);
    }
}

fn path_oram() -> Figures {
    let script = concat!(env!("CARGO_MANIFEST_DIR"), "/benches/peers/path_oram.py");
    let rates = Sandbox::new()
        .sh(&format!("python3 '{script}'"))
        .ok()
        .json();
    let mut figures = Figures::new("PyORAM");
    figures.set(report::WRITE, rates["write"].as_f64().unwrap());
    figures.set(report::READ, rates["read"].as_f64().unwrap());
    figures
}
