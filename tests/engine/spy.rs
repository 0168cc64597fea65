//! A store that notes each request, tells probes from other reads, and can interfere.

use std::cell::Cell;
use std::collections::HashMap;
use std::sync::Arc;

use melfs::internals::store::{Lease, Listed, Range, Request, Store, StoreError, TracedRange};
use parking_lot::Mutex;

use crate::outline::span_of;

#[derive(Clone, Debug)]
pub struct Seen {
    pub request: Request,
    /// For probes, the number of their first access.
    pub access: Option<u64>,
    /// Whether it is a put of the XOR of the objects just before it in its span.
    pub is_parity: bool,
}

pub type Trace = Arc<Mutex<Vec<Seen>>>;
/// The ranges that the store was told to expect.
pub type Announced = Arc<Mutex<Vec<TracedRange>>>;
/// Runs before each request. An error takes the request's place.
pub type Hook = Arc<dyn Fn(&Request) -> Result<(), StoreError> + Send + Sync>;

pub struct Spy {
    pub inner: Arc<dyn Store>,
    pub trace: Trace,
    pub announced: Announced,
    pub hook: Option<Hook>,
    pub remote: bool,
    pub free: Option<u64>,
    /// For each span, the XOR of the first bytes of the objects put since its last parity.
    pub sums: Mutex<HashMap<String, u128>>,
}

thread_local! {
    /// What the engine has announced of this thread's next request.
    static PROBING: Cell<Option<u64>> = const { Cell::new(None) };
}

struct Listener;

impl log::Log for Listener {
    fn enabled(&self, metadata: &log::Metadata<'_>) -> bool {
        metadata.target() == "melfs::probes"
    }

    fn log(&self, record: &log::Record<'_>) {
        if self.enabled(record.metadata()) {
            PROBING.set(Some(record.args().to_string().parse().unwrap()));
        }
    }

    fn flush(&self) {}
}

/// Starts to listen for the engine's announcements of probes.
pub fn listen() {
    let _ = log::set_logger(&Listener);
    log::set_max_level(log::LevelFilter::Trace);
}

impl Spy {
    fn see(&self, request: Request) -> Result<&dyn Store, StoreError> {
        self.note(request, false)
    }

    fn note(&self, request: Request, is_parity: bool) -> Result<&dyn Store, StoreError> {
        let access = PROBING.take();
        let outcome = self.hook.as_ref().map_or(Ok(()), |hook| hook(&request));
        self.trace.lock().push(Seen {
            request,
            access,
            is_parity,
        });
        outcome.map(|()| &*self.inner)
    }
}

impl Store for Spy {
    fn put(&self, name: &str, data: &[u8]) -> Result<(), StoreError> {
        let request = Request::Put {
            name: name.into(),
            size: data.len() as u64,
        };
        let is_parity = {
            let mut sums = self.sums.lock();
            let sum = sums.entry(span_of(name).into()).or_default();
            *sum ^= data
                .first_chunk()
                .map_or(1, |first| u128::from_le_bytes(*first));
            *sum == 0
        };
        self.note(request, is_parity)?.put(name, data)
    }

    fn get(&self, ranges: &mut [Range<'_>]) -> Result<(), StoreError> {
        let span = |range: &Range<'_>| TracedRange {
            name: range.name.into(),
            offset: range.offset,
            length: range.into.len() as u64,
        };
        let spans = ranges.iter().map(span).collect();
        self.see(Request::Get { ranges: spans })?.get(ranges)
    }

    fn will_get(&self, name: &str, offset: u64, length: usize) {
        self.announced.lock().push(TracedRange {
            name: name.into(),
            offset,
            length: length as u64,
        });
    }

    fn list(&self, folder: &str) -> Result<Vec<Listed>, StoreError> {
        let request = Request::List {
            folder: folder.into(),
        };
        self.see(request)?.list(folder)
    }

    fn delete(&self, names: &[String]) -> Result<(), StoreError> {
        let request = Request::Delete {
            names: names.into(),
        };
        self.see(request)?.delete(names)
    }

    fn sync(&self, names: &[String]) -> Result<(), StoreError> {
        let request = Request::Sync {
            names: names.into(),
        };
        self.see(request)?.sync(names)
    }

    /// Like a directory or like S3. No test has two writers on a local store.
    fn lock(&self, _exclusive: bool) -> Result<Option<Lease>, StoreError> {
        Ok((!self.remote).then(|| Box::new(()) as Lease))
    }

    fn free_space(&self) -> Option<u64> {
        self.free
    }

    fn is_remote(&self) -> bool {
        self.remote
    }
}
