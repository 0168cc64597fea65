//! Watches melfs during a workload: its traffic, its memory and the size of its store.

use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::time::Duration;

use serde_json::Value;

use crate::files::{MIB, Timing};
use crate::report::{self, Figures};
use crate::system::{System, for_each_file};

pub fn rebuilds_last_level(status: &Value) -> bool {
    let last = status["levels"].as_u64().unwrap() - 1;
    let mut rebuilds = status["rebuilds"].as_array().unwrap().iter();
    rebuilds.any(|rebuild| rebuild["level"] == last)
}

/// Runs a sustained workload, and for melfs notes what it cost.
pub fn watch(system: &System, figures: &mut Figures, work: impl FnOnce() -> Timing) -> Timing {
    if !system.kind.is_melfs() {
        return work();
    }
    let before = system.status();
    let (timing, peak_size) = while_sampling(system, work);
    let after = system.status();
    let moved = |field: &str| {
        let count = |status: &Value| status["traffic"][field].as_f64().unwrap();
        (count(&after) - count(&before)) / timing.bytes as f64
    };
    let (read, written) = (moved("bytes_read"), moved("bytes_written"));
    figures.raise(report::MOVED, read + written);
    figures.raise(report::WRITTEN, written);
    figures.raise(
        report::PEAK,
        peak_size as f64 / system.planned("size") as f64,
    );
    note_memory(system, figures);
    timing
}

/// The password hash is small here, so the daemon's peak is that of its work.
pub fn note_memory(system: &System, figures: &mut Figures) {
    let pid = system.status()["pid"].as_u64().unwrap();
    let peak = system
        .sandbox
        .sh(&format!("awk '/^VmHWM/ {{print $2}}' /proc/{pid}/status"));
    let peak = peak.ok().stdout.trim().parse::<f64>().unwrap() * 1024.0;
    figures.raise(
        report::MEMORY,
        (peak - system.planned("memory") as f64) / MIB as f64,
    );
}

/// Listing the store again and again would slow the work, so this follows the disk's free space.
fn while_sampling<T>(system: &System, work: impl FnOnce() -> T) -> (T, u64) {
    let store = system.sandbox.path("store");
    let free = || {
        let disk = nix::sys::statvfs::statvfs(&store).unwrap();
        disk.blocks_free() * disk.fragment_size()
    };
    let mut free_when_empty = free();
    for_each_file(&store, &mut |path| {
        free_when_empty += path.metadata().map_or(0, |file| file.len());
    });
    let is_done = AtomicBool::new(false);
    std::thread::scope(|scope| {
        let sampler = scope.spawn(|| {
            let mut peak = 0;
            while !is_done.load(Relaxed) {
                peak = peak.max(free_when_empty.saturating_sub(free()));
                std::thread::sleep(Duration::from_millis(20));
            }
            peak
        });
        let result = std::panic::catch_unwind(std::panic::AssertUnwindSafe(work));
        is_done.store(true, Relaxed);
        let result = result.unwrap_or_else(|panic| std::panic::resume_unwind(panic));
        (result, sampler.join().unwrap())
    })
}
