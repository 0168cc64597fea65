//! Manifests and journals.

use std::sync::Arc;

use super::input::{FuzzInput, slots};
use crate::oram::persist::{Journal, Pins};
use crate::oram::sizing::Room;
use crate::oram::tables::{BlockId, BlockSet, Manifest, word_lists};
use crate::slots::{Label, Stripe};
use crate::store::{MemoryStore, Range, Store};

/// Stores the words that the input describes, and reads them as a manifest.
pub fn manifest(bytes: &[u8]) -> bool {
    let mut input = FuzzInput(bytes);
    let (entries, size) = (u64::from(input.byte() % 8), u64::from(input.byte() % 8) + 8);
    let usual = (0..entries).map(|block| block * 3).chain((0..size).rev());
    let written: Vec<_> = usual.map(|word| input.number(word) as u32).collect();
    let [entries, size] = [entries, size].map(|usual| input.number(usual) as u32);
    let capacity = input.number(64) as u16;

    let slots = slots(Arc::new(MemoryStore::default()), 16);
    let array = word_lists::write(&slots, written.len() as u64, written.into_iter()).unwrap();
    let parse = |words: &mut dyn Iterator<Item = u32>| {
        Manifest::parse(
            words,
            Room::for_accesses(0..entries.into()),
            size,
            capacity.into(),
        )
    };
    let Ok(mut manifest) = word_lists::read(&slots, &array, parse) else {
        return false;
    };
    assert_eq!(
        (0..).map_while(|nth| manifest.dummy(nth)).count() as u32,
        size - entries
    );
    assert!(parse(&mut manifest.words()).is_some_and(|again| again.words().eq(manifest.words())));
    let stale = manifest.listed().map(|(block, _)| block).step_by(2);
    let stale: BlockSet = stale.collect();
    manifest.forget(|block| stale.contains(block));
    for (block, slot) in manifest.listed() {
        assert!(!stale.contains(block) && block.0 < capacity.into());
        assert!(manifest.find(block) == Some(slot) && slot.0 < size);
    }
    true
}

/// Stores a journal whose slots, record and sealed bytes the input may each have changed.
pub fn journal(bytes: &[u8]) -> bool {
    let mut input = FuzzInput(bytes);
    let slots = slots(Arc::new(MemoryStore::default()), 16);
    let (mut journal, mut blocks) = (Journal::starting_at(0), Vec::new());
    for _ in 0..input.byte() % 4 {
        let mut entries = Vec::new();
        for _ in 0..input.byte() % 8 {
            let block = input.byte().checked_sub(64).map(|b| BlockId(b.into()));
            entries.push(block.map(|block| slots.item(Label(input.number(block.label().0)), &[])));
            let listed = input.number(BlockId::to_word(block).into());
            blocks.push(BlockId::from_word(listed as u32));
        }
        journal.append(&slots, entries).unwrap();
    }
    let mut pins = Pins::default();
    let mut record = journal.record(&slots, blocks, &[], &mut pins);
    if let Some((_, objects)) = record.journal.first_mut() {
        let turn = input.number(0) as usize % objects.len();
        objects.rotate_left(turn);
    }
    for object in journal.stripes().flat_map(Stripe::members) {
        let length = object.len as usize * slots.slot_size();
        spoil(&*slots.store, &object.name(), length, &mut input);
    }

    let journal = Journal::load(&slots, &record, &mut pins);
    let salvaged = journal.salvage(&slots, &record);
    let Ok(cache) = journal.read(&slots, &record) else {
        return false;
    };
    assert!(cache.listed() == record.blocks);
    assert!(salvaged.is_ok_and(|(_, damaged)| damaged.is_empty()));
    true
}

fn spoil(store: &dyn Store, name: &str, length: usize, input: &mut FuzzInput<'_>) {
    let mut bytes = vec![0; length];
    let whole = Range {
        name,
        offset: 0,
        into: &mut bytes,
    };
    store.get(&mut [whole]).unwrap();
    bytes[usize::from(input.byte()) % length] ^= input.number(0) as u8;
    bytes.truncate(input.number(length as u64) as usize);
    store.delete(&[name.into()]).unwrap();
    store.put(name, &bytes).unwrap();
}
