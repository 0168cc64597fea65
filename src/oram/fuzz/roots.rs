//! Roots, and all that is loaded from one.

use std::sync::{Arc, LazyLock};

use serde_json::Value;

use super::input::{FuzzInput, KEY, edit, slots};
use crate::device::{Block, Device};
use crate::oram::blueprints::blueprint;
use crate::oram::engine::{BlockVolume, create};
use crate::oram::layout::RebuildStatus;
use crate::oram::options::Options;
use crate::oram::persist::{ArrayRecord, FORMAT, Loader, OnDamage, Pins, Root, RootStore};
use crate::oram::sizing::{LayoutKind, VolumeSettings};
use crate::oram::tables::{BlockId, word_lists};
use crate::slots::SlotStore;
use crate::store::MemoryStore;

const BLOCK: usize = 1 << 12;

type SampleVolume = LazyLock<(Arc<MemoryStore>, Root)>;

static TIERED: SampleVolume = LazyLock::new(|| sample(LayoutKind::Tiered, |r| r.done > 0));
static ROLLING: SampleVolume =
    LazyLock::new(|| sample(LayoutKind::Rolling, |r| 3 * r.done >= 2 * r.total));

/// A volume that was closed while its last level was being rebuilt, and its root.
fn sample(layout: LayoutKind, is_there: fn(&RebuildStatus) -> bool) -> (Arc<MemoryStore>, Root) {
    let store = Arc::new(MemoryStore::default());
    let settings = VolumeSettings {
        size: 128 * BLOCK as u64,
        memory: 64 * BLOCK as u64,
        block_size: BLOCK as u32,
        levels: Some(3),
        layout,
        space_percent: Some(10_000),
        ..VolumeSettings::DEFAULT
    };
    create(&*store, &KEY, &settings).unwrap();
    let options = Options {
        lockstep: true,
        ..Options::default()
    };
    let volume = BlockVolume::open(store.clone(), &KEY, options).unwrap();
    for access in 0..1000 {
        volume.write(Block(access % 128), &[1; BLOCK]).unwrap();
        let mut rebuilds = volume.status().rebuilds.into_iter();
        if access > 64 && rebuilds.any(|rebuild| rebuild.level == 2 && is_there(&rebuild)) {
            break;
        }
    }
    volume.close().unwrap();
    let found = RootStore::new(store.clone(), &KEY).find().unwrap();
    (store, found.root)
}

/// Parses the input as a root, then a real root with the edits that the input describes. What
/// parses must load without a panic.
pub fn root(bytes: &[u8]) -> bool {
    let _ = Root::parse(bytes);
    let (store, sample) = &*TIERED;
    let mut json = serde_json::to_value(sample).unwrap();
    let mut input = FuzzInput(bytes);
    while !input.0.is_empty() {
        edit(&mut json, &mut input);
    }
    load(&slots(store.clone(), BLOCK), sample, &json).is_some()
}

/// The same for a rolling volume, whose trails, catalogue and lists the input may edit too.
pub fn rolling(bytes: &[u8]) -> bool {
    let (store, mut sample) = (MemoryStore::clone(&ROLLING.0), ROLLING.1.clone());
    let (slots, mut input) = (slots(Arc::new(store), BLOCK), FuzzInput(bytes));
    let mut json = serde_json::to_value(&sample).unwrap();
    let catalogue = read_words(&slots, &json["catalogue"]);
    let catalogue = word_lists::to_bytes(catalogue[1..=catalogue[0] as usize].iter().copied());
    let mut catalogue: Value = serde_json::from_slice(&catalogue).unwrap();

    let (flushes, mut pins) = (catalogue.as_array().unwrap().len(), Pins::default());
    let list = &mut catalogue[usize::from(input.byte()) % flushes]["list"];
    let (mut words, mut edits) = (read_words(&slots, list), Vec::new());
    while !input.0.is_empty() {
        match input.byte() % 4 {
            0 => edit_word(&mut words, &mut input),
            1 => edit_word(&mut sample.layout.words, &mut input),
            part => edits.push((part, [(); 8].map(|()| input.byte()))),
        }
    }
    *list = write_words(&slots, words, &mut pins);
    for (_, bytes) in edits.iter().filter(|(part, _)| *part == 2) {
        edit(&mut catalogue, &mut FuzzInput(bytes));
    }
    let mut text = catalogue.to_string().into_bytes();
    text.resize(text.len().next_multiple_of(4), b' ');
    let words = [text.len() as u32 / 4]
        .into_iter()
        .chain(word_lists::from_bytes(&text));
    json["catalogue"] = write_words(&slots, words.collect(), &mut pins);
    for (_, bytes) in edits.iter().filter(|(part, _)| *part == 3) {
        edit(&mut json, &mut FuzzInput(bytes));
    }
    load(&slots, &sample, &json) == Some(true)
}

/// `None` if the root does not parse with this JSON, and else whether it loads.
fn load(slots: &SlotStore, sample: &Root, json: &Value) -> Option<bool> {
    let json = json.to_string().into_bytes();
    let head = word_lists::to_bytes([FORMAT, json.len() as u32].into_iter());
    let tail = (sample.encode()).split_off(8 + serde_json::to_vec(sample).unwrap().len());
    let root = Root::parse(&[head, json, tail].concat()).ok()?;
    assert!(Root::parse(&root.encode()).is_ok_and(|again| again.encode() == root.encode()));
    let blueprint = blueprint(&root.settings);
    let _ = blueprint.holdings(&root, &mut Loader::new(slots, OnDamage::Fail));
    let Ok(mut layout) = blueprint.resume(&root, &mut Loader::new(slots, OnDamage::Fail)) else {
        return Some(false);
    };
    while layout.advance().is_some() {}
    let pressure = layout.pressure();
    if !pressure.is_held_back && pressure.until_change > 0 {
        let _ = layout.begin(Some(BlockId(0)), &mut Vec::new());
    }
    Some(true)
}

fn edit_word(words: &mut [u32], input: &mut FuzzInput<'_>) {
    let place = usize::from(u16::from_le_bytes([input.byte(), input.byte() % 2])) % words.len();
    words[place] = input.number(u64::from(words[place]) ^ 1) as u32;
}

fn read_words(slots: &SlotStore, record: &Value) -> Vec<u32> {
    let record: ArrayRecord = serde_json::from_value(record.clone()).unwrap();
    word_lists::read_first(slots, &Pins::default().old_array(slots, &record), 1 << 20).unwrap()
}

fn write_words(slots: &SlotStore, words: Vec<u32>, pins: &mut Pins) -> Value {
    let array = word_lists::write_mirrored(slots, words.len() as u64, words.into_iter()).unwrap();
    serde_json::to_value(pins.record(&array)).unwrap()
}
