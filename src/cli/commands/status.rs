//! `melfs status`.

use crate::cli::args::Status;
use crate::cli::control::{self, ControlRequest};
use crate::cli::daemon::StatusReport;
use crate::cli::failure::{Failure, OrCannot, Outcome};
use crate::cli::mountpoint::{self, Mounted};
use crate::cli::output;

pub fn run(args: &Status) -> Outcome {
    let path = mountpoint::find(&args.mountpoint)?;
    let mount = Mounted::at(&path).ok_or_else(|| mountpoint::not_mounted(&path))?;
    let Some(daemon) = control::serving_mountpoint(&path).into_iter().next() else {
        let cause = if mount.is_stale() {
            "has died; mount the volume again"
        } else {
            "has no socket here; use the account and the XDG_STATE_HOME that mounted it"
        };
        return Err(Failure::other(format!(
            "the daemon of {} {cause}",
            path.display()
        )));
    };
    let answer = daemon
        .ask(&ControlRequest::Status)
        .and_then(|mut line| line.receive());
    let report: StatusReport = answer.or_cannot("get an answer from the daemon")?;
    output::print(&report, args.json)
}
