//! The control socket: one line of JSON asks a daemon, and one answers.
//!
//! A socket is `daemons/MOUNTPOINT-STORE-PID`, with digests for the first two. Its folder admits
//! only the owner, and the daemon also checks who has connected.

use std::fs::{File, Permissions};
use std::io::{self, BufRead, BufReader, Read, Write};
use std::os::fd::AsRawFd;
use std::os::unix::fs::PermissionsExt;
use std::os::unix::net::{UnixListener, UnixStream};
use std::path::{Path, PathBuf};
use std::time::Duration;

use nix::sys::socket::{getsockopt, sockopt::PeerCredentials};
use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};

use super::local;

const FOLDER: &str = "daemons";
const MOST_BYTES: u64 = 1 << 20;
/// For a line that the other side has at hand.
const PROMPTLY: Duration = Duration::from_secs(2);

#[derive(Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum ControlRequest {
    /// Answered with a status report.
    Status,
    /// Answered with whether the daemon is making its last commit.
    Closing,
    /// Answered with `null` at once, and then with the outcome of the last commit.
    Watch,
    /// Not answered. The mountpoint is gone, so the daemon should end even if a copy of the mount
    /// lives on in another namespace.
    Stop,
    /// Not answered. It shows that a bug does not hang the mount.
    #[cfg(feature = "internals")]
    Panic,
}

/// Either end of a connection.
pub struct Connection(BufReader<UnixStream>);

impl Connection {
    pub fn send(&mut self, message: &impl Serialize) -> io::Result<()> {
        let mut bytes = serde_json::to_vec(message)?;
        bytes.push(b'\n');
        self.0.get_mut().write_all(&bytes)
    }

    /// Waits for as long as it takes.
    pub fn receive<T: DeserializeOwned>(&mut self) -> io::Result<T> {
        self.receive_within(None)
    }

    fn receive_within<T: DeserializeOwned>(&mut self, time: Option<Duration>) -> io::Result<T> {
        self.0.get_ref().set_read_timeout(time)?;
        let mut line = String::new();
        self.0.by_ref().take(MOST_BYTES).read_line(&mut line)?;
        Ok(serde_json::from_str(&line)?)
    }
}

/// A socket's address holds only 107 bytes, so it is reached through its open folder.
fn by_short_path<T>(socket: &Path, act: fn(PathBuf) -> io::Result<T>) -> io::Result<T> {
    let folder = File::open(socket.parent().expect("a socket is in a folder"))?;
    let short = PathBuf::from(format!("/proc/self/fd/{}", folder.as_raw_fd()));
    act(short.join(socket.file_name().expect("a socket has a name")))
}

/// A daemon's socket. It is removed when dropped.
pub struct Socket(PathBuf);

impl Socket {
    /// Calls `answer` for each request of the owner's, on a thread of its own.
    pub fn listen(
        mountpoint: &Path,
        store: &str,
        answer: impl Fn(ControlRequest, Connection) + Clone + Send + 'static,
    ) -> io::Result<Self> {
        let (mountpoint, store) = (local::digest(mountpoint), local::digest(store));
        let name = format!("{mountpoint}-{store}-{}", std::process::id());
        let socket = Self(local::private_folder(FOLDER)?.join(name));
        let _ = std::fs::remove_file(&socket.0);
        let listener = by_short_path(&socket.0, UnixListener::bind)?;
        std::fs::set_permissions(&socket.0, Permissions::from_mode(0o600))?;
        std::thread::spawn(move || {
            for stream in listener.incoming() {
                let answer = answer.clone();
                match stream {
                    Ok(stream) => _ = std::thread::Builder::new().spawn(|| admit(stream, answer)),
                    Err(_) => std::thread::sleep(PROMPTLY),
                }
            }
        });
        Ok(socket)
    }
}

impl Drop for Socket {
    fn drop(&mut self) {
        let _ = std::fs::remove_file(&self.0);
    }
}

fn admit(stream: UnixStream, answer: impl Fn(ControlRequest, Connection)) {
    let allowed = [0, nix::unistd::geteuid().as_raw()];
    if getsockopt(&stream, PeerCredentials).is_ok_and(|peer| allowed.contains(&peer.uid())) {
        let mut line = Connection(BufReader::new(stream));
        if let Ok(request) = line.receive_within(Some(PROMPTLY)) {
            answer(request, line);
        }
    }
}

/// A running daemon, as its clients see it.
pub struct DaemonHandle {
    socket: PathBuf,
    pid: u32,
}

impl DaemonHandle {
    pub fn ask(&self, request: &ControlRequest) -> io::Result<Connection> {
        let stream = by_short_path(&self.socket, UnixStream::connect)?;
        let mut line = Connection(BufReader::new(stream));
        line.send(request)?;
        Ok(line)
    }

    pub fn is_closing(&self) -> bool {
        let answer = self.ask(&ControlRequest::Closing);
        answer.is_ok_and(|mut line| line.receive_within(Some(PROMPTLY)).unwrap_or(false))
    }

    /// A process whose threads have all ended holds nothing, whether or not it has been reaped.
    pub fn is_gone(&self) -> bool {
        let status = std::fs::read_to_string(format!("/proc/{}/status", self.pid));
        status.map_or(true, |s| {
            s.contains("State:\tZ") && s.contains("Threads:\t1\n")
        })
    }

    /// Removes the socket of a daemon that was killed.
    fn listens(&self) -> bool {
        let listens = by_short_path(&self.socket, UnixStream::connect).is_ok();
        if !listens && self.is_gone() {
            let _ = std::fs::remove_file(&self.socket);
        }
        listens
    }
}

/// The daemons of a mountpoint: the one that serves it first, then any that are closing.
pub fn serving_mountpoint(mountpoint: &Path) -> Vec<DaemonHandle> {
    let mut daemons = find(0, &local::digest(mountpoint));
    daemons.sort_by_cached_key(DaemonHandle::is_closing);
    daemons
}

pub fn serving_store(store: &str) -> Vec<DaemonHandle> {
    find(1, &local::digest(store))
}

fn find(field: usize, digest: &str) -> Vec<DaemonHandle> {
    let entries = local::state_dir().and_then(|state| state.join(FOLDER).read_dir().ok());
    let named = entries.into_iter().flatten().flatten().filter_map(|entry| {
        let name = entry.file_name().into_string().ok()?;
        let fields: Vec<_> = name.split('-').collect();
        let (socket, pid) = (entry.path(), fields.get(2)?.parse().ok()?);
        (fields[field] == digest).then_some(DaemonHandle { socket, pid })
    });
    named.filter(DaemonHandle::listens).collect()
}
