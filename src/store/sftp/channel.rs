//! One connection to the server: what it offers, and the files that are open on it.

use std::collections::HashMap;
use std::num::NonZeroUsize;
use std::sync::Arc;
use std::time::Duration;

use lru::LruCache;
use parking_lot::{Condvar, Mutex};

use super::command::{Prompts, SftpCommand};
use super::error::{SftpError, SftpResult};
use super::session::{Awaited, SftpSession};
use super::wire::{self, OpenMode, SftpRequest};

/// The length of a read or write that every server takes.
const USUAL_PIECE: usize = 32 << 10;
/// A reply must come now and then, also on a slow line, so no piece is longer than a probe.
const LONGEST_PIECE: usize = 65 << 10;
/// The open files that are asked of a server which names no limit, and of one which names a high one.
const USUAL_HANDLES: usize = 128;
const MOST_HANDLES: usize = 1000;

/// An open file or folder. Dropping it closes it, without waiting.
pub(super) struct RemoteFile {
    session: Arc<SftpSession>,
    handle: Option<Vec<u8>>,
}

impl RemoteFile {
    pub(super) fn handle(&self) -> &[u8] {
        self.handle.as_deref().unwrap_or_default()
    }

    pub(super) fn close(mut self) -> Awaited {
        let handle = self.handle.take().unwrap_or_default();
        self.session.send(SftpRequest::Close(&handle))
    }
}

impl Drop for RemoteFile {
    fn drop(&mut self) {
        if let Some(handle) = &self.handle {
            self.session.send(SftpRequest::Close(handle));
        }
    }
}

pub(super) struct SftpChannel {
    pub(super) session: Arc<SftpSession>,
    /// The most bytes in one read or write.
    pub(super) piece: usize,
    pub(super) has_fsync: bool,
    pub(super) has_statvfs: bool,
    /// Objects that stay open, which spares their next read a round trip.
    pub(super) objects: Mutex<LruCache<String, Arc<RemoteFile>>>,
    /// Folders, opened as files in order to be synced. `None` if the server cannot do that.
    pub(super) folders: Mutex<HashMap<String, Option<Arc<RemoteFile>>>>,
    /// How many files all calls together may open, beyond those above.
    pub(super) most_open: usize,
    open: Mutex<usize>,
    closed: Condvar,
}

/// The right to open some files.
pub(super) struct OpenQuota<'a>(&'a SftpChannel, usize);

impl Drop for OpenQuota<'_> {
    fn drop(&mut self) {
        *self.0.open.lock() -= self.1;
        self.0.closed.notify_all();
    }
}

impl SftpChannel {
    pub(super) fn connect(
        command: &SftpCommand,
        prompts: Prompts,
        patience: Duration,
    ) -> SftpResult<Self> {
        let (socket, transport) = command.start(prompts)?;
        let session = Arc::new(SftpSession::start(socket, transport, patience));
        let extensions = session.ask(SftpRequest::Greet)?.extensions()?;
        let has = |name: &str| extensions.iter().any(|offered| offered == name);
        let [_, read, write, handles] = match has(wire::LIMITS) {
            true => session
                .ask(SftpRequest::Limits)?
                .numbers()
                .unwrap_or([0; 4]),
            false => [0; 4],
        };
        let within = |limit: u64, usual, least, most: usize| match limit {
            0 => usual,
            _ => limit.clamp(least, most as u64) as usize,
        };
        let share = within(handles, USUAL_HANDLES, 10, MOST_HANDLES) * 2 / 5;
        let kept = NonZeroUsize::new(share).unwrap_or(NonZeroUsize::MIN);
        Ok(Self {
            piece: within(read.min(write), USUAL_PIECE, 1024, LONGEST_PIECE),
            has_fsync: has(wire::FSYNC),
            has_statvfs: has(wire::STATVFS),
            objects: Mutex::new(LruCache::new(kept)),
            folders: Mutex::default(),
            most_open: share,
            open: Mutex::new(0),
            closed: Condvar::new(),
            session,
        })
    }

    /// Waits until `files` more may be opened, which must be at most `most_open`.
    pub(super) fn quota(&self, files: usize) -> OpenQuota<'_> {
        let mut open = self.open.lock();
        (self.closed).wait_while(&mut open, |open| *open + files > self.most_open);
        *open += files;
        OpenQuota(self, files)
    }

    pub(super) fn open(&self, path: &str, mode: OpenMode) -> SftpResult<RemoteFile> {
        self.opened(self.session.send(SftpRequest::Open(path, mode)))
    }

    /// The file that a request has opened. Every such request must come here, or its file stays open.
    pub(super) fn opened(&self, request: Awaited) -> SftpResult<RemoteFile> {
        Ok(RemoteFile {
            handle: Some(request.wait()?.handle()?),
            session: Arc::clone(&self.session),
        })
    }

    /// `None` if the server cannot sync.
    pub(super) fn fsync(&self, file: &RemoteFile) -> Option<Awaited> {
        let send = || self.session.send(SftpRequest::Fsync(file.handle()));
        self.has_fsync.then(send)
    }

    /// Closes an object that is about to be deleted or has failed.
    pub(super) fn forget(&self, name: &str) {
        let file = self.objects.lock().pop(name);
        drop(file);
    }

    /// The bytes that the disk under `path` can still take, if the server can tell.
    pub(super) fn free_space(&self, path: &str) -> SftpResult<Option<u64>> {
        if !self.has_statvfs {
            return Ok(None);
        }
        let reply = self.session.ask(SftpRequest::Statvfs(path))?;
        let [_, unit, blocks, _, available, inodes, free_inodes] = match reply.numbers() {
            Err(SftpError::Denied(_)) => return Ok(None),
            numbers => numbers?,
        };
        let has_inodes = inodes == 0 || free_inodes > 0;
        let free = if has_inodes {
            available.saturating_mul(unit)
        } else {
            0
        };
        // A filesystem that cannot tell reports no blocks at all.
        Ok((blocks > 0).then_some(free))
    }
}
