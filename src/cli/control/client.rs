//! Finds daemons, and asks them.

use std::io::{self, ErrorKind};
use std::os::unix::fs::MetadataExt;
use std::os::unix::net::UnixStream;
use std::path::{Path, PathBuf};
use std::time::Duration;

use nix::unistd::{Uid, geteuid};
use serde::de::DeserializeOwned;

use super::line::{Connection, ControlRequest};
use super::socket::{FOLDER, SocketName, short_address};
use crate::cli::failure::{Failure, Outcome};
use crate::cli::local;
use crate::cli::mountpoint::{DeviceNumber, Health, Mounted};

/// How long a daemon gets for an answer that it has at hand.
const PATIENCE: Duration = Duration::from_secs(10);

/// A running daemon, as its clients see it.
pub struct DaemonHandle {
    socket: PathBuf,
    name: SocketName,
    /// Who must be listening, if the socket is another user's.
    owner: Option<Uid>,
}

impl DaemonHandle {
    pub fn pid(&self) -> u32 {
        self.name.pid
    }

    pub fn device(&self) -> Option<DeviceNumber> {
        self.name.device
    }

    fn connect(&self) -> io::Result<Connection> {
        let (_folder, address) = short_address(&self.socket)?;
        let line = Connection::new(UnixStream::connect(address)?);
        if self.owner.is_some() && line.peer() != self.owner {
            return Err(ErrorKind::PermissionDenied.into());
        }
        Ok(line)
    }

    /// Sends a request, and does not wait for an answer.
    pub fn tell(&self, request: &ControlRequest) -> io::Result<Connection> {
        let mut line = self.connect()?;
        line.send(request)?;
        Ok(line)
    }

    /// The first answer to a request, and the connection for any more. It takes seconds at most.
    pub fn ask<T: DeserializeOwned>(&self, request: &ControlRequest) -> Outcome<(T, Connection)> {
        let pid = self.pid();
        if self.is_suspended() {
            return Err(Failure::other(format!(
                "the daemon, process {pid}, is stopped; `kill -CONT {pid}` lets it go on"
            )));
        }
        let answer = (self.tell(request))
            .and_then(|mut line| Ok((line.receive_within(Some(PATIENCE))?, line)));
        answer.map_err(|error| {
            let cause = match error.kind() {
                ErrorKind::WouldBlock => format!(" in {} s", PATIENCE.as_secs()),
                _ => format!(" ({error})"),
            };
            Failure::other(format!(
                "the daemon, process {pid}, gave no answer{cause}; its log may say why"
            ))
        })
    }

    pub fn is_closing(&self) -> bool {
        matches!(self.ask(&ControlRequest::Closing), Ok((true, _)))
    }

    /// Whether a signal such as `SIGSTOP` has stopped it.
    pub fn is_suspended(&self) -> bool {
        (self.process_status()).is_ok_and(|status| status.contains("State:\tT"))
    }

    /// A process whose threads have all ended holds nothing, whether or not it has been reaped.
    pub fn is_gone(&self) -> bool {
        self.process_status().map_or(true, |status| {
            status.contains("State:\tZ") && status.contains("Threads:\t1\n")
        })
    }

    fn process_status(&self) -> io::Result<String> {
        std::fs::read_to_string(format!("/proc/{}/status", self.pid()))
    }

    /// Removes the socket of a daemon of this user's that was killed.
    fn listens(&self) -> bool {
        let listens = self.connect().is_ok();
        if !listens && self.owner.is_none() && self.is_gone() {
            let _ = std::fs::remove_file(&self.socket);
        }
        listens
    }
}

/// The daemon of a mount, or else what the kernel says of it.
pub fn reach(mount: &Mounted) -> Result<DaemonHandle, Health> {
    serving(mount).map_or_else(
        || {
            // A daemon that is starting has made its socket by the time that it answers.
            let health = mount.health();
            serving(mount).ok_or(health)
        },
        Ok,
    )
}

/// One that is closing may have had the same device number before.
fn serving(mount: &Mounted) -> Option<DaemonHandle> {
    let path = local::digest(&mount.path);
    let daemons = find(Some(mount.owner.0), |name| match name.device {
        Some(device) => device == mount.device,
        None => name.mountpoint == path,
    });
    daemons.into_iter().find(|daemon| !daemon.is_closing())
}

/// A daemon that once mounted on this path, and has not ended yet: one that is closing, if any is.
pub fn started_on(path: &Path) -> Option<DaemonHandle> {
    let digest = local::digest(path);
    let daemons = find(owner_of(path), |name| name.mountpoint == digest);
    daemons.into_iter().max_by_key(DaemonHandle::is_closing)
}

pub fn serving_store(store: &str) -> Vec<DaemonHandle> {
    let digest = local::digest(store);
    find(owner_of(Path::new(store)), |name| name.store == digest)
}

fn owner_of(path: &Path) -> Option<Uid> {
    Some(path.metadata().ok()?.uid().into())
}

/// This user's daemons, and for root also those of `owner`.
fn find(owner: Option<Uid>, wanted: impl Fn(&SocketName) -> bool) -> Vec<DaemonHandle> {
    let folder = local::state_dir().and_then(|state| state.join(FOLDER).read_dir().ok());
    let own = folder.into_iter().flatten().flatten();
    let own = own.map(|entry| (entry.path(), None));
    let owner = owner.filter(|owner| geteuid().is_root() && !owner.is_root());
    let others = owner.iter().flat_map(|_| listed_sockets());
    let sockets = own.chain(others.map(|socket| (socket, owner)));
    let daemons = sockets.filter_map(|(socket, owner)| {
        let name = SocketName::of(&socket).filter(&wanted)?;
        Some(DaemonHandle {
            socket,
            name,
            owner,
        })
    });
    daemons.filter(DaemonHandle::listens).collect()
}

/// The addresses under `/proc` that the kernel has sockets for.
fn listed_sockets() -> Vec<PathBuf> {
    let table = std::fs::read("/proc/net/unix").unwrap_or_default();
    let table = String::from_utf8_lossy(&table);
    let addresses = table.lines().filter_map(|line| line.rsplit(' ').next());
    let addresses = addresses.filter(|address| address.starts_with("/proc/"));
    let addresses: std::collections::BTreeSet<_> = addresses.collect();
    addresses.into_iter().map(PathBuf::from).collect()
}
