use std::sync::Arc;

use super::*;
use crate::crypto::{Key, shuffle_with};
use crate::shuffle::{Phase, ShuffleBudget};
use crate::slots::{Messages, Session};
use crate::store::MemoryStore;

/// Items `0..entries`, each holding its own label.
struct Numbers {
    entries: u32,
    places: Vec<u32>,
}

impl Input for Numbers {
    fn read(&self, slots: &SlotStore, step: u32, steps: u32) -> SlotResult<Vec<Item>> {
        let item = |label: u32| slots.item(label.into(), &label.to_le_bytes());
        Ok(share(self.entries, step, steps).map(item).collect())
    }

    fn place(&self, label: Label) -> Option<u32> {
        self.places.get(label.number() as usize).copied()
    }
}

fn slot_store() -> SlotStore {
    let messages = Messages {
        per_object: 50,
        per_get: 30,
        threads: 2,
        in_flight: u32::MAX,
        parity: true,
    };
    let store = Arc::new(MemoryStore::default());
    SlotStore::new(store, &Key::random(), Session::starting_at(0), 4, messages)
}

#[test]
fn every_item_reaches_its_place_across_resumes() {
    let mut depths = Vec::new();
    for (entries, bucket, stash) in [(1, 9, 0), (777, 100, 0), (3000, 200, 90), (9001, 40, 40)] {
        let slots = slot_store();
        let budget = ShuffleBudget {
            bucket,
            stash,
            security: 64,
        };
        let shape = Shape::plan(entries, 1, entries * 3 / 2, budget).tiled(10);
        depths.push(shape.phases.len());
        let mut places: Vec<_> = (0..shape.slots()).collect();
        shuffle_with(shape.slots(), |one, other| places.swap(one, other));
        let mut peak = 0;
        let input = Numbers { entries, places };
        let (mut pass, mut waiting) = (Pass::new(&slots, shape.clone()), Vec::new());
        for done in 1..=shape.steps() {
            pass.step(&slots, &input, done - 1, &mut waiting).unwrap();
            peak = peak.max(slots.held());
            pass.release(done);
            if done % 7 == 0 {
                pass = Pass::resume(&slots, shape.clone(), pass.written(done), done);
            }
            slots
                .store
                .delete(&slots.take_trash(usize::MAX).names)
                .unwrap();
        }
        let output = pass.output().read(&slots, 0..shape.slots().into()).unwrap();
        assert_eq!(output.iter().flatten().count(), entries as usize);
        for label in 0..entries {
            let item = output[input.places[label as usize] as usize].as_ref();
            assert_eq!(item.unwrap().payload(), label.to_le_bytes());
        }
        let left = slots.store.list("data").unwrap().len();
        let stored = pass.output().grid.stored(shape.buckets);
        assert_eq!(
            (left, slots.held()),
            (stored.objects as usize, stored.slots)
        );
        assert_eq!(peak, shape.peak(stored.slots));
        assert!(shape.parts == 1 || peak < shape.scratch() + stored.slots);
    }
    assert!(
        depths[0] == 0 && depths[2] == 1 && depths[3] >= 2,
        "{depths:?}"
    );
}

#[test]
fn items_that_outlast_the_drain_are_an_overflow() {
    let slots = slot_store();
    let phase = Phase {
        fan_out: 2,
        steps: 2,
        drain: 0,
        batch: 6,
    };
    let pass = Pass::new(&slots, Shape::new(vec![phase], 20, 100));
    let input = Numbers {
        entries: 20,
        places: (0..20).collect(),
    };
    let mut stash = Vec::new();
    assert_eq!(pass.step(&slots, &input, 0, &mut stash), Ok(()));
    assert_eq!(stash.len(), 4);
    assert_eq!(
        pass.step(&slots, &input, 1, &mut stash),
        Err(Halt::Overflow)
    );
}
