//! Asks the kernel how many bytes a store's connections have moved.
//!
//! The HTTP client cannot tell. It hands an upload to the kernel, whose buffers take megabytes at
//! once and may need minutes to send them, and it sees a download only in whole TLS records. Nor
//! does it give out its sockets, so they are found among this process's files by their addresses.

use std::collections::HashMap;
use std::mem::ManuallyDrop;
use std::net::{SocketAddr, TcpStream};
use std::os::fd::{FromRawFd, RawFd};

/// A connection's local and remote address.
pub(super) type Ends = (SocketAddr, SocketAddr);

/// What the kernel has counted on one connection.
#[derive(Clone, Copy, Default)]
pub(super) struct SocketCounters {
    /// Bytes that the other end has acknowledged.
    pub(super) delivered: u64,
    pub(super) received: u64,
    /// Whether more waits to be delivered than the head of a request.
    pub(super) is_backlogged: bool,
}

/// The counters of every TCP connection of this process. `None` without `/proc`, or with no file
/// descriptor to spare.
pub(super) fn read_all() -> Option<HashMap<Ends, SocketCounters>> {
    let entries = std::fs::read_dir("/proc/self/fd").ok()?;
    let counters =
        entries.filter_map(|entry| read(entry.ok()?.file_name().to_str()?.parse().ok()?));
    Some(counters.collect())
}

/// `None` for anything but a TCP connection.
#[allow(unsafe_code, reason = "TCP_INFO has no safe wrapper")]
fn read(descriptor: RawFd) -> Option<(Ends, SocketCounters)> {
    let mut length = size_of::<libc::tcp_info>() as libc::socklen_t;
    // SAFETY: `tcp_info` is plain integers, and the kernel writes at most `length` bytes of it.
    // The stream is only asked for its addresses, and is never closed. If another thread closes
    // the descriptor meanwhile, the calls fail or describe another socket, which spoils one sample.
    let (info, stream) = unsafe {
        let mut info: libc::tcp_info = std::mem::zeroed();
        let (level, into) = (libc::IPPROTO_TCP, (&raw mut info).cast());
        if libc::getsockopt(descriptor, level, libc::TCP_INFO, into, &raw mut length) != 0 {
            return None;
        }
        (info, ManuallyDrop::new(TcpStream::from_raw_fd(descriptor)))
    };
    let counters = SocketCounters {
        delivered: info.tcpi_bytes_acked,
        received: info.tcpi_bytes_received,
        is_backlogged: info.tcpi_notsent_bytes > 0 || info.tcpi_unacked > 2,
    };
    let ends = (stream.local_addr().ok()?, stream.peer_addr().ok()?);
    Some((ends, counters))
}
