//! The storage schemes: results, costs, and what the store learns.

use std::collections::{HashMap, HashSet};
use std::sync::Arc;

use melfs::internals::store::{MemoryStore, Request, Store, TracedRange};
use melfs::paper::{Scheme, Storage};
use melfs::{Access, Block, Device, Error};

use crate::meter::storage_cost;
use crate::model;
use crate::transcript::{is_counted, recorded, renamed};

/// Amortized, then deamortized. A lower security keeps the hash buckets, and the tests, small.
fn schemes(c: u32, wide_messages: bool) -> [Scheme; 2] {
    [false, true].map(|deamortized| Scheme {
        c,
        deamortized,
        wide_messages,
        security: 30,
    })
}

#[test]
fn each_scheme_is_a_device() {
    let square_root = [1, 2, 3, 17, 256].map(|blocks| (2, blocks, false));
    let hierarchies = [
        (3, 8, false),
        (3, 100, false),
        (3, 130, true),
        (4, 81, true),
        (5, 32, false),
    ];
    for (c, blocks, wide) in square_root.into_iter().chain(hierarchies) {
        for scheme in schemes(c, wide) {
            let store = Arc::new(MemoryStore::default());
            let storage = Storage::create(store.clone(), blocks, 16, scheme).unwrap();
            drop(model::check(blocks, 2, 200, storage, |storage| storage));
            assert_eq!(store.list("data"), Ok(Vec::new()));
        }
    }
}

#[test]
fn an_access_takes_c_plus_one_requests() {
    for (m, c) in [(16u64, 2), (5, 3), (3, 4), (3, 5)] {
        let store = recorded();
        let storage = Storage::create(store.clone(), m.pow(c), 1, schemes(c, true)[0]).unwrap();
        for access in 1..=2 * m.pow(c - 1) {
            store.take();
            storage.write(Block(access % 7), &[1]).unwrap();
            let requests = store.take().into_iter().filter(is_counted).count() as u32;
            match access % m {
                0 => assert!(requests > c + 1),
                _ => assert_eq!(requests, c + 1),
            }
        }
    }
}

#[test]
fn square_root_storage_has_constant_overhead() {
    for m in [16, 49, 144] {
        let [amortized, deamortized] = schemes(2, false).map(|s| storage_cost(m * m, s, 2 * m));
        assert!(amortized.worst_access > 6 * m, "{amortized:?}");
        assert!(deamortized.worst_access <= 3 + 10, "{deamortized:?}");
        for cost in [amortized, deamortized] {
            assert!(cost.requests <= (3 + 9) * 2 * m, "{m} {cost:?}");
            assert!(cost.message <= 8 * m, "{m} {cost:?}");
            assert!(cost.private <= 30 * m, "{m} {cost:?}");
            assert!(cost.stored <= 20 * m * m, "{m} {cost:?}");
        }
    }
}

#[test]
fn a_deamortized_hierarchy_does_the_same_work_evenly() {
    for wide in [false, true] {
        let [amortized, even] = schemes(3, wide).map(|scheme| storage_cost(512, scheme, 64));
        assert_eq!(amortized.requests, even.requests);
        // Each of the two levels may round its share up by a step of two requests.
        assert!(even.worst_access <= even.requests / 64 + 4, "{even:?}");
        assert!(amortized.worst_access > 5 * even.worst_access);
    }
}

#[test]
fn a_hierarchy_keeps_within_the_papers_bounds() {
    for (m, wide) in [(16u64, false), (16, true), (25, true)] {
        let cost = storage_cost(m.pow(3), schemes(3, wide)[1], m * m);
        let log_n = u64::from(m.pow(3).ilog2());
        let (unit, overhead) = if wide { (m * log_n, 6) } else { (m, 6 * log_n) };
        assert!(cost.message <= 10 * unit, "{m} {cost:?}");
        assert!(cost.private <= 30 * unit, "{m} {cost:?}");
        assert!(cost.worst_access <= 3 * overhead, "{m} {cost:?}");
    }
}

const BLOCKS: u64 = 216;
const ACCESSES: u64 = 216;

/// What the store sees of a run.
struct View {
    /// Every request, with the position of each probe blanked.
    requests: Vec<Request>,
    /// The places that were probed, by the number of their table and its level.
    probes: HashMap<(String, u32), Vec<TracedRange>>,
}

fn view(scheme: Scheme, leaky: bool, access: impl Fn(&Storage, u64)) -> View {
    let store = recorded();
    let storage = Storage::create(store.clone(), BLOCKS, 1, scheme).unwrap();
    if leaky {
        storage.make_leaky();
    }
    let (mut all, mut starts) = (store.take(), Vec::new());
    for time in 0..ACCESSES {
        starts.push(all.len());
        access(&storage, time);
        all.extend(store.take());
    }
    let (mut requests, mut probes) = (renamed(all), HashMap::new());
    for start in starts {
        assert!(matches!(
            requests[start + scheme.c as usize],
            Request::Put { .. }
        ));
        for level in 1..scheme.c {
            let Request::Get { ranges } = &mut requests[start + level as usize] else {
                panic!("an access probes each level");
            };
            // The first level's probe also reads the cache that is being merged into it, whole.
            let whole = usize::from(level == 1 && scheme.deamortized);
            for range in &mut ranges[whole..] {
                let table = range.name.split('-').next().unwrap().to_owned();
                let seen: &mut Vec<_> = probes.entry((table.clone(), level)).or_default();
                seen.push(range.clone());
                (range.name, range.offset) = (table, 0);
            }
        }
    }
    View { requests, probes }
}

impl View {
    /// The share of probes that go where the probe of the access before went, in the same table.
    fn repeat_rate(&self, level: u32) -> f64 {
        let tables = self.probes.iter().filter(|((_, at), _)| *at == level);
        let pairs = tables.flat_map(|(_, probes)| probes.windows(2));
        let repeats = Vec::from_iter(pairs.map(|pair| pair[0] == pair[1]));
        repeats.iter().filter(|&&same| same).count() as f64 / repeats.len() as f64
    }

    /// Whether any slot of a permuted table was probed twice. Its probes are the shortest.
    fn repeats_a_slot(&self) -> bool {
        let probes = || self.probes.values().flatten();
        let slot = probes().map(|range| range.length).min();
        let mut seen = HashSet::new();
        !probes()
            .filter(|range| Some(range.length) == slot)
            .all(|range| seen.insert(range))
    }
}

#[test]
fn the_store_cannot_tell_workloads_apart() {
    let hot = |storage: &Storage, _| storage.read(Block(9), &mut [0]).unwrap();
    let sweep = |storage: &Storage, time| storage.write(Block(time), &[1]).unwrap();
    let cycle = |storage: &Storage, time| storage.write(Block(time % 19), &[1]).unwrap();
    let idle = |storage: &Storage, _| storage.access(&mut [Access::Dummy]).unwrap();
    for scheme in [2, 3, 4].into_iter().flat_map(|c| schemes(c, true)) {
        let views = [
            view(scheme, false, hot),
            view(scheme, false, sweep),
            view(scheme, false, cycle),
            view(scheme, false, idle),
        ];
        for view in &views {
            assert!(view.requests == views[0].requests, "{scheme:?}");
            assert!(!view.repeats_a_slot(), "{scheme:?}");
            // A hash level has at least 16 buckets.
            assert!((1..scheme.c).all(|level| view.repeat_rate(level) < 0.2));
        }
        let leaky = view(scheme, true, hot);
        assert!(leaky.repeats_a_slot());
        assert!((1..scheme.c).all(|level| leaky.repeat_rate(level) > 0.5));
    }
}

#[test]
fn damage_stops_the_storage() {
    let store = recorded();
    let storage = Storage::create(store.clone(), 64, 1, Scheme::default()).unwrap();
    storage.write(Block(1), &[7]).unwrap();
    for object in store.list("data").unwrap() {
        store.delete(std::slice::from_ref(&object.name)).unwrap();
        store
            .put(&object.name, &vec![0; object.size as usize])
            .unwrap();
    }
    let error = storage.read(Block(1), &mut [0]).unwrap_err();
    assert!(matches!(error, Error::Damaged(_)), "{error}");
    store.take();
    assert_eq!(storage.read(Block(1), &mut [0]), Err(error.clone()));
    assert_eq!(storage.commit(), Err(error));
    assert_eq!(store.take(), []);
}

#[test]
fn a_scheme_that_cannot_work_is_refused() {
    for (blocks, c) in [
        (0, 2),
        (u64::MAX, 2),
        (9, 1),
        (7, 3),
        (99, u32::MAX),
        (1 << 24, 23),
    ] {
        let outcome = Storage::create(recorded(), blocks, 1, schemes(c, false)[0]);
        assert!(matches!(outcome, Err(Error::Invalid(_))), "{blocks} {c}");
    }
}
