//! `melfs unmount`.

use std::fs::File;
use std::path::Path;
use std::time::Duration;

use crate::cli::args::Unmount;
use crate::cli::control::{self, Connection, ControlRequest, DaemonHandle};
use crate::cli::failure::{Failure, OrCannot, Outcome};
use crate::cli::location::wait_until_unlocked;
use crate::cli::mountpoint::{self, Mounted};

pub fn run(args: &Unmount) -> Outcome {
    let path = mountpoint::find(&args.mountpoint)?;
    let daemon = control::serving_mountpoint(&path)
        .into_iter()
        .find_map(watch);
    match (Mounted::at(&path), daemon) {
        (Some(mount), _) if mount.is_stale() => {
            mount.detach()?;
            Err(died(&path))
        }
        (mount, Some((daemon, line))) => {
            mount.as_ref().map_or(Ok(()), Mounted::unmount)?;
            finish(&daemon, line).unwrap_or_else(|_| Err(died(&path)))
        }
        (Some(mount), None) => unmount_unheard(&mount),
        (None, None) => Err(mountpoint::not_mounted(&path)),
    }
}

/// Gets in line for the outcome of the last commit, before anything can set that off.
fn watch(daemon: DaemonHandle) -> Option<(DaemonHandle, Connection)> {
    let mut line = daemon.ask(&ControlRequest::Watch).ok()?;
    line.receive::<()>().ok()?;
    Some((daemon, line))
}

fn finish(daemon: &DaemonHandle, mut line: Connection) -> std::io::Result<Outcome> {
    let _ = daemon.ask(&ControlRequest::Stop);
    let outcome = line.receive()?;
    while !daemon.is_gone() {
        std::thread::sleep(Duration::from_millis(2));
    }
    Ok(outcome)
}

/// The daemon's socket is under another `XDG_STATE_HOME`, or was deleted. An fsync commits all the
/// same, and the store's lock shows when the daemon has gone.
fn unmount_unheard(mount: &Mounted) -> Outcome {
    let committed = File::open(&mount.path).and_then(|root| {
        nix::unistd::syncfs(&root)?;
        root.sync_all()
    });
    mount.unmount()?;
    wait_until_unlocked(Path::new(&mount.source));
    committed.or_cannot(format!(
        "commit {} before it was unmounted",
        mount.path.display()
    ))
}

fn died(path: &Path) -> Failure {
    Failure::other(format!(
        "{} is unmounted, but its daemon had died, so changes since its last commit are lost; \
         {} may say why",
        path.display(),
        crate::cli::local::log_path(path).map_or("its log".into(), |log| log.display().to_string()),
    ))
}
