//! Reads a fuzzer's bytes as edits to something valid.

use std::sync::{Arc, LazyLock};

use serde_json::Value;

use crate::crypto::Key;
use crate::slots::{Messages, Session, SlotStore};
use crate::store::Store;

pub static KEY: LazyLock<Key> = LazyLock::new(|| Key::filled(|_| {}));

/// The rest of the input. Past its end it gives zeros.
pub struct FuzzInput<'a>(pub &'a [u8]);

impl FuzzInput<'_> {
    pub fn byte(&mut self) -> u8 {
        self.0.split_off_first().copied().unwrap_or(0)
    }

    /// Mostly `usual`; else near it, near a power of two, or small.
    pub fn number(&mut self, usual: u64) -> u64 {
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

pub fn slots(store: Arc<dyn Store>, payload: usize) -> SlotStore {
    let messages = Messages {
        per_object: 4,
        per_get: 64,
        threads: 1,
        in_flight: u32::MAX,
        parity: true,
    };
    SlotStore::new(store, &KEY, Session::starting_at(0), payload, messages)
}

/// Walks down to one value, and changes it.
pub fn edit(value: &mut Value, input: &mut FuzzInput<'_>) {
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
