//! Reads the ranges of a call together: one round trip to open the objects, and one to read.

use std::collections::{BTreeSet, HashMap, VecDeque};
use std::sync::Arc;

use super::channel::{RemoteFile, SftpChannel};
use super::error::{Denial, SftpError, SftpResult};
use super::folders::{RemoteFolders, finish};
use super::wire::{OpenMode, SftpRequest};
use crate::store::rate_limit::Allowance;
use crate::store::{Range, StoreError, name};

/// No file is this long, and servers take offsets for signed numbers.
const FURTHEST: u64 = 1 << 62;

type OpenObjects<'a> = HashMap<&'a str, Arc<RemoteFile>>;

/// Reads objects on one connection.
pub(super) struct Download<'a> {
    pub(super) channel: &'a SftpChannel,
    pub(super) folders: &'a RemoteFolders,
    pub(super) allowance: &'a Allowance,
}

impl Download<'_> {
    pub(super) fn get(&self, ranges: &mut [Range<'_>]) -> SftpResult<()> {
        let names: Vec<_> = ranges.iter().map(|range| range.name).collect();
        self.with_open(names, |objects| self.read(objects, ranges))
    }

    /// Syncs objects that another process wrote, and may have been killed over.
    pub(super) fn sync(&self, names: Vec<&str>) -> SftpResult<()> {
        self.with_open(names, |objects| {
            let syncs = objects
                .iter()
                .map(|(name, file)| (name, self.channel.fsync(file)));
            (syncs.collect::<Vec<_>>().into_iter())
                .try_for_each(|(name, sync)| finish(sync).map_err(|e| e.during("sync", name)))
        })?;
        self.folders.sync(self.channel)
    }

    /// Hands `work` the objects, as many at a time as the server can keep open.
    fn with_open(
        &self,
        names: Vec<&str>,
        mut work: impl FnMut(&OpenObjects<'_>) -> SftpResult<()>,
    ) -> SftpResult<()> {
        let names = Vec::from_iter(BTreeSet::from_iter(names));
        for names in names.chunks(self.channel.most_open) {
            let _quota = self.channel.quota(names.len());
            // After a failure, the next attempt must ask afresh.
            let forget = |_: &_| names.iter().for_each(|name| self.channel.forget(name));
            work(&self.open(names)?).inspect_err(forget)?;
        }
        Ok(())
    }

    fn open<'n>(&self, names: &[&'n str]) -> SftpResult<OpenObjects<'n>> {
        (names.iter()).try_for_each(|name| name::split(name).map(drop))?;
        let (mut objects, mut requests) = (HashMap::new(), Vec::new());
        for &name in names {
            let kept = self.channel.objects.lock().get(name).cloned();
            let path = self.folders.path(name);
            let open = SftpRequest::Open(&path, OpenMode::Read);
            match kept {
                Some(file) => _ = objects.insert(name, file),
                None => requests.push((name, self.channel.session.send(open))),
            }
        }
        let opened = (requests.into_iter()).map(|(name, sent)| (name, self.channel.opened(sent)));
        for (name, file) in opened.collect::<Vec<_>>() {
            let file = Arc::new(file.map_err(|error| self.explain(name, error))?);
            // Any other name may come to stand for another client's object.
            if name::has_one_writer(name) {
                let oldest = (self.channel.objects.lock()).push(name.into(), Arc::clone(&file));
                drop(oldest);
            }
            objects.insert(name, file);
        }
        Ok(objects)
    }

    fn explain(&self, name: &str, error: SftpError) -> SftpError {
        let folder = name.split('/').next().unwrap_or(name);
        match error.denial() {
            Some(Denial::NoSuchFile) => match self.folders.check_present(self.channel, folder) {
                Ok(()) => StoreError::Missing(name.into()).into(),
                Err(away) => away,
            },
            _ => error.during("open", name),
        }
    }

    /// Fills the ranges that lie in `objects`.
    fn read(&self, objects: &OpenObjects<'_>, ranges: &mut [Range<'_>]) -> SftpResult<()> {
        let short = |name: &str| Err(StoreError::Short(name.into()).into());
        let ask = |name, offset, into: &[u8]| {
            self.allowance.wait_for(into.len());
            let read = SftpRequest::Read(objects[name].handle(), offset, into.len());
            self.channel.session.send(read)
        };
        let mut pieces = VecDeque::new();
        for range in ranges.iter_mut().filter(|r| objects.contains_key(r.name)) {
            if range.offset >= FURTHEST {
                return short(range.name);
            }
            let offsets = (range.offset..).step_by(self.channel.piece);
            for (into, offset) in range.into.chunks_mut(self.channel.piece).zip(offsets) {
                pieces.push_back((ask(range.name, offset, into), range.name, offset, into));
            }
        }
        while let Some((request, name, offset, into)) = pieces.pop_front() {
            let data = match request.wait()?.data() {
                Err(SftpError::Denied(Denial::EndOfFile)) => return short(name),
                data => data.map_err(|error| error.during("read", name))?,
            };
            let parts = into.split_at_mut_checked(data.len());
            let (filled, rest) = (parts.filter(|_| !data.is_empty())).ok_or(SftpError::Garbled)?;
            filled.copy_from_slice(&data);
            // A server may send less than was asked for. Only "end of file" means that it has no more.
            if !rest.is_empty() {
                let offset = offset + data.len() as u64;
                pieces.push_back((ask(name, offset, rest), name, offset, rest));
            }
        }
        Ok(())
    }
}
