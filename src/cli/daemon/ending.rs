//! The ways in which a mount ends. Each of them leads to the last commit.

use std::sync::mpsc::{Receiver, Sender};
use std::time::Duration;

use signal_hook::consts::{SIGHUP, SIGINT, SIGTERM};
use signal_hook::iterator::Signals;

use crate::cli::failure::{OrCannot, Outcome};
use crate::cli::mountpoint::Mounted;
use crate::fs::Filesystem;
use crate::fuse::FuseError;

/// How long the kernel gets to end the session, once the mountpoint is gone.
const GRACE: Duration = Duration::from_secs(1);

pub enum Ending {
    /// The kernel has ended the session, so it holds nothing more to write.
    Unmounted(Result<(), FuseError>),
    /// A signal, or `melfs unmount`.
    Stop,
}

pub fn forward_signals(endings: Sender<Ending>) -> Outcome {
    let mut signals = Signals::new([SIGTERM, SIGINT, SIGHUP]).or_cannot("handle signals")?;
    std::thread::spawn(move || {
        signals
            .forever()
            .try_for_each(|_| endings.send(Ending::Stop))
    });
    Ok(())
}

/// Returns when the filesystem should be closed.
pub fn wait(
    mount: &Mounted,
    fs: &Filesystem,
    ended: &Receiver<Ending>,
    idle: Option<Duration>,
) -> Outcome {
    let mut stopping = false;
    loop {
        let time = match idle {
            _ if stopping => GRACE,
            Some(idle) => idle.saturating_sub(fs.idle_for()).max(GRACE),
            None => Duration::MAX,
        };
        match ended.recv_timeout(time) {
            Ok(Ending::Unmounted(result)) => return Ok(result?),
            Ok(Ending::Stop) if stopping => {}
            Ok(Ending::Stop) => {
                stopping = true;
                remove(mount);
            }
            Err(_) if stopping => return Ok(()),
            // A mount with an open file is busy, and stays.
            Err(_) => {
                let unused = idle.is_some_and(|idle| fs.idle_for() >= idle);
                if unused && mount.is_listed() && mount.unmount().is_ok() {
                    log::info!("unmounted, since the volume was idle");
                    stopping = true;
                }
            }
        }
    }
}

/// Removes the mount even if it is busy, after taking in what the kernel still holds.
fn remove(mount: &Mounted) {
    if !mount.is_listed() {
        return;
    }
    // A daemon that is killed while it waits on its own mount never ends, so a child waits.
    let mut sync = std::process::Command::new("sync");
    let _ = sync.arg("-f").arg(&mount.path).output();
    if let Err(failure) = mount.detach() {
        log::warn!("{}", failure.message);
    }
}
