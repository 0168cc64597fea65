//! `melfs audit`.

use std::sync::Arc;
use std::sync::atomic::AtomicBool;

use signal_hook::consts::{SIGHUP, SIGINT, SIGTERM};

use crate::audit::MountAudit;
use crate::cli::args::Audit;
use crate::cli::failure::{Failure, OrCannot, Outcome};
use crate::cli::output;

pub fn run(args: &Audit) -> Outcome {
    match args.mount {
        true => on_mounts(args),
        false => on_devices(args),
    }
}

fn on_devices(args: &Audit) -> Outcome {
    let report = crate::audit::run()?;
    output::print(&report, args.json)?;
    if let Some(path) = &args.plot {
        let written = std::fs::write(path, report.svg());
        written.or_cannot(format!("write the plot {}", path.display()))?;
    }
    if !report.passed() {
        return Err(Failure::other(
            "the audit failed; please report this, with its output",
        ));
    }
    Ok(())
}

fn on_mounts(args: &Audit) -> Outcome {
    let is_interrupted = Arc::new(AtomicBool::new(false));
    for signal in [SIGHUP, SIGINT, SIGTERM] {
        signal_hook::flag::register(signal, is_interrupted.clone()).or_cannot("catch signals")?;
    }
    let shape: Vec<_> = args
        .layout
        .iter()
        .flat_map(|name| ["--layout", name])
        .collect();
    let audit = MountAudit {
        program: &std::env::current_exe().or_cannot("find the melfs program")?,
        rounds: args.rounds,
        shape: &shape,
        is_interrupted: &is_interrupted,
        progress: &|done, total| {
            let task = "playing";
            output::show(crate::oram::Event::Progress { task, done, total });
        },
    };
    let report = audit.run().map_err(Failure::other)?;
    output::print(&report, args.json)?;
    match report.passed() {
        true => Ok(()),
        false => Err(Failure::other("the audit failed; its last line says why")),
    }
}
