//! `melfs resize`.

use std::sync::Arc;

use super::plan::ShownSettings;
use crate::cli::args::Resize;
use crate::cli::failure::Outcome;
use crate::cli::location::{Location, engine_options};
use crate::cli::output;
use crate::crypto::Key;
use crate::fs;
use crate::oram::{BlockVolume, Event, Options, Replan, VolumeError};
use crate::slots::Id;

pub fn run(args: &Resize) -> Outcome {
    let location = Location::new(&args.store)?;
    let (store, keyring) = location.unlock(&args.credential)?;
    location.wait_for_closing_daemon(&*store);
    let mut options = engine_options(&args.overrides);
    options.replan = Some(Replan {
        size: args.size,
        memory: args.memory,
        levels: args.levels,
        layout: args.layout,
        parity: (args.parity || args.no_parity).then_some(args.parity),
        space_percent: args.space,
    });
    let open = |options| BlockVolume::open(store.clone(), keyring.master(), options);
    let volume = match open(options.clone()) {
        Err(VolumeError::NotEmptied { blocks }) => {
            let as_it_is = open(Options {
                replan: None,
                ..options.clone()
            })?;
            // Should anybody write in between, the volume refuses again.
            options.emptied_by = Some(shrink_filesystem(as_it_is, keyring.master(), blocks)?);
            options.allow_rollback = false;
            open(options)?
        }
        opened => opened?,
    };
    let status = volume.status();
    volume.close()?;
    let (shape, levels) = (ShownSettings::from(&status.settings), status.levels);
    output::print_bytes(format!("The volume now has {shape} and {levels} levels.\n").as_bytes())
}

/// Moves the files below a number of blocks, and closes the volume. Returns the session that did.
fn shrink_filesystem(volume: BlockVolume, key: &Key, blocks: u64) -> Outcome<Id> {
    let (volume, task) = (Arc::new(volume), "moving the files");
    let progress = move |done, total| output::show(Event::Progress { task, done, total });
    let shrunk = fs::shrink(volume.clone(), key, blocks, progress);
    volume.close()?;
    shrunk?;
    Ok(volume.status().session)
}
