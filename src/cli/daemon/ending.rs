//! The ways in which a mount ends. Each of them leads to the last commit.

use std::sync::mpsc::{Receiver, Sender};
use std::time::Duration;

use signal_hook::consts::{SIGHUP, SIGINT, SIGTERM};
use signal_hook::iterator::Signals;

use crate::cli::failure::{OrCannot, Outcome};
use crate::cli::mountpoint::{self, DeviceNumber};
use crate::fs::Filesystem;
use crate::fuse::{FuseError, KernelLink};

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
    let forward = move || {
        signals
            .forever()
            .try_for_each(|_| endings.send(Ending::Stop))
    };
    let thread = std::thread::Builder::new().spawn(forward);
    thread.map(drop).or_cannot("start a thread")
}

/// A daemon's own mount, wherever it now is.
#[derive(Clone)]
pub struct OwnMount {
    pub device: DeviceNumber,
    /// Once this is down, the device number may be another mount's.
    pub link: KernelLink,
}

impl OwnMount {
    /// Returns when the filesystem should be closed.
    pub fn wait(
        &self,
        fs: &Filesystem,
        ended: &Receiver<Ending>,
        idle: Option<Duration>,
    ) -> Outcome {
        let mut time = idle.unwrap_or(Duration::MAX);
        loop {
            match (ended.recv_timeout(time), idle) {
                (Ok(Ending::Unmounted(result)), _) => return Ok(result?),
                (Ok(Ending::Stop), _) => break self.detach(),
                (Err(_), Some(idle)) if fs.idle_for() < idle => {
                    time = idle.saturating_sub(fs.idle_for());
                }
                (Err(_), Some(_)) if self.unmount_unless_used() => {
                    break log::info!("unmounted, since the volume was idle");
                }
                (Err(_), _) => time = idle.unwrap_or(Duration::MAX).max(GRACE),
            }
        }
        match ended.recv_timeout(GRACE) {
            Ok(Ending::Unmounted(result)) => Ok(result?),
            _ => Ok(()),
        }
    }

    /// Whether nobody can be using the mount any more.
    fn unmount_unless_used(&self) -> bool {
        !self.link.is_up()
            || mountpoint::unmount_all(self.device).is_ok()
                && (!self.link.is_up() || mountpoint::has_only_unused_copies(self.device))
    }

    /// Removes the mount even if it is busy, after taking in what the kernel still holds.
    fn detach(&self) {
        let mounts = self.device.mounts();
        if !self.link.is_up() {
            return;
        }
        if let Some(mount) = mounts.iter().find(|mount| !mount.is_covered()) {
            // A daemon that is killed while it waits on its own mount never ends, so a child waits.
            let mut sync = std::process::Command::new("sync");
            let _ = sync.arg("-f").arg(&mount.path).output();
        }
        if self.link.is_up()
            && let Err(failure) = mountpoint::detach_all(&mounts)
        {
            log::warn!("{}", failure.message);
        }
    }
}
