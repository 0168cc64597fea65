//! Reduces a stretch of a trace to numbers: how much the store was asked for, and when.

use serde::Deserialize;

use crate::store::Request;

/// A line of a trace.
#[derive(Deserialize)]
pub struct TimedRequest {
    pub time: f64,
    #[serde(flatten)]
    pub request: Request,
}

/// How many of the features are counts. The rest are times, in microseconds.
pub const COUNTS: usize = 7;
/// The work on a file is over in about this many seconds, so those are looked at by themselves too.
const OPENING: f64 = 0.25;

#[derive(Clone, Copy, PartialEq)]
enum Verb {
    Get,
    Put,
    Sync,
    Other,
}

/// The requests between which gaps are measured.
const GAPS: [(Verb, Verb); 5] = [
    (Verb::Get, Verb::Get),
    (Verb::Get, Verb::Put),
    (Verb::Put, Verb::Put),
    (Verb::Put, Verb::Sync),
    (Verb::Sync, Verb::Put),
];

fn verb(line: &TimedRequest) -> Verb {
    match line.request {
        Request::Get { .. } => Verb::Get,
        Request::Put { .. } => Verb::Put,
        Request::Sync { .. } => Verb::Sync,
        Request::List { .. } | Request::Delete { .. } => Verb::Other,
    }
}

/// A store that knows the plan can count the `accesses`, so they are handed in.
pub fn features(trace: &[TimedRequest], accesses: u64) -> Vec<f64> {
    let start = trace.first().map_or(0.0, |line| line.time);
    let opening = &trace[..trace.partition_point(|line| line.time < start + OPENING)];
    let of = |wanted| trace.iter().filter(move |line| verb(line) == wanted);
    let since_start = |line: Option<&TimedRequest>| line.map_or(0.0, |l| (l.time - start) * 1e6);
    let mut features: Vec<_> = counts(trace, accesses).map(|count| count as f64).into();
    for wanted in [Verb::Get, Verb::Put, Verb::Sync] {
        features.extend([of(wanted).next(), of(wanted).next_back()].map(since_start));
    }
    for part in [trace, opening] {
        features.extend(GAPS.into_iter().flat_map(|verbs| gaps(part, verbs)));
    }
    features
}

fn counts(trace: &[TimedRequest], accesses: u64) -> [u64; COUNTS] {
    let (mut gets, mut ranges_read, mut read, mut puts, mut written) = (0, 0, 0, 0, 0);
    for line in trace {
        match &line.request {
            Request::Get { ranges } => {
                (gets, ranges_read) = (gets + 1, ranges_read + ranges.len() as u64);
                read += ranges.iter().map(|range| range.length).sum::<u64>();
            }
            Request::Put { size, .. } => (puts, written) = (puts + 1, written + size),
            _ => {}
        }
    }
    let requests = trace.len() as u64;
    [accesses, requests, gets, ranges_read, read, puts, written]
}

/// The shorter, the middle and the longest gap, and how much one differs from the next.
fn gaps(trace: &[TimedRequest], verbs: (Verb, Verb)) -> [f64; 5] {
    let pairs = trace.windows(2);
    let pairs = pairs.filter(|pair| (verb(&pair[0]), verb(&pair[1])) == verbs);
    let mut gaps: Vec<_> = pairs.map(|p| (p[1].time - p[0].time) * 1e6).collect();
    let mut jitter: Vec<_> = gaps.windows(2).map(|g| (g[1] - g[0]).abs()).collect();
    [
        quantile(&mut gaps, 0.1),
        quantile(&mut gaps, 0.5),
        quantile(&mut gaps, 1.0),
        quantile(&mut jitter, 0.5),
        quantile(&mut jitter, 0.9),
    ]
}

/// Zero if there are no values.
pub fn quantile(values: &mut [f64], share: f64) -> f64 {
    let Some(last) = values.len().checked_sub(1) else {
        return 0.0;
    };
    let place = (last as f64 * share).round() as usize;
    *values.select_nth_unstable_by(place, f64::total_cmp).1
}
