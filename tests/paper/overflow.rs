//! Overflow, at levels of security so weak that it can be seen.

use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};

use melfs::Error;
use melfs::internals::crypto::Key;
use melfs::internals::shuffle::{Halt, Input, Load, Pass, Phase, Shape, share};
use melfs::internals::slots::{Item, Label, Messages, Session, SlotResult, SlotStore};
use melfs::internals::store::{MemoryStore, Request, Store};
use melfs::paper::Shuffle;
use melfs::paper::Variant::{Basic, Optimized};

use crate::shuffle::{order_of, random_order, shuffle, upload};
use crate::transcript::{recorded, transcript};

/// Items that come in the order of their keys, and go to these places.
struct Sorted(Vec<u32>);

impl Input for Sorted {
    fn read(&self, slots: &SlotStore, step: u32, steps: u32) -> SlotResult<Vec<Item>> {
        let keys = share(self.0.len() as u32, step, steps);
        Ok(keys.map(|key| slots.item(key.into(), &[])).collect())
    }

    fn place(&self, label: Label) -> Option<u32> {
        self.0.get(label.number() as usize).copied()
    }
}

/// The distribution phase of a single pass. Returns whether it overflowed.
fn overflows(store: Arc<dyn Store>, phase: Phase, stash: u32, order: Vec<u32>) -> bool {
    let messages = Messages {
        parity: false,
        per_object: u32::MAX,
        per_get: u32::MAX,
        threads: 1,
        in_flight: u32::MAX,
    };
    let slots = SlotStore::new(store, &Key::random(), Session::starting_at(0), 0, messages);
    let pass = Pass::new(&slots, Shape::new(vec![phase], order.len() as u32, stash));
    let (input, mut waiting) = (Sorted(order), Vec::new());
    let outcome =
        (0..phase.rows()).try_for_each(|row| pass.step(&slots, &input, row, &mut waiting));
    assert!(matches!(outcome, Ok(()) | Err(Halt::Overflow)));
    outcome.is_err()
}

fn load(n: u32, fan_out: u32, steps: u32) -> Load {
    Load {
        mean: f64::from(n) / f64::from(fan_out * steps),
        fan_out,
        steps,
        groups: 1,
    }
}

/// The leaky variant of the Shuffle-IND test: it leaves out the pass to a random order.
#[test]
fn a_single_pass_gives_its_permutation_away() {
    let phase = Phase::sized(load(1024, 32, 32), 0, -64.0 * 2f64.ln());
    let view = |order| {
        let store = recorded();
        overflows(store.clone(), phase, 0, order);
        transcript(&store)
    };
    assert!(view(random_order(1024, 1)) == view(random_order(1024, 2)));
    assert!(view(random_order(1024, 1)) != view((0..1024).collect()));
}

#[test]
fn overflow_is_rarer_than_its_bound() {
    const TRIALS: u64 = 1000;
    let n = 512;
    for (fan_out, steps, stash) in [(16, 16, 0), (4, 8, 0), (8, 16, 24), (2, 16, 8), (4, 8, 64)] {
        let load = load(n, fan_out, steps);
        let rate = |phase| {
            let store = || Arc::new(MemoryStore::default());
            let fails = |&seed: &u64| overflows(store(), phase, stash, random_order(n, seed));
            (0..TRIALS).filter(fails).count() as f64 / TRIALS as f64
        };
        let sized = Phase::sized(load, stash, 0.5f64.ln());
        let bound = load.ln_overflow(sized.batch, sized.drain, stash).exp();
        let observed = rate(sized);
        println!("{sized:?}, stash {stash}: bound {bound:.3}, observed {observed:.3}");
        assert!(observed < bound && bound <= 0.5);
        // The control: batches with no padding and no drain break that bound.
        let (batch, drain) = (load.mean as u32, 0);
        assert!(
            rate(Phase {
                batch,
                drain,
                ..sized
            }) > bound
        );
    }
}

/// A permutation that passes its check, and then sends the next `lies` items all to one place.
fn lying(order: &[u32], lies: usize) -> impl Fn(u32) -> u32 + Sync {
    let calls = AtomicUsize::new(0);
    move |key| match calls.fetch_add(1, Relaxed).checked_sub(order.len()) {
        Some(call) if call < lies => 0,
        _ => order[key as usize],
    }
}

#[test]
fn a_shuffle_starts_again_after_an_overflow() {
    let (n, order) = (2500, random_order(2500, 6));
    for variant in [Basic, Optimized] {
        let store = recorded();
        let mut array = upload(store.clone(), n, shuffle(variant, 2));
        store.take();
        assert_eq!(array.shuffle(lying(&order, 0)), Ok(1));
        let (sizes, objects) = (sizes_of_puts(&store.take()), store.list("data").unwrap());
        assert_eq!(array.shuffle(lying(&order, 50)), Ok(2));
        assert_eq!(sizes_of_puts(&store.take()), sizes, "no batch grows");
        assert_eq!(order_of(&array), order, "nothing is dropped");
        assert_eq!(store.list("data").unwrap().len(), objects.len());
    }
}

#[test]
fn endless_overflow_is_an_error_and_loses_nothing() {
    let weak = Shuffle {
        security: 12,
        ..shuffle(Basic, 2)
    };
    let (mut array, sorted) = (upload(recorded(), 256, weak), Vec::from_iter(0..256));
    let outcome = array.shuffle(lying(&sorted, usize::MAX));
    assert!(matches!(outcome, Err(Error::Other(_))), "{outcome:?}");
    assert_eq!(order_of(&array), sorted);
}

fn sizes_of_puts(requests: &[Request]) -> std::collections::BTreeSet<u64> {
    let size = |request: &Request| match request {
        Request::Put { size, .. } => Some(*size),
        _ => None,
    };
    requests.iter().filter_map(size).collect()
}
