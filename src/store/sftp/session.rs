//! Sends requests without waiting, matches the replies to them, and notices a stall.

use std::collections::HashMap;
use std::io::{ErrorKind, Read, Write};
use std::net::Shutdown;
use std::os::unix::net::UnixStream;
use std::sync::Arc;
use std::sync::mpsc::{Receiver, SyncSender, sync_channel};
use std::time::{Duration, Instant};

use parking_lot::Mutex;

use super::command::Transport;
use super::error::{SftpError, SftpResult};
use super::wire::{self, SftpReply, SftpRequest};

/// How often a silent connection is looked at.
const TICK: Duration = Duration::from_millis(100);

/// One connection. Any thread may send on it, and a thread of its own receives.
pub(super) struct SftpSession {
    line: Arc<SftpLine>,
    /// Held while a packet is written.
    next_id: Mutex<u32>,
}

struct SftpLine {
    socket: UnixStream,
    state: Mutex<LineState>,
}

struct LineState {
    waiting: HashMap<u32, SyncSender<SftpResult<SftpReply>>>,
    /// When a byte last arrived, or else when the present wait began. Bytes that leave prove
    /// nothing, since buffers take them.
    heard: Instant,
    patience: Duration,
    ended: Option<SftpError>,
}

/// A reply that is on its way. Dropping this ignores it.
pub(super) struct Awaited(Receiver<SftpResult<SftpReply>>);

impl Awaited {
    pub(super) fn wait(self) -> SftpResult<SftpReply> {
        self.0.recv().unwrap_or(Err(SftpError::Stalled))
    }
}

impl SftpSession {
    /// The first request must be the greeting. The session ends when a request has heard nothing
    /// for `patience`.
    pub(super) fn start(socket: UnixStream, transport: Transport, patience: Duration) -> Self {
        let state = Mutex::new(LineState {
            waiting: HashMap::new(),
            heard: Instant::now(),
            patience,
            ended: None,
        });
        let line = Arc::new(SftpLine { socket, state });
        let receiver = Arc::clone(&line);
        let thread = std::thread::Builder::new().name("melfs-sftp".into());
        if let Err(error) = thread.spawn(move || receiver.serve(transport)) {
            line.end(SftpError::Closed(error.to_string()));
        }
        let next_id = Mutex::new(wire::VERSION);
        Self { line, next_id }
    }

    pub(super) fn set_patience(&self, patience: Duration) {
        self.line.state.lock().patience = patience;
    }

    /// Why the session has ended, if it has.
    pub(super) fn ending(&self) -> Option<SftpError> {
        self.line.state.lock().ended.clone()
    }

    /// Requests for one file are carried out in the order in which they are sent.
    pub(super) fn send(&self, request: SftpRequest<'_>) -> Awaited {
        let (reply, awaited) = sync_channel(1);
        let mut next_id = self.next_id.lock();
        let id = *next_id;
        *next_id = id.wrapping_add(1);
        let is_open = self.line.state.lock().expect(id, reply);
        if is_open && (&self.line.socket).write_all(&request.encode(id)).is_err() {
            // The receiver finds out why, and tells all who wait.
            let _ = self.line.socket.shutdown(Shutdown::Both);
        }
        Awaited(awaited)
    }

    pub(super) fn ask(&self, request: SftpRequest<'_>) -> SftpResult<SftpReply> {
        self.send(request).wait()
    }
}

impl Drop for SftpSession {
    fn drop(&mut self) {
        let _ = self.line.socket.shutdown(Shutdown::Both);
    }
}

impl LineState {
    /// Notes who waits for a reply, or tells them at once that the session has ended.
    fn expect(&mut self, id: u32, reply: SyncSender<SftpResult<SftpReply>>) -> bool {
        if let Some(error) = &self.ended {
            let _ = reply.send(Err(error.clone()));
            return false;
        }
        if self.waiting.is_empty() {
            self.heard = Instant::now();
        }
        self.waiting.insert(id, reply);
        true
    }
}

impl SftpLine {
    fn serve(&self, transport: Transport) {
        let _ = self.socket.set_read_timeout(Some(TICK));
        let error = loop {
            if let Err(error) = self.deliver_one() {
                break error;
            }
        };
        let _ = self.socket.shutdown(Shutdown::Both);
        let last_words = transport.end();
        self.end(match error {
            SftpError::Closed(_) => SftpError::Closed(last_words),
            other => other,
        });
    }

    fn end(&self, error: SftpError) {
        let mut state = self.state.lock();
        for (_, reply) in state.waiting.drain() {
            let _ = reply.send(Err(error.clone()));
        }
        state.ended = Some(error);
    }

    fn deliver_one(&self) -> SftpResult<()> {
        let mut length = [0; 4];
        self.fill(&mut length)?;
        let length = u32::from_be_bytes(length) as usize;
        if length > wire::LONGEST_PACKET {
            return Err(SftpError::Garbled);
        }
        let mut packet = vec![0; length];
        self.fill(&mut packet)?;
        let (id, reply) = SftpReply::parse(packet.into())?;
        let waiter = self.state.lock().waiting.remove(&id);
        let _ = waiter.ok_or(SftpError::Garbled)?.send(Ok(reply));
        Ok(())
    }

    fn fill(&self, mut into: &mut [u8]) -> SftpResult<()> {
        while !into.is_empty() {
            let read = (&self.socket).read(into).map_err(|error| error.kind());
            let mut state = self.state.lock();
            match read {
                Ok(length @ 1..) => {
                    state.heard = Instant::now();
                    into = &mut into[length..];
                }
                Err(ErrorKind::WouldBlock | ErrorKind::Interrupted) => {
                    if !state.waiting.is_empty() && state.heard.elapsed() > state.patience {
                        return Err(SftpError::Stalled);
                    }
                }
                Ok(0) | Err(_) => return Err(SftpError::Closed(String::new())),
            }
        }
        Ok(())
    }
}
