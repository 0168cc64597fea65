//! The shuffles: results, costs, and what the store learns.

use std::sync::Arc;

use melfs::Error;
use melfs::internals::store::{Fault, Faulty, MemoryStore, Request, Store};
use melfs::paper::Variant::{Basic, Optimized};
use melfs::paper::{SealedArray, Shuffle, Variant};
use rand::SeedableRng;
use rand::rngs::StdRng;
use rand::seq::SliceRandom;

use crate::meter::shuffle_cost;
use crate::transcript::{recorded, transcript};

pub fn shuffle(variant: Variant, c: u32) -> Shuffle {
    Shuffle {
        variant,
        c,
        ..Shuffle::default()
    }
}

pub fn each_shuffle() -> impl Iterator<Item = Shuffle> {
    let both = |c| [shuffle(Basic, c), shuffle(Optimized, c)];
    [2, 3, 4].into_iter().flat_map(both)
}

pub fn random_order(n: u32, seed: u64) -> Vec<u32> {
    let mut order: Vec<u32> = (0..n).collect();
    order.shuffle(&mut StdRng::seed_from_u64(seed));
    order
}

/// Items that each hold their key.
pub fn upload(store: Arc<dyn Store>, n: u32, shuffle: Shuffle) -> SealedArray {
    let fill = |key: u32, item: &mut [u8]| item.copy_from_slice(&key.to_le_bytes());
    SealedArray::upload(store, n, 4, shuffle, fill).unwrap()
}

/// The position of each key.
pub fn order_of(array: &SealedArray) -> Vec<u32> {
    let mut keys = Vec::new();
    let visit = |key: u32, item: &[u8]| {
        assert_eq!(item, key.to_le_bytes());
        keys.push(key);
    };
    array.scan(visit).unwrap();
    let mut order = vec![u32::MAX; keys.len()];
    for (position, key) in (0..).zip(keys) {
        order[key as usize] = position;
    }
    order
}

#[test]
fn any_number_of_items_takes_any_order() {
    let deep = [5, 9, 1000].map(|c| [shuffle(Basic, c), shuffle(Optimized, c)]);
    for shuffle in each_shuffle().chain(deep.into_iter().flatten()) {
        for n in (1..=18).chain([80, 81, 82, 257]) {
            let store = Arc::new(MemoryStore::default());
            let mut array = upload(store.clone(), n, shuffle);
            let (identity, reversed) = ((0..n).collect(), (0..n).rev().collect());
            for order in [identity, reversed, random_order(n, n.into())] {
                assert_eq!(array.shuffle(|key| order[key as usize]), Ok(1));
                assert_eq!(order_of(&array), order, "{n} items, {shuffle:?}");
            }
            drop(array);
            assert_eq!(store.list("data"), Ok(Vec::new()));
        }
    }
}

#[test]
fn requests_are_the_papers_at_perfect_powers() {
    let requests = |n, variant, c| shuffle_cost(n, shuffle(variant, c)).requests;
    for (n, sqrt_n) in [(16, 4), (256, 16), (1296, 36), (4096, 64)] {
        assert_eq!(requests(n, Basic, 2), 8 * sqrt_n);
        assert_eq!(requests(n, Optimized, 2), 12 * sqrt_n);
    }
    // Two passes, in which each phase reads and writes each of the n / m buckets once.
    for (m, c) in [(4u32, 3), (9, 3), (4, 4), (4, 5)] {
        let (n, c64) = (m.pow(c), u64::from(c));
        let phase = 4 * u64::from(n / m);
        assert_eq!(requests(n, Basic, c), (2 * c64 - 2) * phase);
        assert_eq!(requests(n, Optimized, c), (2 * c64 - 1) * phase);
    }
}

#[test]
fn the_basic_shuffle_keeps_within_the_papers_padding() {
    for (m, c) in [(64u32, 2), (128, 2), (16, 3), (25, 3), (11, 4)] {
        let n = m.pow(c);
        let padding = (std::f64::consts::E * f64::from(n).log2()) as u64;
        let cost = shuffle_cost(n, shuffle(Basic, c));
        assert!(cost.message <= u64::from(m) * padding, "{m} {c} {cost:?}");
        assert!(cost.private <= 3 * cost.message, "{m} {c} {cost:?}");
        assert!(cost.stored <= u64::from(n) * padding * 3 / 2, "{cost:?}");
    }
}

#[test]
fn the_optimized_shuffle_pads_by_a_constant() {
    for (m, c) in [(16u32, 2), (64, 2), (144, 2), (16, 3), (25, 3)] {
        let n = m.pow(c);
        let cost = shuffle_cost(n, shuffle(Optimized, c));
        assert!(cost.message <= 10 * u64::from(m), "{m} {c} {cost:?}");
        assert!(cost.private <= 30 * u64::from(m), "{m} {c} {cost:?}");
        assert!(cost.stored <= 22 * u64::from(n), "{m} {c} {cost:?}");
    }
}

/// One side of the Shuffle-IND game: these contents, in the order `from`, go to the order `to`.
fn view(shuffle: Shuffle, content: u8, from: &[u32], to: &[u32]) -> Vec<Request> {
    let (store, n) = (recorded(), from.len() as u32);
    let fill = |key: u32, item: &mut [u8]| item.fill(content & key as u8);
    let mut array = SealedArray::upload(store.clone(), n, 4, shuffle, fill).unwrap();
    array.shuffle(|key| from[key as usize]).unwrap();
    store.take();
    array.shuffle(|key| to[key as usize]).unwrap();
    transcript(&store)
}

#[test]
fn the_transcript_shows_neither_contents_nor_orders() {
    for shuffle in each_shuffle() {
        for n in [700, 1024] {
            let (sorted, random) = (Vec::from_iter(0..n), random_order(n, 1));
            let one = view(shuffle, 0, &sorted, &sorted);
            assert!(one.len() > 200);
            assert!(one == view(shuffle, 0xff, &sorted, &random));
            assert!(one == view(shuffle, 0x0f, &random, &random_order(n, 2)));
        }
    }
}

#[test]
fn threads_change_only_the_order_of_requests() {
    for shuffle in each_shuffle() {
        let order = random_order(1000, 3);
        let [alone, together] = [1, 5].map(|threads| {
            let store = recorded();
            let mut array = upload(store.clone(), 1000, Shuffle { threads, ..shuffle });
            array.shuffle(|key| order[key as usize]).unwrap();
            assert_eq!(order_of(&array), order);
            let mut requests = Vec::from_iter(transcript(&store).iter().map(|r| format!("{r:?}")));
            requests.sort();
            requests
        });
        assert!(alone == together, "{shuffle:?}");
    }
}

#[test]
fn the_parallel_shuffle_uses_its_threads() {
    let threads = 3;
    let shuffle = Shuffle {
        threads,
        ..Shuffle::default()
    };
    let mut array = upload(Arc::new(MemoryStore::default()), 81, shuffle);
    // Each thread that comes to the second pass waits there for the others.
    let (seen, changed) = (
        parking_lot::Mutex::new(Vec::new()),
        parking_lot::Condvar::new(),
    );
    let checked = std::sync::atomic::AtomicU32::new(0);
    let place = |key| {
        if checked.fetch_add(1, std::sync::atomic::Ordering::Relaxed) >= 81 {
            let (mut seen, me) = (seen.lock(), std::thread::current().id());
            if !seen.contains(&me) {
                seen.push(me);
                changed.notify_all();
            }
            let patience = std::time::Duration::from_secs(60);
            let wait = changed.wait_while_for(&mut seen, |seen| seen.len() < 3, patience);
            assert!(!wait.timed_out());
        }
        key
    };
    assert_eq!(array.shuffle(place), Ok(1));
}

#[test]
fn what_is_no_permutation_is_refused_unseen() {
    let store = recorded();
    let mut array = upload(store.clone(), 50, Shuffle::default());
    store.take();
    let same_sum = |key| if key < 3 { 1 } else { key };
    let wrong: [fn(u32) -> u32; 4] = [|_| 0, |key| key + 1, |key| key.max(1), same_sum];
    for place in wrong {
        assert!(matches!(array.shuffle(place), Err(Error::Invalid(_))));
    }
    assert_eq!(store.take(), []);
}

#[test]
fn sizes_out_of_range_are_refused() {
    let good = Shuffle::default();
    let upload = |n, size, shuffle| SealedArray::upload(recorded(), n, size, shuffle, |_, _| {});
    let (c, security, threads) = (1, 0, 0);
    for outcome in [
        upload(0, 1, good),
        upload(u32::MAX, 1, good),
        upload(1, 0, good),
        upload(1, usize::MAX, good),
        upload(1, 1, Shuffle { c, ..good }),
        upload(1, 1, Shuffle { security, ..good }),
        upload(1, 1, Shuffle { threads, ..good }),
    ] {
        assert!(matches!(outcome, Err(Error::Invalid(_))));
    }
}

#[test]
fn a_failed_request_leaves_the_array_whole() {
    let (n, order) = (20, random_order(20, 4));
    let never = Arc::new(Faulty::new(recorded(), u64::MAX, Fault::Refused));
    let mut array = upload(never.clone(), n, Shuffle::default());
    let first = never.operations();
    array.shuffle(|key| key).unwrap();
    for nth in first + 1..never.operations() {
        let store = Arc::new(Faulty::new(recorded(), nth, Fault::ReplyLost));
        let mut array = upload(store.clone(), n, Shuffle::default());
        let outcome = array.shuffle(|key| order[key as usize]);
        assert!(matches!(outcome, Err(Error::Unreachable(_))), "{outcome:?}");
        assert!([&order, &(0..n).collect()].contains(&&order_of(&array)));
        assert_eq!(array.shuffle(|key| order[key as usize]), Ok(1));
        assert_eq!(order_of(&array), order);
    }
}
