//! Holds each request to the store until its time, so that the store cannot time the client's work.
//!
//! Every request is charged by its kind and size, which are public. Its time is that of the one
//! before, plus the charge at the present speed. Where the store is slower than that, a request
//! still waits a fixed time after the last reply.

use std::sync::Arc;
use std::time::{Duration, Instant};

use parking_lot::Mutex;

use crate::store::{Call, Store, StoreError, Wrapper};

const KIB: f64 = 1024.0;
/// How late a sleeping thread wakes depends on what else runs, so a wait ends with this much spin.
const SPIN: Duration = Duration::from_micros(150);

/// What things are charged beyond the bytes that they move, in bytes.
#[derive(Clone, Copy)]
pub struct Charges {
    pub request: f64,
    /// For choosing a tick's probes, and logging them.
    pub tick: f64,
    pub range: f64,
    pub sync: f64,
    /// For each object that is synced or deleted.
    name: f64,
}

impl Charges {
    /// For each byte. They average 1, as a volume reads about as much as it writes.
    pub const READ: f64 = 0.5;
    pub const WRITE: f64 = 1.5;
    /// The part of `WRITE` that comes before the request.
    const SEAL: f64 = 0.25;

    pub fn of(remote: bool) -> Self {
        Self {
            request: if remote { 1024.0 } else { 64.0 } * KIB,
            tick: 256.0 * KIB,
            range: 8.0 * KIB,
            sync: if remote { 0.0 } else { 4096.0 } * KIB,
            name: if remote { 0.0 } else { 128.0 } * KIB,
        }
    }

    /// For the client's work before a call, and for the store's work on it.
    fn split(self, call: &Call<'_>) -> (f64, f64) {
        let (sealed, served) = match call {
            Call::Put(_, data) => (data.len(), data.len() as f64 * (Self::WRITE - Self::SEAL)),
            Call::Get(ranges) => {
                let bytes = ranges.iter().map(|range| range.into.len() as f64);
                (0, bytes.map(|bytes| bytes * Self::READ + self.range).sum())
            }
            Call::List(_) => (0, 0.0),
            Call::Delete(names) => (0, names.len() as f64 * self.name),
            Call::Sync(names) => (0, names.len() as f64 * self.name + self.sync),
        };
        let thinking = self.request.min(64.0 * KIB);
        let before = thinking + sealed as f64 * Self::SEAL;
        (before, served + self.request - thinking)
    }
}

/// How fast the timetable runs.
#[derive(Clone, Copy)]
pub struct Tempo {
    /// Charged bytes in a second.
    pub speed: f64,
    /// The pause before each tick, in which callers can ask for their next access.
    pub rest: Duration,
    /// Lateness beyond this is not made up for.
    pub most_behind: Duration,
    /// Whether waits are made exact, at the cost of some spinning.
    pub is_exact: bool,
}

/// A store whose requests keep to a timetable. Until it has a tempo, they pass at once.
pub struct Gate {
    inner: Arc<dyn Store>,
    charges: Charges,
    clock: Mutex<GateClock>,
}

struct GateClock {
    tempo: Option<Tempo>,
    /// How far the timetable is booked.
    booked: Instant,
    last_reply: Instant,
    waiting: u32,
    in_flight: u32,
    /// Since the tempo was set: what was charged, and the time that was not spent in mere waiting.
    charged: f64,
    busy: Duration,
    counted_until: Instant,
}

impl GateClock {
    /// Books the next stretch of the timetable, and returns its end.
    fn book(&mut self, tempo: Tempo, charge: f64) -> Instant {
        self.charged += charge;
        self.booked += Duration::from_secs_f64(charge / tempo.speed);
        self.booked
    }

    /// Call it before `waiting` or `in_flight` changes.
    fn count_time(&mut self) -> &mut Self {
        let now = Instant::now();
        if self.waiting == 0 || self.in_flight > 0 {
            self.busy += now - self.counted_until;
        }
        self.counted_until = now;
        self
    }
}

impl Gate {
    pub fn new(inner: Arc<dyn Store>) -> Self {
        let now = Instant::now();
        Self {
            charges: Charges::of(inner.is_remote()),
            inner,
            clock: Mutex::new(GateClock {
                tempo: None,
                booked: now,
                last_reply: now,
                waiting: 0,
                in_flight: 0,
                charged: 0.0,
                busy: Duration::ZERO,
                counted_until: now,
            }),
        }
    }

    /// Changes the tempo. A timetable that is behind goes on from now.
    pub fn set_tempo(&self, tempo: Option<Tempo>) {
        let mut clock = self.clock.lock();
        clock.count_time();
        (clock.tempo, clock.charged, clock.busy) = (tempo, 0.0, Duration::ZERO);
        clock.booked = clock.booked.max(Instant::now());
    }

    /// The timetable's own time.
    pub fn booked(&self) -> Instant {
        self.clock.lock().booked
    }

    /// The speed that the client and the store could have kept up since the tempo was set.
    pub fn capacity(&self) -> f64 {
        let mut clock = self.clock.lock();
        clock.count_time();
        clock.charged / clock.busy.as_secs_f64().max(1e-6)
    }

    /// Waits for the next tick, which is not before `due`. Returns how late it is.
    pub fn await_tick(&self, due: Option<Instant>) -> Duration {
        let mut clock = self.clock.lock();
        let Some(tempo) = clock.tempo else {
            return Duration::ZERO;
        };
        let furthest_back = Instant::now().checked_sub(tempo.most_behind);
        let earliest = [due, furthest_back].into_iter().flatten();
        clock.booked = earliest.fold(clock.booked + tempo.rest, Instant::max);
        let (time, rested) = (clock.booked, clock.last_reply + tempo.rest / 2);
        clock.book(tempo, self.charges.tick);
        drop(clock);
        // The store does not see this moment, only that of the probes.
        self.wait_until(time.max(rested), Duration::ZERO);
        time.elapsed()
    }

    fn wait_until(&self, time: Instant, spin: Duration) {
        self.clock.lock().count_time().waiting += 1;
        let left = time.saturating_duration_since(Instant::now());
        std::thread::sleep(left.saturating_sub(spin));
        while Instant::now() < time {
            std::hint::spin_loop();
        }
        self.clock.lock().count_time().waiting -= 1;
    }
}

/// A request that the store has not answered yet.
pub struct Passage<'a>(&'a Gate);

impl Drop for Passage<'_> {
    fn drop(&mut self) {
        let mut clock = self.0.clock.lock();
        clock.count_time().in_flight -= 1;
        clock.last_reply = Instant::now();
    }
}

impl Wrapper for Gate {
    type Pending<'a> = Passage<'a>;

    fn inner(&self) -> &dyn Store {
        &*self.inner
    }

    fn before(&self, call: Call<'_>) -> Result<Passage<'_>, StoreError> {
        let mut clock = self.clock.lock();
        if let Some(tempo) = clock.tempo {
            let (thinking, serving) = self.charges.split(&call);
            let ready = clock.last_reply + Duration::from_secs_f64(thinking / tempo.speed);
            let time = clock.book(tempo, thinking).max(ready);
            clock.book(tempo, serving);
            drop(clock);
            self.wait_until(time, if tempo.is_exact { SPIN } else { Duration::ZERO });
            clock = self.clock.lock();
        }
        clock.count_time().in_flight += 1;
        Ok(Passage(self))
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::store::{Delayed, MemoryStore};

    /// How long three empty puts take, if each is charged 20 ms and the store adds `delay`.
    fn three_puts(delay: u64) -> Duration {
        let store = Arc::new(MemoryStore::default());
        let gate = Gate::new(Arc::new(Delayed::new(store, Duration::from_millis(delay))));
        let start = Instant::now();
        gate.set_tempo(Some(Tempo {
            speed: 64.0 * KIB * 50.0,
            rest: Duration::ZERO,
            most_behind: Duration::MAX,
            is_exact: true,
        }));
        for name in ["data/a", "data/b", "data/c"] {
            gate.put(name, &[]).unwrap();
        }
        start.elapsed()
    }

    #[test]
    fn no_request_goes_out_before_its_time_or_right_after_a_late_reply() {
        assert!(three_puts(0) >= Duration::from_millis(3 * 20));
        assert!(three_puts(50) >= Duration::from_millis(3 * (20 + 50)));
    }
}
