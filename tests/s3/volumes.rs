//! What an S3 server sees of a volume, with and without faults.

use std::collections::BTreeSet;
use std::io::Write;
use std::sync::Arc;
use std::thread::{self, ThreadId};

use hyper::Method;
use melfs::LayoutKind;
use melfs::internals::crypto::Key;
use melfs::internals::oram::{self, BlockVolume, Options, VolumeSettings};
use melfs::internals::store::{Counted, Counts, Recorded, Request, Store, TracedRange};
use melfs::{Block, Device};
use parking_lot::Mutex;

use crate::bucket::Bucket;
use crate::model::{self, Model};
use crate::objects::read;
use crate::proxy::{Action, Seen};

fn settings(layout: LayoutKind) -> VolumeSettings {
    let is_tiered = layout == LayoutKind::Tiered;
    VolumeSettings {
        size: if is_tiered { 2 << 20 } else { 4 << 20 },
        memory: if is_tiered { 4 << 20 } else { 2 << 20 },
        block_size: 4096,
        levels: is_tiered.then_some(3),
        layout,
        ..VolumeSettings::DEFAULT
    }
}

on_both_layouts!(
    faults_lose_nothing_and_repeat_a_probe_only_as_an_exact_retry,
    a_commit_survives_the_loss_of_every_first_reply_to_a_put,
    the_client_counts_the_requests_that_the_server_sees,
);

fn open(store: &Arc<impl Store + 'static>, key: &Key) -> BlockVolume {
    BlockVolume::open(store.clone(), key, Options::default()).unwrap()
}

/// The ranges that the volume asked for, each with the thread that asked, and the thread of each call.
#[derive(Clone, Default)]
struct Asked {
    ranges: Arc<Mutex<Vec<(TracedRange, ThreadId)>>>,
    calls: Arc<Mutex<Vec<ThreadId>>>,
}

impl Write for Asked {
    fn write(&mut self, line: &[u8]) -> std::io::Result<usize> {
        if let Request::Get { ranges } = serde_json::from_slice(line)? {
            self.calls.lock().push(thread::current().id());
            self.ranges.lock().extend(
                ranges
                    .into_iter()
                    .map(|span| (span, thread::current().id())),
            );
        }
        Ok(line.len())
    }

    fn flush(&mut self) -> std::io::Result<()> {
        Ok(())
    }
}

impl Asked {
    fn calls_of_this_thread(&self) -> usize {
        let own = thread::current().id();
        self.calls.lock().iter().filter(|&&id| id == own).count()
    }

    /// The ranges that `accesses` asks for itself. Rebuilds have other threads, so these are probes.
    fn probes_of(&self, accesses: impl FnOnce()) -> Vec<TracedRange> {
        let start = self.ranges.lock().len();
        accesses();
        let asked = self.ranges.lock();
        let own = asked[start..]
            .iter()
            .filter(|(_, asker)| *asker == thread::current().id());
        own.map(|(span, _)| span.clone()).collect()
    }

    /// Whether the server saw just these ranges: each once, and once more for each spoiled attempt.
    fn explains(&self, log: &[(Seen, Action)]) -> bool {
        let puts = log.iter().filter(|(seen, _)| seen.method == Method::PUT);
        let read_backs: BTreeSet<_> = puts
            .map(|(put, _)| span(put, 0, put.body_length as u64 + 1))
            .collect();
        let gets = log.iter().filter_map(|(seen, action)| {
            let span = span(seen, seen.range?.0, seen.range?.1);
            (!read_backs.contains(&span)).then_some((span, matches!(action, Action::Pass)))
        });
        let (mut answered, spoiled): (Vec<_>, Vec<_>) = gets.partition(|(_, passed)| *passed);
        let mut asked: Vec<_> = self
            .ranges
            .lock()
            .iter()
            .map(|(span, _)| span.clone())
            .collect();
        asked.sort();
        answered.sort();
        answered.iter().map(|(span, _)| span).eq(&asked)
            && spoiled
                .iter()
                .all(|(span, _)| asked.binary_search(span).is_ok())
    }
}

fn span(seen: &Seen, offset: u64, length: u64) -> TracedRange {
    let parts: Vec<_> = seen.target.rsplit('/').collect();
    TracedRange {
        name: format!("{}/{}", parts[1], parts[0]),
        offset,
        length,
    }
}

fn has_repeat(probes: &[TracedRange]) -> bool {
    BTreeSet::from_iter(probes).len() < probes.len()
}

fn faults_lose_nothing_and_repeat_a_probe_only_as_an_exact_retry(layout: LayoutKind) {
    let (bucket, key, asked) = (Bucket::new(), Key::random(), Asked::default());
    let store = Arc::new(Recorded::json_lines(
        Arc::new(bucket.store()),
        asked.clone(),
    ));
    bucket.proxy.spoil_one_in(8, 2);
    oram::create(&*store, &key, &settings(layout)).unwrap();
    let (mut model, mut probes) = (Model::new(1), Vec::new());
    let cycle = oram::forecast(&settings(layout), true)
        .unwrap()
        .cycle_accesses as usize;
    for round in 0..5 {
        let volume = open(&store, &key);
        probes.extend(asked.probes_of(|| match round {
            4 => model.verify(&volume),
            _ => model.run(&volume, cycle / 2),
        }));
        volume.close().unwrap();
    }

    let mut log = bucket.proxy.take_log();
    assert!(probes.len() > 2 * cycle && !has_repeat(&probes));
    assert!(asked.explains(&log));
    let struck = |method, fault: &Action| {
        let is_fault = |action| std::mem::discriminant(action) == std::mem::discriminant(fault);
        log.iter()
            .any(|(seen, action)| seen.method == method && is_fault(action))
    };
    assert!(
        Action::PASSING
            .iter()
            .all(|fault| struck(Method::GET, fault))
    );

    // A volume that probes a slot again is caught, and so is a retry that resumes a cut body.
    let TracedRange {
        name,
        offset,
        length,
    } = probes[0].clone();
    probes.extend(asked.probes_of(|| drop(read(&*store, &name, offset, length as usize))));
    assert!(has_repeat(&probes));
    asked.ranges.lock().pop();
    let is_cut = |(seen, action): &&mut (Seen, Action)| {
        matches!(action, Action::CutBody) && seen.range.is_some()
    };
    log.iter_mut()
        .find(is_cut)
        .unwrap()
        .0
        .range
        .as_mut()
        .unwrap()
        .0 += 1;
    assert!(!asked.explains(&log));
}

fn a_commit_survives_the_loss_of_every_first_reply_to_a_put(layout: LayoutKind) {
    let (bucket, key) = (Bucket::new(), Key::random());
    let store = Arc::new(bucket.store());
    let mut known = BTreeSet::new();
    bucket.proxy.set_rule(move |seen| match seen.method {
        Method::PUT if known.insert(seen.target.clone()) => Action::LoseReply,
        _ => Action::Pass,
    });
    oram::create(&*store, &key, &settings(layout)).unwrap();
    model::check(2, 2, 150, open(&store, &key), |volume| {
        volume.close().unwrap();
        open(&store, &key)
    });
}

/// The benchmark and `status` count calls on the client.
fn the_client_counts_the_requests_that_the_server_sees(layout: LayoutKind) {
    let (bucket, key) = (Bucket::new(), Key::random());
    let store = Arc::new(Counted::new(Arc::new(bucket.store())));
    oram::create(&*store, &key, &settings(layout)).unwrap();
    let volume = open(&store, &key);
    Model::new(3).run(&volume, 1000);
    volume.close().unwrap();

    let counted = store.counts();
    let mut served = Counts {
        get_calls: counted.get_calls,
        syncs: counted.syncs,
        ..Counts::default()
    };
    for seen in bucket.proxy.take_seen() {
        match (seen.method, seen.range) {
            (Method::GET, Some((_, length))) => {
                served.gets += 1;
                served.bytes_read += length;
            }
            (Method::GET, None) => served.lists += 1,
            (Method::PUT, _) => {
                served.puts += 1;
                served.bytes_written += seen.body_length as u64;
            }
            _ => served.deletes += 1,
        }
    }
    assert_eq!(counted, served);
    assert!(served.gets > 500 && served.deletes > 0);
}

#[test]
fn a_cold_read_of_a_tiered_volume_is_one_round_trip() {
    let (bucket, key) = (Bucket::new(), Key::random());
    let store = Arc::new(Counted::new(Arc::new(bucket.store())));
    oram::create(&*store, &key, &settings(LayoutKind::Tiered)).unwrap();
    let options = Options {
        lockstep: true,
        ..Options::default()
    };
    let volume = BlockVolume::open(store.clone(), &key, options).unwrap();
    let mut model = Model::new(4);
    let is_at_rest =
        |status: oram::VolumeStatus| status.tables.len() > 1 && status.rebuilds.is_empty();
    while !is_at_rest(volume.status()) {
        model.run(&volume, 1);
    }
    let (before, tables) = (store.counts(), volume.status().tables.len());
    bucket.proxy.always(Action::gather(tables));
    let mut data = [0; 4096];
    volume.read(Block(7), &mut data).unwrap();
    let cost = store.counts() - before;
    assert!(model.holds(7, &data));
    assert_eq!(
        (cost.get_calls, cost.gets, cost.puts),
        (1, tables as u64, 0)
    );
}

#[test]
fn a_cold_read_of_a_rolling_volume_is_one_round_trip() {
    let (bucket, key, asked) = (Bucket::new(), Key::random(), Asked::default());
    let store = Arc::new(Recorded::json_lines(
        Arc::new(bucket.store()),
        asked.clone(),
    ));
    oram::create(&*store, &key, &settings(LayoutKind::Rolling)).unwrap();
    let (volume, mut model) = (open(&store, &key), Model::new(4));
    while volume.status().tables.iter().all(|level| level.count == 0) {
        model.run(&volume, 50);
    }
    model.run(&volume, 400);
    let mut data = [0; 4096];
    let before = asked.calls_of_this_thread();
    volume.read(Block(7), &mut data).unwrap();
    assert!(model.holds(7, &data));
    assert_eq!(asked.calls_of_this_thread() - before, 1);
}
