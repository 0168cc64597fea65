//! A daemon's socket, and its name.

use std::fmt::{self, Display, Formatter};
use std::fs::{File, Permissions};
use std::io;
use std::os::fd::AsRawFd;
use std::os::unix::fs::PermissionsExt;
use std::os::unix::net::UnixListener;
use std::path::{Path, PathBuf};

use super::line::{Connection, ControlRequest, PROMPTLY};
use crate::cli::local;
use crate::cli::mountpoint::{DeviceNumber, Mounted};

pub const FOLDER: &str = "daemons";

/// `DEVICE-MOUNTPOINT-STORE-PID`, with digests for the middle two.
#[derive(PartialEq)]
pub struct SocketName {
    /// A daemon of melfs 0.1 leaves it out.
    pub device: Option<DeviceNumber>,
    pub mountpoint: String,
    pub store: String,
    pub pid: u32,
}

impl SocketName {
    pub fn of(socket: &Path) -> Option<Self> {
        let mut fields = socket.file_name()?.to_str()?.rsplit('-');
        Some(Self {
            pid: fields.next()?.parse().ok()?,
            store: fields.next()?.into(),
            mountpoint: fields.next()?.into(),
            device: fields.next().and_then(|text| DeviceNumber::parse(text, 10)),
        })
    }
}

impl Display for SocketName {
    fn fmt(&self, f: &mut Formatter<'_>) -> fmt::Result {
        self.device.iter().try_for_each(|it| write!(f, "{it}-"))?;
        write!(f, "{}-{}-{}", self.mountpoint, self.store, self.pid)
    }
}

/// A socket's address holds only 107 bytes, so it is reached through its open folder. The address
/// is good for as long as that stays open.
pub fn short_address(socket: &Path) -> io::Result<(File, PathBuf)> {
    let folder = File::open(socket.parent().expect("a socket is in a folder"))?;
    let process = Path::new("/proc/self").canonicalize()?;
    let short = process.join(format!("fd/{}", folder.as_raw_fd()));
    let name = socket.file_name().expect("a socket has a name");
    Ok((folder, short.join(name)))
}

/// A daemon's socket. It is removed when dropped.
pub struct Socket {
    path: PathBuf,
    /// Root finds the socket by the address that the kernel lists, which leads through this.
    _folder: File,
}

impl Socket {
    /// Calls `answer` for each request of the owner's or of root's, on a thread of its own.
    pub fn listen(
        mount: &Mounted,
        store: &str,
        answer: impl Fn(ControlRequest, Connection) + Clone + Send + 'static,
    ) -> io::Result<Self> {
        let name = SocketName {
            device: Some(mount.device),
            mountpoint: local::digest(&mount.path),
            store: local::digest(store),
            pid: std::process::id(),
        };
        let path = local::private_folder(FOLDER)?.join(name.to_string());
        let _ = std::fs::remove_file(&path);
        let (_folder, address) = short_address(&path)?;
        let socket = Self { path, _folder };
        let listener = UnixListener::bind(address)?;
        std::fs::set_permissions(&socket.path, Permissions::from_mode(0o600))?;
        std::thread::Builder::new().spawn(move || {
            for line in listener
                .incoming()
                .map(|stream| stream.map(Connection::new))
            {
                let answer = answer.clone();
                match line {
                    Ok(line) => _ = std::thread::Builder::new().spawn(|| admit(line, answer)),
                    Err(_) => std::thread::sleep(PROMPTLY),
                }
            }
        })?;
        Ok(socket)
    }
}

impl Drop for Socket {
    fn drop(&mut self) {
        let _ = std::fs::remove_file(&self.path);
    }
}

fn admit(mut line: Connection, answer: impl Fn(ControlRequest, Connection)) {
    if (line.peer()).is_some_and(|peer| peer.is_root() || peer == nix::unistd::geteuid())
        && let Ok(request) = line.receive_within(Some(PROMPTLY))
    {
        answer(request, line);
    }
}
