//! Hands each call of a [`Store`] to a connection, and repeats it through an outage.

use std::collections::{BTreeSet, HashSet};
use std::sync::Arc;
use std::time::{Duration, Instant};

use parking_lot::Mutex;

use super::address::SftpAddress;
use super::channel::SftpChannel;
use super::command::SftpCommand;
use super::error::{Denial, Hope, SftpError, SftpResult};
use super::folders::RemoteFolders;
use super::get::Download;
use super::pool::ChannelPool;
use super::put::Upload;
use super::wire::SftpRequest;
use crate::error::Error;
use crate::store::environment::Environment;
use crate::store::outage::{OutageNotice, REFUSALS_TO_BELIEVE, pause_after};
use crate::store::rate_limit::RateLimit;
use crate::store::{Listed, Range, Store, StoreError, StoreOptions, name};

/// Servers allow few logins at once: ten is common.
const USUAL_CONNECTIONS: usize = 4;
/// Each attempt is a login, so they are further apart than requests to S3.
const LONGEST_PAUSE: Duration = Duration::from_secs(5);

/// Objects as files on an SFTP server.
pub(in crate::store) struct SftpStore {
    location: String,
    pool: Arc<ChannelPool>,
    folders: RemoteFolders,
    /// The objects that this process has put, and that no sync has named yet.
    durable: Mutex<HashSet<String>>,
    limit: RateLimit,
    outage_wait: Duration,
    notice: OutageNotice,
}

impl SftpStore {
    /// Connects. A failure now is not waited out.
    pub(in crate::store) fn open(
        location: &str,
        options: &StoreOptions,
        environment: &Environment,
    ) -> Result<Self, Error> {
        let address = SftpAddress::parse(location)?;
        let command = SftpCommand::new(&address, environment);
        let most = options.connections.unwrap_or(USUAL_CONNECTIONS);
        let connect = || {
            let pool = Arc::new(ChannelPool::open(command, most, options.outage_wait)?);
            let folders = RemoteFolders::open(&*pool.lend(0)?, address.path, options.create)?;
            SftpResult::Ok((pool, folders))
        };
        let (pool, folders) = connect().map_err(|error| error.at(location))?;
        Ok(Self {
            location: location.to_owned(),
            pool,
            folders,
            durable: Mutex::default(),
            limit: RateLimit::new(options.limit_rate),
            outage_wait: options.outage_wait,
            notice: OutageNotice::new(options.outage_wait),
        })
    }

    /// Carries out a call that moves `bytes`, until it is answered or the time is up.
    fn patiently<T>(
        &self,
        bytes: usize,
        mut call: impl FnMut(&SftpChannel) -> SftpResult<T>,
    ) -> Result<T, StoreError> {
        let (mut failures, mut refusals, mut since) = (0, 0, None);
        let error = loop {
            let error = match self.pool.lend(bytes).and_then(|channel| call(&channel)) {
                Ok(answer) => {
                    self.notice.answered();
                    return Ok(answer);
                }
                Err(error) => error,
            };
            let waited = since.get_or_insert_with(Instant::now).elapsed();
            let left = self.outage_wait.saturating_sub(waited);
            refusals += u32::from(error.hope() == Hope::Slight);
            match error.hope() {
                Hope::Good if left.is_zero() => {
                    let (wait, last) = (self.outage_wait, error.into());
                    break SftpError::Outage { wait, last };
                }
                Hope::Good => self.notice.failed(waited, &error),
                Hope::Slight if refusals < REFUSALS_TO_BELIEVE => {}
                Hope::Slight | Hope::None => break error,
            }
            std::thread::sleep(pause_after(failures, LONGEST_PAUSE).min(left));
            failures += 1;
        };
        Err(error.at(&self.location))
    }

    fn download<'a>(&'a self, channel: &'a SftpChannel) -> Download<'a> {
        Download {
            channel,
            folders: &self.folders,
            allowance: &self.limit.down,
        }
    }

    fn remove(&self, channel: &SftpChannel, names: &[String]) -> SftpResult<()> {
        let remove = |name: &String| {
            let (folder, _) = name::split(name)?;
            let path = self.folders.path(name);
            Ok((
                folder.to_owned(),
                channel.session.send(SftpRequest::Remove(&path)),
            ))
        };
        let requests = names.iter().map(remove).collect::<SftpResult<Vec<_>>>()?;
        let mut doubted = BTreeSet::new();
        for ((folder, request), name) in requests.into_iter().zip(names) {
            match request.wait()?.done() {
                Err(SftpError::Denied(Denial::NoSuchFile)) => _ = doubted.insert(folder),
                removed => removed.map_err(|error| error.during("delete", name))?,
            }
        }
        (doubted.iter()).try_for_each(|folder| self.folders.check_present(channel, folder))
    }
}

impl Store for SftpStore {
    fn put(&self, name: &str, data: &[u8]) -> Result<(), StoreError> {
        self.pool.forget([name]);
        let mut upload = Upload::new(&self.folders, &self.limit.up, name, data);
        let put = self.patiently(data.len(), |channel| upload.attempt(channel));
        if put.is_ok() {
            self.durable.lock().insert(name.to_owned());
        } else if let Some(channel) = self.pool.lend_open(0) {
            upload.abandon(&channel);
        }
        put
    }

    fn get(&self, ranges: &mut [Range<'_>]) -> Result<(), StoreError> {
        let bytes = ranges.iter().map(|range| range.into.len()).sum();
        self.patiently(bytes, |channel| self.download(channel).get(ranges))
    }

    fn list(&self, folder: &str) -> Result<Vec<Listed>, StoreError> {
        let folder = name::check_folder(folder)?;
        self.patiently(0, |channel| self.folders.list(channel, folder))
    }

    fn delete(&self, names: &[String]) -> Result<(), StoreError> {
        self.pool.forget(names.iter().map(String::as_str));
        (names.iter()).for_each(|name| _ = self.durable.lock().remove(name));
        self.patiently(0, |channel| self.remove(channel, names))
    }

    fn sync(&self, names: &[String]) -> Result<(), StoreError> {
        let is_foreign = |name: &&str| !self.durable.lock().remove(*name);
        let foreign: Vec<_> = names
            .iter()
            .map(String::as_str)
            .filter(is_foreign)
            .collect();
        if foreign.is_empty() && !names.is_empty() {
            return Ok(());
        }
        self.patiently(0, |channel| self.download(channel).sync(foreign.clone()))
    }

    fn check_suitable(&self) -> Result<(), StoreError> {
        let name = name::for_trial();
        self.put(&name, b"first")?;
        let again = self.put(&name, b"again");
        self.delete(&[name])?;
        match again {
            Err(StoreError::Exists(_)) => {}
            Err(error) => return Err(error),
            Ok(()) => return Err(SftpError::NotExclusive.at(&self.location)),
        }
        if !self.patiently(0, |channel| Ok(channel.has_fsync))? {
            log::warn!("this SFTP server cannot sync files, so a power cut there can lose commits");
        }
        Ok(())
    }

    /// It does not wait through an outage, since nothing depends on the answer.
    fn free_space(&self) -> Option<u64> {
        self.folders.free_space(&*self.pool.lend_open(0)?).ok()?
    }

    fn is_remote(&self) -> bool {
        true
    }
}
