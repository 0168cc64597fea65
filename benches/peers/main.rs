//! Runs melfs beside gocryptfs, CryFS and PyORAM, on the same disk. `benches/run` starts it.

#[path = "../../tests/support/mod.rs"]
mod support;

mod files;
mod limit;
mod report;
mod system;
mod watch;
mod workloads;

use melfs::internals::oram::VolumeSettings;

use report::Figures;
use support::Sandbox;
use system::{FIRST_RELEASE, Kind, System};

const REFERENCE: VolumeSettings = VolumeSettings {
    size: 2 << 30,
    memory: 128 << 20,
    block_size: 16 << 10,
    ..VolumeSettings::DEFAULT
};

fn main() {
    let arguments: Vec<_> = std::env::args().skip(1).collect();
    let is_short = arguments.iter().any(|argument| argument == "--short");
    let chosen: Vec<_> = arguments.iter().filter(|a| !a.starts_with("--")).collect();
    let is_chosen = |name: &str| chosen.is_empty() || chosen.iter().any(|c| *c == name);
    let mut results = Vec::new();
    for kind in Kind::ALL.into_iter().filter(|kind| is_chosen(kind.name())) {
        if kind == Kind::FirstRelease && std::env::var_os(FIRST_RELEASE).is_none() {
            eprintln!("to compare with the first release, set {FIRST_RELEASE} to its program");
            continue;
        }
        results.push((kind.name(), workloads::run(&System::new(kind), is_short)));
    }
    if is_chosen("PyORAM") {
        results.push(("PyORAM", path_oram()));
    }
    report::print(&results);
    if let Some((_, melfs)) = results.iter().find(|(name, _)| *name == "rolling") {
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
