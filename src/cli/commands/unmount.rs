//! `melfs unmount`.

use std::path::Path;
use std::time::{Duration, Instant};

use crate::cli::args::Unmount;
use crate::cli::control::{self, Connection, ControlRequest, DaemonHandle};
use crate::cli::failure::{Failure, OrCannot, Outcome, code};
use crate::cli::location::wait_until_unlocked;
use crate::cli::mountpoint::{self, DeviceNumber, Health, Mounted};
use crate::cli::progress;

/// How long a process that is on its way out gets to let go of a mount that has no path any more.
const LETTING_GO: Duration = Duration::from_secs(3);
/// How often a daemon that is closing is asked how far it has come.
const REFRESH: Duration = Duration::from_millis(250);

pub fn run(args: &Unmount) -> Outcome {
    let path = mountpoint::find(&args.mountpoint)?;
    let Some(mount) = Mounted::at(&path) else {
        let daemon = control::started_on(&path).ok_or_else(|| mountpoint::not_mounted(&path))?;
        return end(&daemon, daemon.device(), &path, args.force);
    };
    match control::reach(&mount) {
        Ok(daemon) => end(&daemon, Some(mount.device), &path, args.force),
        Err(Health::Dead) => {
            mountpoint::detach_all(&mount.device.mounts())?;
            Err(died(&path))
        }
        Err(_) => unmount_unheard(&mount, args.force),
    }
}

fn end(daemon: &DaemonHandle, device: Option<DeviceNumber>, path: &Path, force: bool) -> Outcome {
    // Gets in line for the outcome of the last commit, before anything can set that off.
    let ((), line) = daemon.ask(&ControlRequest::Watch)?;
    if let Some(device) = device.filter(|_| !force && !daemon.is_closing()) {
        mountpoint::unmount_all(device)?;
        require_no_user(daemon, device, path)?;
    }
    let _ = daemon.tell(&ControlRequest::Stop);
    let outcome = await_outcome(daemon, line).unwrap_or_else(|_| Err(died(path)));
    while !daemon.is_gone() {
        std::thread::sleep(Duration::from_millis(2));
    }
    outcome
}

/// A filesystem can outlive its mounts here. Stopping its daemon must cut nobody off.
fn require_no_user(daemon: &DaemonHandle, device: DeviceNumber, path: &Path) -> Outcome {
    let start = Instant::now();
    while !(daemon.is_closing() || daemon.is_gone() || mountpoint::has_only_unused_copies(device)) {
        if start.elapsed() > LETTING_GO {
            let message = format!(
                "{} is no longer mounted here, but the volume may still be busy, in a container, \
                 under an overlay or through an open file. It closes when that ends; --force \
                 closes it now",
                path.display()
            );
            return Err(Failure::new(code::IN_USE, message));
        }
        std::thread::sleep(Duration::from_millis(20));
    }
    Ok(())
}

fn await_outcome(daemon: &DaemonHandle, mut line: Connection) -> std::io::Result<Outcome> {
    while !line.has_news_within(REFRESH) {
        if let Ok((Some(so_far), _)) = daemon.ask(&ControlRequest::Progress) {
            progress::show(so_far);
        }
    }
    progress::clear();
    line.receive()
}

/// The daemon's socket is under another `XDG_STATE_HOME`, or was deleted. An fsync commits all the
/// same, and the store's lock shows when the daemon has gone.
fn unmount_unheard(mount: &Mounted, force: bool) -> Outcome {
    let committed = mount.sync();
    if force {
        mountpoint::detach_all(&mount.device.mounts())?;
    } else {
        mountpoint::unmount_all(mount.device)?;
        wait_until_unlocked(Path::new(&mount.source));
    }
    let path = mount.path.display();
    committed.or_cannot(format!("commit {path} before it was unmounted"))
}

fn died(path: &Path) -> Failure {
    Failure::other(format!(
        "{} is unmounted, but its daemon had died, so changes since its last commit are lost; \
         {} may say why",
        path.display(),
        crate::cli::local::log_path(path).map_or("its log".into(), |log| log.display().to_string()),
    ))
}
