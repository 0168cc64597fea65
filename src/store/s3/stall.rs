//! Tells a request that has stalled from one on a slow line.
//!
//! How long a request takes says nothing, since hundreds may share the line. It has stalled when
//! none of the store's connections moves a byte, or when they go on without it for much longer.

use std::cell::Cell;
use std::collections::{HashMap, HashSet};
use std::pin::pin;
use std::time::{Duration, Instant};

use parking_lot::Mutex;

use super::error::RequestError;
use super::sockets::{self, Ends, SocketCounters};
use crate::store::rate_limit::Allowance;

/// A request that is answered within this time costs no look at the sockets.
const SAMPLE_EVERY: Duration = Duration::from_millis(250);
/// On a line that moves, a silent request gets this many times its limit.
const BUSY_LINE_FACTOR: u32 = 6;

/// All the connections of one store, and when they last made progress.
pub(super) struct Link(Mutex<LinkState>);

struct LinkState {
    /// Each connection's counters at the last sample.
    connections: HashMap<Ends, SocketCounters>,
    sampled: Instant,
    /// Whether the last sample failed, which does not mean that all connections are closed.
    is_blind: bool,
    /// When a byte last moved, in either direction.
    moved: Instant,
    /// When an upload that waits for the line last advanced.
    uploaded: Instant,
}

/// When a part of one attempt's reply last arrived.
pub(super) struct Pulse(Cell<Instant>);

impl Pulse {
    pub(super) fn new() -> Self {
        Self(Cell::new(Instant::now()))
    }

    pub(super) fn beat(&self) {
        self.0.set(Instant::now());
    }

    /// Waits until `bytes` may move. That time is the user's choice, and no stall.
    pub(super) async fn pace(&self, allowance: &Allowance, bytes: usize) {
        if bytes == 0 {
            return;
        }
        let now = Instant::now();
        let turn = now + allowance.book(bytes, now);
        while Instant::now() < turn {
            tokio::time::sleep_until(turn.min(Instant::now() + SAMPLE_EVERY).into()).await;
            self.beat();
        }
    }
}

impl Link {
    pub(super) fn new() -> Self {
        let now = Instant::now();
        Self(Mutex::new(LinkState {
            connections: HashMap::new(),
            sampled: now,
            is_blind: false,
            moved: now,
            uploaded: now,
        }))
    }

    /// Counts a new connection's bytes from now on.
    pub(super) fn add(&self, ends: Ends) {
        let connections = &mut self.0.lock().connections;
        connections.insert(ends, SocketCounters::default());
    }

    /// Keeps those of `connections` that are known to be open.
    pub(super) fn keep_open(&self, connections: &mut HashSet<Ends>) {
        let mut state = self.0.lock();
        let state = state.sample();
        connections.retain(|ends| !state.is_blind && state.connections.contains_key(ends));
    }

    /// How long neither this attempt nor any other has made progress.
    pub(super) fn quiet_time(&self, pulse: &Pulse) -> Duration {
        self.0.lock().moved.max(pulse.0.get()).elapsed()
    }

    /// Awaits `attempt`, which beats `pulse`, unless it stalls for `limit`.
    pub(super) async fn watch<T>(
        &self,
        pulse: &Pulse,
        limit: Duration,
        attempt: impl Future<Output = Result<T, RequestError>>,
    ) -> Result<T, RequestError> {
        let mut attempt = pin!(attempt);
        loop {
            if let Ok(result) = tokio::time::timeout(SAMPLE_EVERY, &mut attempt).await {
                return result;
            }
            // Which connection carries this attempt is unknown, so any upload may be its own.
            let uploaded = self.0.lock().sample().uploaded;
            let silent_time = uploaded.max(pulse.0.get()).elapsed();
            if self.quiet_time(pulse) >= limit || silent_time >= limit * BUSY_LINE_FACTOR {
                return Err(RequestError::Stalled);
            }
        }
    }
}

impl LinkState {
    /// Brings the times up to date, unless another request just has, and forgets closed connections.
    fn sample(&mut self) -> &Self {
        if self.sampled.elapsed() < SAMPLE_EVERY / 2 {
            return self;
        }
        let open = sockets::read_all();
        (self.sampled, self.is_blind) = (Instant::now(), open.is_none());
        let Some(open) = open else {
            return self;
        };
        self.connections.retain(|ends, before| {
            let Some(&after) = open.get(ends) else {
                return false;
            };
            let has_delivered = after.delivered > before.delivered;
            if has_delivered || after.received > before.received {
                self.moved = self.sampled;
            }
            if has_delivered && before.is_backlogged {
                self.uploaded = self.sampled;
            }
            *before = after;
            true
        });
        self
    }
}
