//! Counts the traffic and the memory of the reference volume and of one ten times as large, on
//! both layouts, and prints the planner's figures for larger ones. It needs 30 GB under TMPDIR.
//! Arguments such as `rolling-20` choose among the counts, and `none` skips them all.
//!
//! Both counts use blocks of 4 KiB, with the memory for blocks cut to a quarter too. The numbers of
//! blocks and slots, and so the schedule and the index, stay those of 16 KiB blocks.

use std::path::Path;
use std::process::Command;
use std::sync::Arc;

use melfs::internals::crypto::Key;
use melfs::internals::oram::{self, BlockVolume, Forecast, Options, Replan, VolumeSettings};
use melfs::internals::store::{Counted, DirectoryStore};
use melfs::{Access, Block, Device, LayoutKind};

const MIB: u64 = 1 << 20;
const SMALL_BLOCK: u64 = 4 << 10;
/// The part of the index that does not count against the memory setting.
const FREE_INDEX: u64 = 16 * MIB;

const LAYOUTS: [(&str, LayoutKind); 2] = [
    ("tiered", LayoutKind::Tiered),
    ("rolling", LayoutKind::Rolling),
];

fn settings(layout: LayoutKind, gib: u64, memory_mib: u64, block_kib: u32) -> VolumeSettings {
    VolumeSettings {
        size: gib << 30,
        memory: memory_mib * MIB,
        block_size: block_kib << 10,
        layout,
        ..VolumeSettings::DEFAULT
    }
}

fn main() {
    let arguments: Vec<_> = std::env::args().collect();
    if let [_, stage, layout, gib, folder] = &arguments[..]
        && ["fill", "count"].contains(&&**stage)
    {
        let (_, layout) = LAYOUTS
            .into_iter()
            .find(|(name, _)| name == layout)
            .unwrap();
        let full_size = settings(layout, gib.parse().unwrap(), 128, 16);
        return match &**stage {
            "fill" => fill(Path::new(folder), full_size),
            _ => count(Path::new(folder), full_size),
        };
    }
    let chosen: Vec<_> = arguments[1..].iter().filter(|a| *a != "--bench").collect();
    println!("| layout | volume | slots per access | forecast | memory beyond blocks, MiB |");
    println!("|---|---|--:|--:|--:|");
    for (layout, gib) in LAYOUTS
        .iter()
        .flat_map(|(name, _)| [(*name, "2"), (*name, "20")])
    {
        if chosen.is_empty() || chosen.contains(&&format!("{layout}-{gib}")) {
            let folder = tempfile::tempdir().unwrap();
            // Each stage has a process of its own, so that its peak memory is its own.
            for stage in ["fill", "count"] {
                let mut command = Command::new(&arguments[0]);
                let ran = command
                    .args([stage, layout, gib])
                    .arg(folder.path())
                    .status();
                assert!(ran.unwrap().success());
            }
        }
    }
    println!("\n| volume | memory | tiered: moved | peak | rolling: moved | peak |");
    println!("|---|---|--:|--:|--:|--:|");
    for (gib, memory) in [(2, 128), (20, 128), (100, 256), (100, 1792), (1024, 4096)] {
        let cells = LAYOUTS.map(|(_, layout)| {
            let plan = forecast(settings(layout, gib, memory, 16));
            let peak = plan.peak_store_bytes as f64 / (gib << 30) as f64;
            format!("{:.1} | {peak:.2}", plan.slots_per_access)
        });
        println!("| {gib}G | {memory}M | {} |", cells.join(" | "));
    }
}

fn forecast(settings: VolumeSettings) -> Forecast {
    oram::forecast(&settings, false).unwrap()
}

/// The same volume in small blocks, and how much of its memory is for blocks.
fn shrunk(full_size: VolumeSettings) -> (VolumeSettings, u64) {
    let index = forecast(full_size).index_bytes.saturating_sub(FREE_INDEX);
    let for_blocks = (full_size.memory - index) / 4;
    let settings = VolumeSettings {
        size: full_size.size / 4,
        memory: for_blocks + index,
        block_size: SMALL_BLOCK as u32,
        ..full_size
    };
    (settings, for_blocks)
}

fn key() -> Key {
    Key::filled(|bytes| bytes.fill(1))
}

fn open(folder: &Path, replan: Option<Replan>) -> (BlockVolume, Arc<Counted>) {
    let store = DirectoryStore::open(folder, false).unwrap();
    let store = Arc::new(Counted::new(Arc::new(store)));
    let options = Options {
        commit_early: true,
        replan,
        ..Options::default()
    };
    (
        BlockVolume::open(store.clone(), &key(), options).unwrap(),
        store,
    )
}

fn write(volume: &BlockVolume, accesses: u64) {
    let data = [1; SMALL_BLOCK as usize];
    for first in (0..accesses).step_by(64) {
        let blocks = (first..accesses.min(first + 64)).map(|n| Block(n % volume.blocks()));
        let mut batch: Vec<_> = blocks.map(|block| Access::Write(block, &data)).collect();
        volume.access(&mut batch).unwrap();
    }
}

/// Writes every block, with ample memory to be quick, then plans for the memory to be counted.
fn fill(folder: &Path, full_size: VolumeSettings) {
    let (mut settings, _) = shrunk(full_size);
    let replan = Replan {
        memory: Some(settings.memory),
        ..Replan::default()
    };
    settings.memory = settings.size / 2;
    let store = DirectoryStore::open(folder, false).unwrap();
    oram::create(&store, &key(), &settings).unwrap();
    let (volume, _) = open(folder, None);
    write(&volume, volume.blocks());
    volume.close().unwrap();
    open(folder, Some(replan)).0.close().unwrap();
}

/// Counts one whole cycle of the last level, once the reshuffle has no more effect on it.
fn count(folder: &Path, full_size: VolumeSettings) {
    let (settings, for_blocks) = shrunk(full_size);
    let (volume, store) = open(folder, None);
    let cycle = forecast(settings).cycle_accesses;
    // A rolling volume has all its batches only a cycle after a reshuffle.
    let is_rolling = settings.layout == LayoutKind::Rolling;
    write(&volume, if is_rolling { cycle } else { cycle / 2 });
    let before = store.counts();
    write(&volume, cycle);
    let counts = store.counts() - before;
    volume.close().unwrap();
    let status = std::fs::read_to_string("/proc/self/status").unwrap();
    let peak = status.lines().find_map(|line| line.strip_prefix("VmHWM:"));
    let peak: u64 = peak.unwrap().trim_end_matches("kB").trim().parse().unwrap();
    println!(
        "| {:?} | {} GiB | {:.1} | {:.1} | {:.1} |",
        full_size.layout,
        full_size.size >> 30,
        (counts.bytes_read + counts.bytes_written) as f64 / (cycle * SMALL_BLOCK) as f64,
        forecast(full_size).slots_per_access,
        (peak as f64 * 1024.0 - for_blocks as f64) / MIB as f64,
    );
}
