//! The bodies of the fuzz targets, which the tests run on seeded input too.
//!
//! Random bytes would never pass a seal, so each body seals what its input describes, or hands it
//! to the parser behind the seal. It returns whether the parser accepted it.

use std::sync::{Arc, LazyLock};

use serde_json::Value;

use super::blueprints::blueprint;
use super::client::log_format::{self, LogHead, LogPart};
use super::client::old_log;
use super::engine::{BlockVolume, create};
use super::options::Options;
use super::persist::{FORMAT, Journal, Loader, OnDamage, Pins, Root, RootStore};
use super::sizing::{Room, VolumeSettings};
use super::tables::{BlockId, BlockSet, Manifest, word_lists};
use crate::crypto::{Key, seal_message};
use crate::device::{Block, Device};
use crate::slots::{Label, Messages, Session, SlotStore, Stripe};
use crate::store::{MemoryStore, Range, Store};

static KEY: LazyLock<Key> = LazyLock::new(|| Key::filled(|_| {}));

/// A volume that was closed while its last level was being rebuilt, and its root.
static SAMPLE: LazyLock<(Arc<dyn Store>, Root)> = LazyLock::new(|| {
    let store: Arc<dyn Store> = Arc::new(MemoryStore::default());
    let settings = VolumeSettings {
        size: 128 << 12,
        memory: 64 << 12,
        block_size: 1 << 12,
        levels: Some(3),
        ..VolumeSettings::default()
    };
    create(&*store, &KEY, &settings).unwrap();
    let options = Options {
        lockstep: true,
        ..Options::default()
    };
    let volume = BlockVolume::open(Arc::clone(&store), &KEY, options).unwrap();
    for access in 0.. {
        volume.write(Block(access % 128), &[1; 1 << 12]).unwrap();
        let mut rebuilds = volume.status().rebuilds.into_iter();
        if access > 64 && rebuilds.any(|rebuild| rebuild.level == 2 && rebuild.done > 0) {
            break;
        }
    }
    volume.close().unwrap();
    let found = RootStore::new(Arc::clone(&store), &KEY).find().unwrap();
    (store, found.root)
});

/// The rest of the input. Past its end it gives zeros.
struct FuzzInput<'a>(&'a [u8]);

impl FuzzInput<'_> {
    fn byte(&mut self) -> u8 {
        self.0.split_off_first().copied().unwrap_or(0)
    }

    /// Mostly `usual`; else near it, near a power of two, or small.
    fn number(&mut self, usual: u64) -> u64 {
        let kind = self.byte();
        let nudge = u64::from(kind % 4).wrapping_sub(2);
        match kind {
            0..232 => usual,
            232..240 => usual.wrapping_add(nudge),
            240..248 => (2u64 << (self.byte() % 64)).wrapping_add(nudge),
            248.. => self.byte().into(),
        }
    }
}

fn slots(store: Arc<dyn Store>, payload: usize) -> SlotStore {
    let messages = Messages {
        per_object: 4,
        per_get: 64,
        threads: 1,
        parity: true,
    };
    SlotStore::new(store, &KEY, Session::starting_at(0), payload, messages)
}

/// Parses the input as a root, then a real root with the edits that the input describes. What
/// parses must load without a panic.
pub fn root(bytes: &[u8]) -> bool {
    let _ = Root::parse(bytes);
    let (store, sample) = &*SAMPLE;
    let mut json = serde_json::to_value(sample).unwrap();
    let mut input = FuzzInput(bytes);
    while !input.0.is_empty() {
        edit(&mut json, &mut input);
    }
    let json = json.to_string().into_bytes();
    let head = word_lists::to_bytes([FORMAT, json.len() as u32].into_iter());
    let tail = sample
        .encode()
        .split_off(8 + serde_json::to_vec(sample).unwrap().len());
    let Ok(root) = Root::parse(&[head, json, tail].concat()) else {
        return false;
    };
    assert!(Root::parse(&root.encode()).is_ok_and(|again| again.encode() == root.encode()));
    let slots = slots(Arc::clone(store), sample.settings.block_size as usize);
    let mut loader = Loader::new(&slots, OnDamage::Fail);
    let loaded = blueprint(&root.settings).resume(&root, &mut loader);
    if let Ok(mut layout) = loaded {
        while layout.advance().is_some() {}
        let pressure = layout.pressure();
        if !pressure.is_held_back && pressure.until_change > 0 {
            let _ = layout.begin(Some(BlockId(0)), &mut Vec::new());
        }
    }
    true
}

/// Walks down to one value, and changes it.
fn edit(value: &mut Value, input: &mut FuzzInput<'_>) {
    let choice = usize::from(input.byte());
    match value {
        Value::Object(fields) => {
            let chosen = choice % fields.len();
            edit(fields.values_mut().nth(chosen).unwrap(), input);
        }
        Value::Array(items) if !items.is_empty() => {
            let chosen = choice % items.len();
            match choice {
                0..224 => edit(&mut items[chosen], input),
                224..240 => drop(items.remove(chosen)),
                _ => items.push(items[chosen].clone()),
            }
        }
        _ => {
            let forced = [232 + choice as u8 % 24, input.byte()];
            *value = FuzzInput(&forced)
                .number(value.as_u64().unwrap_or(0))
                .into();
        }
    }
}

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

/// Parses the input as a log, then a sealed log whose fields the input may each have changed.
pub fn log(bytes: &[u8]) -> bool {
    assert!(log_format::parse(bytes, &KEY, 0).is_none());
    let mut input = FuzzInput(bytes);
    let (mut next, mut sectors, mut logged) = (100, Vec::new(), Vec::new());
    for _ in 0..input.byte() % 6 {
        let blocks = (0..=input.byte() % 4).map(|n| Some(BlockId(next as u32 + u32::from(n))));
        let blocks: Vec<_> = blocks.collect();
        let end = next + blocks.len() as u64;
        let part = LogPart {
            first: input.number(next),
            round_end: input.number(end),
            durable: input.number(next),
            blocks,
        };
        sectors.push(part.seal(&KEY, 0));
        logged.push((part.first, part.blocks[0]));
        next = end;
    }
    let head = LogHead {
        first: input.number(100),
        sectors: input.number(sectors.len() as u64 + 1),
        birth: 0,
    };
    let file = [head.seal(&KEY, 0), sectors.concat()].concat();
    let mut from = input.number(100);
    let Some(contents) = log_format::parse(&file, &KEY, from) else {
        return false;
    };
    for round in contents.rounds.iter().filter(|round| !round.is_empty()) {
        assert!(logged.contains(&(from, round[0])));
        from += round.len() as u64;
    }
    true
}

/// The same for the log of the first release.
pub fn old_log(bytes: &[u8]) -> bool {
    const HEADER: u64 = 80;
    assert!(old_log::parse(bytes, &KEY, 0, Some([1; _])).is_none());
    let mut input = FuzzInput(bytes);
    let first = input.number(100);
    let place = |offset: u64| [first, offset].map(u64::to_le_bytes).concat();
    let (mut body, mut written) = (Vec::new(), Vec::new());
    for _ in 0..input.byte() % 6 {
        let length = input.number(8) as u8;
        let plain: Vec<_> = (0..length).map(|_| input.byte()).collect();
        let sealed = seal_message(&KEY, &place(HEADER + body.len() as u64), &plain);
        body.extend((input.number(sealed.len() as u64) as u32).to_le_bytes());
        body.extend(sealed);
        written.extend(word_lists::from_bytes(&plain).map(BlockId::from_word));
    }
    let length = input.number(HEADER + body.len() as u64);
    let boot: old_log::Boot = [input.number(1) as u8; _];
    let header = seal_message(&KEY, &[], &[&place(length)[..], &boot].concat());
    let from = input.number(102);

    let Some(rounds) = old_log::parse(&[header, body].concat(), &KEY, from, Some([1; _])) else {
        return false;
    };
    assert!(boot[0] <= 1 && written[(from - first) as usize..].starts_with(&rounds.concat()));
    true
}
