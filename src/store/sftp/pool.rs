//! Opens connections as they are needed, and shares the calls out among them.
//!
//! One is not enough at a distance: ssh has at most 2 MiB on the way, and the server does one thing
//! at a time, so a probe would wait for a rebuild's fsync.

use std::ops::Deref;
use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};
use std::time::{Duration, Instant};

use parking_lot::Mutex;

use super::channel::SftpChannel;
use super::command::{Prompts, SftpCommand};
use super::error::{SftpError, SftpResult};
use crate::store::outage::stall_time;

/// A connection with this many bytes to move is worth another beside it.
const BUSY: usize = 256 << 10;

pub(super) struct ChannelPool {
    command: SftpCommand,
    most: usize,
    outage_wait: Duration,
    state: Mutex<PoolState>,
    /// Held while connecting. It holds the last failure and its time.
    connecting: Mutex<Option<(SftpError, Instant)>>,
}

struct PoolState {
    members: Vec<Arc<PoolMember>>,
    /// Not while another connection is being opened, and not after that has failed: servers ban a
    /// client that keeps failing to log in.
    may_grow: bool,
    /// Each stall doubles the time until the next.
    patience: Duration,
}

struct PoolMember {
    channel: SftpChannel,
    /// The bytes of the calls that are using it.
    load: AtomicUsize,
}

/// One call's use of a connection.
pub(super) struct ChannelLoan(Arc<PoolMember>, usize);

impl Deref for ChannelLoan {
    type Target = SftpChannel;

    fn deref(&self) -> &SftpChannel {
        &self.0.channel
    }
}

impl Drop for ChannelLoan {
    fn drop(&mut self) {
        self.0.load.fetch_sub(self.1, Relaxed);
    }
}

impl ChannelPool {
    /// Opens the first connection, which may ask the user questions and so gets the whole wait.
    pub(super) fn open(
        command: SftpCommand,
        most: usize,
        outage_wait: Duration,
    ) -> SftpResult<Self> {
        let patience = stall_time(outage_wait);
        let first = SftpChannel::connect(&command, Prompts::Allowed, outage_wait.max(patience))?;
        first.session.set_patience(patience);
        let mut state = PoolState {
            members: Vec::new(),
            may_grow: true,
            patience,
        };
        state.add(first);
        Ok(Self {
            command,
            most,
            outage_wait,
            state: Mutex::new(state),
            connecting: Mutex::default(),
        })
    }

    /// The connection with the least to do, for a call that moves `bytes`.
    pub(super) fn lend(self: &Arc<Self>, bytes: usize) -> SftpResult<ChannelLoan> {
        let asked = Instant::now();
        if let Some(loan) = self.lend_open(bytes) {
            return Ok(loan);
        }
        let mut last_failure = self.connecting.lock();
        match (self.lend_open(bytes), &*last_failure) {
            (Some(loan), _) => return Ok(loan),
            (None, Some((error, time))) if *time > asked => return Err(error.clone()),
            (None, _) => {}
        }
        let note = |error: &SftpError| *last_failure = Some((error.clone(), Instant::now()));
        self.connect().inspect_err(note)?;
        let closed = || SftpError::Closed(String::new());
        self.lend_open(bytes).ok_or_else(closed)
    }

    /// A connection, only if one is open.
    pub(super) fn lend_open(self: &Arc<Self>, bytes: usize) -> Option<ChannelLoan> {
        let mut state = self.state.lock();
        state.drop_ended(self.outage_wait);
        let members = state.members.iter();
        let member = Arc::clone(members.min_by_key(|member| member.load.load(Relaxed))?);
        let is_busy = member.load.fetch_add(bytes + 1, Relaxed) >= BUSY;
        if is_busy && state.members.len() < self.most && std::mem::take(&mut state.may_grow) {
            let pool = Arc::clone(self);
            let _ = std::thread::Builder::new().spawn(move || pool.grow());
        }
        Some(ChannelLoan(member, bytes + 1))
    }

    /// Closes these objects on every connection.
    pub(super) fn forget<'a>(&self, names: impl IntoIterator<Item = &'a str>) {
        let members = self.state.lock().members.clone();
        for name in names {
            (members.iter()).for_each(|member| member.channel.forget(name));
        }
    }

    fn grow(&self) {
        let _connecting = self.connecting.lock();
        let has_room = self.state.lock().members.len() < self.most;
        if has_room && let Err(error) = self.connect() {
            log::info!("going on without a further connection to the store ({error})");
        }
    }

    fn connect(&self) -> SftpResult<()> {
        let patience = self.state.lock().patience;
        let channel = SftpChannel::connect(&self.command, Prompts::Never, patience)?;
        self.state.lock().add(channel);
        Ok(())
    }
}

impl PoolState {
    fn add(&mut self, channel: SftpChannel) {
        let load = AtomicUsize::new(0);
        self.members.push(Arc::new(PoolMember { channel, load }));
        self.may_grow = true;
    }

    fn drop_ended(&mut self, outage_wait: Duration) {
        let ending = |member: &Arc<PoolMember>| member.channel.session.ending();
        if let Some(SftpError::Stalled) = self.members.iter().find_map(ending) {
            self.patience = (self.patience * 2).min(outage_wait).max(self.patience);
            // The idle ones are probably dead too, and each would take as long to show it.
            self.members.retain(|member| member.load.load(Relaxed) > 0);
        }
        self.members.retain(|member| ending(member).is_none());
    }
}
