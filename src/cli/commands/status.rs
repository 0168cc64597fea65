//! `melfs status`.

use super::list;
use crate::cli::args::{List, Status};
use crate::cli::control::{self, ControlRequest, DaemonHandle};
use crate::cli::daemon::StatusReport;
use crate::cli::failure::{Failure, Outcome};
use crate::cli::mountpoint::{self, Health, Mounted};
use crate::cli::output;

pub fn run(args: &Status) -> Outcome {
    let Some(given) = &args.mountpoint else {
        return list::run(&List { json: args.json });
    };
    let path = mountpoint::find(given)?;
    let mount = Mounted::at(&path).ok_or_else(|| mountpoint::not_mounted(&path))?;
    let (report, _) = daemon_of(&mount)?.ask::<StatusReport>(&ControlRequest::Status)?;
    output::print(&report.found_on(&path), args.json)
}

fn daemon_of(mount: &Mounted) -> Outcome<DaemonHandle> {
    control::reach(mount).map_err(|health| {
        let cause = match health {
            Health::Dead => "has died; mount the volume again",
            _ => "has no socket here; use the account and the XDG_STATE_HOME that mounted it",
        };
        Failure::other(format!("the daemon of {} {cause}", mount.path.display()))
    })
}
