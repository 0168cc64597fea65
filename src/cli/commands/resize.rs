//! `melfs resize`.

use std::sync::Arc;

use super::plan::ShownSettings;
use crate::cli::args::Resize;
use crate::cli::failure::Outcome;
use crate::cli::location::{Location, engine_options};
use crate::cli::output;
use crate::crypto::Key;
use crate::device::Device;
use crate::fs;
use crate::oram::{BlockVolume, Event, Options, Replan};
use crate::store::Store;

pub fn run(args: &Resize) -> Outcome {
    let location = Location::new(&args.store)?;
    let (store, keyring) = location.unlock(&args.credential)?;
    location.wait_for_closing_daemon(&*store);
    let mut options = engine_options(&args.overrides);
    if let Some(size) = args.size {
        shrink_filesystem(store.clone(), keyring.master(), options.clone(), size)?;
        options.allow_rollback = false;
    }
    options.replan = Some(Replan {
        size: args.size,
        memory: args.memory,
        levels: args.levels,
        layout: args.layout,
        parity: (args.parity || args.no_parity).then_some(args.parity),
        space_percent: args.space,
    });
    let volume = BlockVolume::open(store, keyring.master(), options)?;
    let status = volume.status();
    volume.close()?;
    let (shape, levels) = (ShownSettings::from(&status.settings), status.levels);
    output::print_bytes(format!("The volume now has {shape} and {levels} levels.\n").as_bytes())
}

/// Moves the files out of the blocks that a smaller size drops.
fn shrink_filesystem(store: Arc<dyn Store>, key: &Key, options: Options, size: u64) -> Outcome {
    let volume = Arc::new(BlockVolume::open(store, key, options)?);
    let (task, blocks) = ("moving the files", size / volume.block_size() as u64);
    let progress = move |done, total| output::show(Event::Progress { task, done, total });
    let shrunk = fs::shrink(volume.clone(), key, blocks, progress);
    volume.close()?;
    Ok(shrunk?)
}
