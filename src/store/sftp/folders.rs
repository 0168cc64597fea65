//! Makes, lists and syncs the store's folders, and tells a missing one from a missing disk.

use std::collections::BTreeSet;
use std::sync::Arc;

use parking_lot::Mutex;

use super::channel::{RemoteFile, SftpChannel};
use super::error::{Denial, SftpError, SftpResult};
use super::session::Awaited;
use super::wire::{FileFacts, OpenMode, SftpRequest};
use crate::store::{Listed, name};

/// A reply has about a hundred entries, so several are asked for at once: at first, and at most.
const FIRST_READS: usize = 2;
const MOST_READS: usize = 128;
/// Ends a listing that the server would carry on for ever.
const MOST_ENTRIES: usize = 10_000_000;

pub(super) struct RemoteFolders {
    root: String,
    /// The folders that have been seen. melfs removes none, so if one is gone, its disk is.
    known: Mutex<BTreeSet<String>>,
}

impl RemoteFolders {
    /// Checks that the store's directory is there, after making it and its parents if `create`.
    pub(super) fn open(channel: &SftpChannel, root: String, create: bool) -> SftpResult<Self> {
        if !is_there(channel, &root)? {
            if !create {
                return Err(SftpError::NoFolder(root));
            }
            let parents = root.match_indices('/').map(|(end, _)| &root[..end]);
            for path in parents.skip(1).chain([&*root]) {
                make(channel, path)?;
            }
        }
        let known = Mutex::default();
        Ok(Self { root, known })
    }

    /// The path of a folder or an object.
    pub(super) fn path(&self, name: &str) -> String {
        format!("{}/{name}", self.root)
    }

    pub(super) fn free_space(&self, channel: &SftpChannel) -> SftpResult<Option<u64>> {
        channel.free_space(&self.root)
    }

    pub(super) fn make(&self, channel: &SftpChannel, folder: &str) -> SftpResult<()> {
        if !self.known.lock().contains(folder) {
            make(channel, &self.path(folder))?;
            self.known.lock().insert(folder.to_owned());
        }
        Ok(())
    }

    /// Fails unless "no such file" for something in this folder can be believed.
    pub(super) fn check_present(&self, channel: &SftpChannel, folder: &str) -> SftpResult<()> {
        let path = match self.known.lock().contains(folder) {
            true => self.path(folder),
            false => self.root.clone(),
        };
        let is_present = is_there(channel, &path)?;
        is_present.then_some(()).ok_or(SftpError::NoFolder(path))
    }

    /// The folder as a file, for syncing its entries. `None` if the server cannot do that.
    pub(super) fn as_file(
        &self,
        channel: &SftpChannel,
        folder: &str,
    ) -> SftpResult<Option<Arc<RemoteFile>>> {
        if let Some(file) = channel.folders.lock().get(folder) {
            return Ok(file.clone());
        }
        let file = open_and_sync(channel, &self.path(folder))?.map(Arc::new);
        (channel.folders.lock()).insert(folder.to_owned(), file.clone());
        Ok(file)
    }

    /// Makes the entries of every folder durable, and so the deletes.
    pub(super) fn sync(&self, channel: &SftpChannel) -> SftpResult<()> {
        let known = self.known.lock().clone();
        for folder in known {
            let file = self.as_file(channel, &folder)?;
            let synced = finish(file.and_then(|file| channel.fsync(&file)));
            synced.map_err(|error| error.during("sync", &folder))?;
        }
        Ok(())
    }

    /// The objects in a folder whose name is valid, without foreign files, links and folders.
    pub(super) fn list(&self, channel: &SftpChannel, folder: &str) -> SftpResult<Vec<Listed>> {
        let (path, _quota) = (self.path(folder), channel.quota(1));
        let opened = channel.opened(channel.session.send(SftpRequest::OpenFolder(&path)));
        let entries = match opened {
            Err(SftpError::Denied(Denial::NoSuchFile)) if self.known.lock().contains(folder) => {
                return Err(SftpError::NoFolder(path));
            }
            Err(SftpError::Denied(Denial::NoSuchFile)) => {
                return self.check_present(channel, folder).map(|()| Vec::new());
            }
            opened => opened.and_then(|opened| read_entries(channel, &opened, folder)),
        };
        let mut listed = entries.map_err(|error| error.during("list", folder))?;
        self.known.lock().insert(folder.to_owned());
        listed.sort_unstable();
        listed.dedup_by(|a, b| a.name == b.name);
        Ok(listed)
    }
}

/// Waits for a request that may not have been sent.
pub(super) fn finish(request: Option<Awaited>) -> SftpResult<()> {
    request.map_or(Ok(()), |request| request.wait()?.done())
}

fn is_there(channel: &SftpChannel, path: &str) -> SftpResult<bool> {
    match channel.session.ask(SftpRequest::Stat(path))?.facts() {
        Err(SftpError::Denied(Denial::NoSuchFile)) => Ok(false),
        facts => (facts.map(FileFacts::is_folder)).map_err(|error| error.during("open", path)),
    }
}

/// Makes a folder unless it is there, and syncs the entry for it.
fn make(channel: &SftpChannel, path: &str) -> SftpResult<()> {
    let made = channel.session.ask(SftpRequest::MakeFolder(path))?.done();
    if made.is_err() && !is_there(channel, path)? {
        return made.map_err(|error| error.during("make the folder", path));
    }
    open_and_sync(channel, &format!("{path}/..")).map(drop)
}

/// OpenSSH opens a folder as it does a file, and can then sync it. Other servers refuse.
fn open_and_sync(channel: &SftpChannel, path: &str) -> SftpResult<Option<RemoteFile>> {
    if !channel.has_fsync {
        return Ok(None);
    }
    let opened = channel.open(path, OpenMode::Read);
    match opened.and_then(|file| finish(channel.fsync(&file)).map(|()| file)) {
        Err(SftpError::Denied(_)) => Ok(None),
        synced => synced.map(Some),
    }
}

fn read_entries(
    channel: &SftpChannel,
    opened: &RemoteFile,
    folder: &str,
) -> SftpResult<Vec<Listed>> {
    let (mut listed, mut seen, mut reads) = (Vec::new(), 0, FIRST_READS);
    while seen < MOST_ENTRIES {
        let read = |_| (channel.session).send(SftpRequest::ReadFolder(opened.handle()));
        let mut has_ended = false;
        for request in (0..reads).map(read).collect::<Vec<_>>() {
            let entries = match request.wait()?.entries() {
                Err(SftpError::Denied(Denial::EndOfFile)) => Vec::new(),
                entries => entries?,
            };
            has_ended |= entries.is_empty();
            seen += entries.len();
            for (file, facts) in entries {
                let file = str::from_utf8(&file).unwrap_or_default();
                if name::is_valid_part(file) && facts.is_file() {
                    let size = facts.size.ok_or(Denial::Unsupported)?;
                    let name = format!("{folder}/{file}");
                    listed.push(Listed { name, size });
                }
            }
        }
        if has_ended {
            return Ok(listed);
        }
        reads = (reads * 8).min(MOST_READS);
    }
    Err(SftpError::EndlessListing(folder.to_owned()))
}
