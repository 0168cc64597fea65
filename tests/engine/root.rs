//! Reads and rewrites the newest root, by the documented format and without the engine.

use melfs::internals::crypto::{Purpose, SlotCipher, open_message, seal_message};
use serde_json::Value;

use crate::rig::{BLOCK, Rig, SLOT, content, names, replace};

/// What an object is for.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Kind {
    Root,
    Manifest,
    Table,
    Journal,
    Draft,
    Stash,
    Scratch,
    Catalogue,
    List,
    /// Of a flush that is finished, and not yet live.
    Finished,
}

pub struct Root {
    pub json: Value,
    /// The flushes that the catalogue of a rolling volume lists.
    pub flushes: Value,
    generation: u64,
    /// What follows the JSON.
    tail: Vec<u8>,
}

impl Root {
    pub fn read(rig: &Rig) -> Self {
        let name = names(&*rig.store).pop().unwrap();
        let generation = u64::from_str_radix(&name["roots/".len()..][..16], 16).unwrap();
        let number = generation.to_le_bytes();
        let key = rig.key.derive(Purpose::Root, &number);
        let plain = open_message(&key, &number, &content(&*rig.store, &name)).unwrap();
        let length = u32::from_le_bytes(plain[4..8].try_into().unwrap());
        let (json, tail) = plain[8..].split_at(length as usize);
        let json: Value = serde_json::from_slice(json).unwrap();
        Self {
            flushes: read_catalogue(rig, &json["catalogue"]),
            json,
            generation,
            tail: tail.into(),
        }
    }

    pub fn write(&self, rig: &Rig, format: u32) {
        let json = self.json.to_string().into_bytes();
        let head = [format, json.len() as u32].map(u32::to_le_bytes).concat();
        let number = self.generation.to_le_bytes();
        let key = rig.key.derive(Purpose::Root, &number);
        let sealed = seal_message(&key, &number, &[&head[..], &json, &self.tail].concat());
        for copy in ['a', 'b'] {
            let name = format!("roots/{:016x}-{copy}", self.generation);
            replace(&*rig.store, &name, &sealed);
        }
    }

    /// `None` for a leftover.
    pub fn kind_of(&self, object: &str) -> Option<Kind> {
        if let Some(name) = object.strip_prefix("roots/") {
            return (name.starts_with(&format!("{:016x}", self.generation))).then_some(Kind::Root);
        }
        let span = object.split('-').nth(1).unwrap();
        let names = |value: &Value| value.to_string().contains(span);
        let mut flushes = self.flushes.as_array().into_iter().flatten();
        if let Some(flushed) = flushes.find(|flushed| names(flushed)) {
            return Some(if names(&flushed["list"]) {
                Kind::List
            } else {
                Kind::Table
            });
        } else if names(&self.json["catalogue"]) {
            return Some(Kind::Catalogue);
        } else if names(&self.json["finished"]) {
            return Some(Kind::Finished);
        }
        let parts = [
            (Kind::Manifest, "tables", "/manifests"),
            (Kind::Table, "tables", "/slots"),
            (Kind::Journal, "caches", "/journal"),
            (Kind::Draft, "rebuilds", "/checkpoint/draft"),
            (Kind::Stash, "rebuilds", "/checkpoint/stash"),
            (Kind::Scratch, "rebuilds", "/checkpoint/arrays"),
        ];
        let holder = parts.into_iter().find(|(_, list, part)| {
            let records = self.json[list].as_array().into_iter().flatten();
            let mut parts = records.filter_map(|record| record.pointer(part));
            parts.any(|part| part.to_string().contains(span))
        });
        holder.map(|(kind, ..)| kind)
    }
}

/// Each row of a catalogue is one object and its mirror.
fn read_catalogue(rig: &Rig, array: &Value) -> Value {
    let Some(rows) = array["rows"].as_u64() else {
        return Value::Null;
    };
    let [session, id] = ["session", "id"].map(|part| array["runs"][0][0][part].as_str().unwrap());
    let context = hex::decode([session, id].concat()).unwrap();
    let cipher = SlotCipher::new(&rig.key.derive(Purpose::Slots, &context));
    let object = |row| content(&*rig.store, &format!("data/{session}-{id}-{:08x}", 2 * row));
    let (sealed, mut bytes) = ((0..rows).flat_map(object).collect::<Vec<_>>(), Vec::new());
    for (position, sealed) in (0..).zip(sealed.chunks(SLOT as usize)) {
        let mut plain = [0; BLOCK + 8];
        cipher.open(position, sealed, &mut plain).unwrap();
        bytes.extend(&plain[..BLOCK]);
    }
    let (words, json) = bytes.split_first_chunk().unwrap();
    serde_json::from_slice(&json[..4 * u32::from_le_bytes(*words) as usize]).unwrap()
}

/// Asserts that the store holds only what its newest root names.
#[track_caller]
pub fn assert_no_leftovers(rig: &Rig) {
    let root = Root::read(rig);
    for name in names(&*rig.store) {
        assert!(root.kind_of(&name).is_some(), "{name} is left over");
    }
}
