//! The requests, and a connection.

use std::io::{self, BufRead, BufReader, Read, Write};
use std::os::unix::net::UnixStream;
use std::time::Duration;

use nix::sys::socket::{getsockopt, sockopt::PeerCredentials};
use nix::unistd::Uid;
use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};

const MOST_BYTES: u64 = 16 << 20;
/// For a line that the other side has at hand.
pub const PROMPTLY: Duration = Duration::from_secs(2);

#[derive(Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum ControlRequest {
    /// Answered with a status report.
    Status,
    /// Answered with whether the mount has ended, so that only the last commit is left.
    Closing,
    /// Answered with `null` at once, and then with the outcome of the last commit.
    Watch,
    /// Answered with how far the daemon's long work has come, or `null`.
    Progress,
    /// Not answered. The daemon should end, whoever uses the mount or has a copy of it.
    Stop,
    /// Not answered. It shows that a bug does not hang the mount.
    #[cfg(feature = "internals")]
    Panic,
}

/// Either end of a connection.
pub struct Connection(BufReader<UnixStream>);

impl Connection {
    pub(super) fn new(stream: UnixStream) -> Self {
        Self(BufReader::new(stream))
    }

    /// Who is at the other end.
    pub(super) fn peer(&self) -> Option<Uid> {
        let peer = getsockopt(self.0.get_ref(), PeerCredentials).ok()?;
        Some(peer.uid().into())
    }

    pub fn send(&mut self, message: &impl Serialize) -> io::Result<()> {
        let mut bytes = serde_json::to_vec(message)?;
        bytes.push(b'\n');
        self.0.get_mut().write_all(&bytes)
    }

    /// Whether a line has come, or the other end has gone.
    pub fn has_news_within(&mut self, time: Duration) -> bool {
        let _ = self.0.get_ref().set_read_timeout(Some(time));
        !matches!(self.0.fill_buf(), Err(error) if error.kind() == io::ErrorKind::WouldBlock)
    }

    /// Waits for as long as it takes.
    pub fn receive<T: DeserializeOwned>(&mut self) -> io::Result<T> {
        self.receive_within(None)
    }

    pub(super) fn receive_within<T: DeserializeOwned>(
        &mut self,
        time: Option<Duration>,
    ) -> io::Result<T> {
        self.0.get_ref().set_read_timeout(time)?;
        let mut line = String::new();
        self.0.by_ref().take(MOST_BYTES).read_line(&mut line)?;
        Ok(serde_json::from_str(&line)?)
    }
}
