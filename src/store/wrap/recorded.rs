//! Records what the store sees.

use std::io::Write;
use std::sync::Arc;
use std::time::Instant;

use parking_lot::Mutex;
use serde::{Deserialize, Serialize};

use super::forward::{Call, Wrapper};
use crate::store::{Range, Store, StoreError};

/// A part of an object.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
pub struct TracedRange {
    /// The object.
    pub name: String,
    /// The first byte.
    pub offset: u64,
    /// How many bytes.
    pub length: u64,
}

/// One call, as the store sees it but for the sealed bytes.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(tag = "op", rename_all = "lowercase")]
#[allow(
    missing_docs,
    reason = "each variant is the `Store` method of that name"
)]
pub enum Request {
    Put { name: String, size: u64 },
    Get { ranges: Vec<TracedRange> },
    List { folder: String },
    Delete { names: Vec<String> },
    Sync { names: Vec<String> },
}

impl Request {
    fn of(call: Call<'_>) -> Self {
        let span = |range: &Range<'_>| TracedRange {
            name: range.name.to_owned(),
            offset: range.offset,
            length: range.into.len() as u64,
        };
        match call {
            Call::Put(name, data) => Self::Put {
                name: name.to_owned(),
                size: data.len() as u64,
            },
            Call::Get(ranges) => Self::Get {
                ranges: ranges.iter().map(span).collect(),
            },
            Call::List(folder) => Self::List {
                folder: folder.to_owned(),
            },
            Call::Delete(names) => Self::Delete {
                names: names.to_vec(),
            },
            Call::Sync(names) => Self::Sync {
                names: names.to_vec(),
            },
        }
    }
}

/// A line of a trace file.
#[derive(Serialize)]
struct TraceLine {
    /// Seconds since the trace began.
    time: f64,
    #[serde(flatten)]
    request: Request,
}

enum Sink {
    Memory(Vec<Request>),
    Lines(Box<dyn Write + Send>, Instant),
    /// The trace could not be written. That is no reason to stop the volume.
    Broken,
}

/// A store that records each request before sending it, so failed ones are recorded too.
pub struct Recorded {
    inner: Arc<dyn Store>,
    sink: Mutex<Sink>,
}

impl Recorded {
    /// Keeps the requests in memory, for [`take`](Self::take).
    pub fn new(inner: Arc<dyn Store>) -> Self {
        let sink = Mutex::new(Sink::Memory(Vec::new()));
        Self { inner, sink }
    }

    /// Writes the requests as JSON Lines, each with one write, so that a killed process leaves
    /// all that it sent.
    pub fn json_lines(inner: Arc<dyn Store>, out: impl Write + Send + 'static) -> Self {
        let sink = Mutex::new(Sink::Lines(Box::new(out), Instant::now()));
        Self { inner, sink }
    }

    /// The requests kept in memory since the last call, in the order they were sent.
    pub fn take(&self) -> Vec<Request> {
        match &mut *self.sink.lock() {
            Sink::Memory(requests) => std::mem::take(requests),
            Sink::Lines(..) | Sink::Broken => Vec::new(),
        }
    }
}

impl Wrapper for Recorded {
    type Pending<'a> = ();

    fn inner(&self) -> &dyn Store {
        &*self.inner
    }

    fn before(&self, call: Call<'_>) -> Result<(), StoreError> {
        let request = Request::of(call);
        let mut sink = self.sink.lock();
        match &mut *sink {
            Sink::Memory(requests) => requests.push(request),
            Sink::Lines(out, start) => {
                let time = start.elapsed().as_secs_f64();
                if let Err(error) = write_line(out, &TraceLine { time, request }) {
                    log::warn!("the trace ends here, since it cannot be written: {error}");
                    *sink = Sink::Broken;
                }
            }
            Sink::Broken => {}
        }
        Ok(())
    }
}

fn write_line(out: &mut dyn Write, line: &TraceLine) -> std::io::Result<()> {
    let mut text = serde_json::to_vec(line)?;
    text.push(b'\n');
    out.write_all(&text)?;
    out.flush()
}
