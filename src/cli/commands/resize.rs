//! `melfs resize`.

use super::plan::ShownSettings;
use crate::cli::args::Resize;
use crate::cli::failure::Outcome;
use crate::cli::location::{Location, engine_options};
use crate::cli::output;
use crate::oram::{BlockVolume, Replan};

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
    let volume = BlockVolume::open(store, keyring.master(), options)?;
    let status = volume.status();
    volume.close()?;
    let (shape, levels) = (ShownSettings::from(&status.settings), status.levels);
    output::print_bytes(format!("The volume now has {shape} and {levels} levels.\n").as_bytes())
}
