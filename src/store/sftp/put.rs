//! Creates an object durably, in two round trips, and carries on after a dropped connection.
//!
//! Each put syncs its own file. A later sync could not tell that the server has restarted in
//! between, and has lost what it held in memory.

use std::time::Duration;

use super::channel::{RemoteFile, SftpChannel};
use super::error::{Denial, SftpError, SftpResult};
use super::folders::{RemoteFolders, finish};
use super::wire::{FileFacts, OpenMode, SftpRequest};
use crate::store::rate_limit::Allowance;
use crate::store::{StoreError, name};

/// The room that a filesystem may need for a file, beyond the file's bytes.
const OVERHEAD: u64 = 64 << 10;
/// A rival writes to its new file within a round trip, so one that stays empty is not a rival's.
const RIVALS_TIME: Duration = Duration::from_millis(500);

/// What earlier attempts have done to the name.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Footprint {
    None,
    /// The reply to creating the file was lost. If it is ours, it is empty.
    Perhaps,
    Created,
}

/// One put, over all its attempts.
pub(super) struct Upload<'a> {
    folders: &'a RemoteFolders,
    allowance: &'a Allowance,
    name: &'a str,
    path: String,
    data: &'a [u8],
    footprint: Footprint,
}

impl<'a> Upload<'a> {
    pub(super) fn new(
        folders: &'a RemoteFolders,
        allowance: &'a Allowance,
        name: &'a str,
        data: &'a [u8],
    ) -> Self {
        Self {
            folders,
            allowance,
            name,
            path: folders.path(name),
            data,
            footprint: Footprint::None,
        }
    }

    pub(super) fn attempt(&mut self, channel: &SftpChannel) -> SftpResult<()> {
        let (folder, _) = name::split(self.name)?;
        let _quota = channel.quota(1);
        let written = self.folders.make(channel, folder).and_then(|()| {
            let entries = self.folders.as_file(channel, folder)?;
            let file = self.open(channel)?;
            self.fill(channel, file, entries.as_deref())
        });
        written.map_err(|error| self.explain(channel, folder, error))
    }

    /// Removes what a put that has failed for good has left.
    pub(super) fn abandon(&self, channel: &SftpChannel) {
        if self.footprint == Footprint::Created {
            let _ = channel.session.ask(SftpRequest::Remove(&self.path));
        }
    }

    /// A file of ours is written again in place. Requests of a dropped connection may still arrive,
    /// and the same bytes do no harm twice, where a late removal would.
    fn open(&mut self, channel: &SftpChannel) -> SftpResult<RemoteFile> {
        if self.footprint == Footprint::Created {
            match channel.open(&self.path, OpenMode::Write) {
                Err(SftpError::Denied(Denial::NoSuchFile)) => self.footprint = Footprint::None,
                opened => return opened,
            }
        }
        let refusal = match channel.open(&self.path, OpenMode::Create) {
            Ok(file) => {
                self.footprint = Footprint::Created;
                return Ok(file);
            }
            Err(refusal @ SftpError::Denied(_)) => refusal,
            Err(lost) => {
                self.footprint = Footprint::Perhaps;
                return Err(lost);
            }
        };
        match self.look(channel) {
            Err(SftpError::Denied(_)) => Err(refusal),
            Ok(found) if self.is_own(channel, found)? => {
                self.footprint = Footprint::Created;
                channel.open(&self.path, OpenMode::Write)
            }
            Ok(_) => Err(StoreError::Exists(self.name.into()).into()),
            Err(error) => Err(error),
        }
    }

    fn look(&self, channel: &SftpChannel) -> SftpResult<FileFacts> {
        channel.session.ask(SftpRequest::Lstat(&self.path))?.facts()
    }

    fn is_own(&self, channel: &SftpChannel, found: FileFacts) -> SftpResult<bool> {
        if self.footprint != Footprint::Perhaps || !found.is_file() || found.size != Some(0) {
            return Ok(false);
        }
        if name::has_one_writer(self.name) {
            return Ok(true);
        }
        std::thread::sleep(RIVALS_TIME);
        Ok(self.look(channel)?.size == Some(0))
    }

    fn fill(
        &self,
        channel: &SftpChannel,
        file: RemoteFile,
        entries: Option<&RemoteFile>,
    ) -> SftpResult<()> {
        let mut requests = Vec::new();
        let offsets = (0..).step_by(channel.piece);
        for (piece, offset) in self.data.chunks(channel.piece).zip(offsets) {
            self.allowance.wait_for(piece.len());
            if let Some(error) = channel.session.ending() {
                return Err(error);
            }
            let write = SftpRequest::Write(file.handle(), offset, piece);
            requests.push(Some(channel.session.send(write)));
        }
        requests.push(channel.fsync(&file));
        requests.push(Some(file.close()));
        requests.push(entries.and_then(|entries| channel.fsync(entries)));
        let size = channel.session.send(SftpRequest::Lstat(&self.path));
        requests.into_iter().try_for_each(finish)?;
        let is_whole = |facts: FileFacts| facts.size == Some(self.data.len() as u64);
        // A server may answer a request for a path before it has finished those for a handle.
        if size.wait()?.facts().is_ok_and(is_whole) || is_whole(self.look(channel)?) {
            return Ok(());
        }
        Err(SftpError::PartlyStored(self.name.into()))
    }

    /// Finds out what the protocol has no word for: a disk that is away, or full.
    fn explain(&self, channel: &SftpChannel, folder: &str, error: SftpError) -> SftpError {
        let needed = self.data.len() as u64 + OVERHEAD;
        let cause = match error.denial() {
            Some(Denial::NoSuchFile) => self.folders.check_present(channel, folder).err(),
            Some(Denial::Failure) => match self.folders.free_space(channel) {
                Ok(Some(free)) if free < needed => Some(Denial::NoSpace.into()),
                other => other.err(),
            },
            _ => None,
        };
        cause.unwrap_or(error).during("write", self.name)
    }
}
