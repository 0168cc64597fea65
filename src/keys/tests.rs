use std::sync::Arc;
use std::sync::atomic::{AtomicU32, Ordering};

use rand::rngs::StdRng;
use rand::{RngExt, SeedableRng};
use sha2::{Digest, Sha256};

use super::*;
use crate::crypto::Key;
use crate::error::{Error, Result};
use crate::store::{Fault, Faulty, Listed, MemoryStore, PowerCut, Range, Store, StoreError};

const FIRST: [&str; 2] = ["keys/0000000000000001-a", "keys/0000000000000001-b"];

/// Of a header with one password.
const LENGTH: usize = 284;

fn password(text: &str) -> Credential {
    Credential::Password(Password::new(text))
}

fn volume() -> (MemoryStore, Key, RecoveryKey) {
    let store = MemoryStore::default();
    let cheap = HashCost::with_memory(64 << 10).unwrap();
    let (key, recovery) = create(&store, &Password::new("caf\u{e9}"), cheap).unwrap();
    (store, key, recovery)
}

fn opens(store: &dyn Store, credential: &Credential, key: &Key) -> Result<bool> {
    Ok(unlock(store, credential)?.expose() == key.expose())
}

fn read(store: &dyn Store, name: &str) -> Vec<u8> {
    let listed = store.list("keys").unwrap();
    let size = listed.iter().find(|it| it.name == name).unwrap().size;
    let mut bytes = vec![0; size as usize];
    let (offset, into) = (0, &mut bytes[..]);
    store.get(&mut [Range { name, offset, into }]).unwrap();
    bytes
}

fn alter(store: &dyn Store, name: &str, change: impl Fn(&mut Vec<u8>)) {
    let mut bytes = read(store, name);
    change(&mut bytes);
    store.delete(&[name.into()]).unwrap();
    store.put(name, &bytes).unwrap();
}

/// Changes a header as a hostile store would, with a checksum to match.
fn forge(store: &dyn Store, name: &str, at: usize, value: u32) {
    alter(store, name, |bytes| {
        bytes[at..at + 4].copy_from_slice(&value.to_le_bytes());
        let body = bytes.len() - 32;
        let checksum = Sha256::digest(&bytes[..body]);
        bytes[body..].copy_from_slice(&checksum);
    });
}

#[test]
fn only_the_password_and_the_recovery_key_open_a_volume() {
    let (store, key, recovery) = volume();
    assert_eq!(opens(&store, &password("cafe\u{301}"), &key), Ok(true));
    let typed = recovery.to_text().to_uppercase().replace('-', " ");
    let right = Credential::Recovery(RecoveryKey::parse(&typed).unwrap());
    assert_eq!(opens(&store, &right, &key), Ok(true));
    for wrong in [
        password("cafe"),
        Credential::Recovery(RecoveryKey::random()),
    ] {
        assert_eq!(opens(&store, &wrong, &key), Err(Error::WrongPassword));
    }
    assert!(RecoveryKey::parse(&typed[1..]).is_none());
}

#[test]
fn a_new_password_replaces_the_old_and_keeps_the_recovery_key() {
    let (store, key, recovery) = volume();
    let recovery = Credential::Recovery(recovery);
    store.put("keys/notes.txt", b"foreign").unwrap();
    let keyring = Keyring::open(&store, &recovery).unwrap();
    set_password(&keyring, &store, "new").unwrap();
    assert_eq!(opens(&store, &password("new"), &key), Ok(true));
    assert_eq!(opens(&store, &recovery, &key), Ok(true));
    let old = opens(&store, &password("caf\u{e9}"), &key);
    assert_eq!(old, Err(Error::WrongPassword));
    assert_eq!(store.list("keys").unwrap().len(), 3);
}

#[test]
fn a_power_cut_during_a_change_leaves_exactly_one_password() {
    let (whole, key, _) = volume();
    let [old, new] = ["caf\u{e9}", "new"].map(password);
    for (nth, seed) in (0..14).flat_map(|nth| (0..30).map(move |seed| (nth, seed))) {
        let store = PowerCut::new(Arc::new(whole.clone()), nth, seed);
        let changed = set_password(&Keyring::open(&whole, &old).unwrap(), &store, "new");
        let after = store.survivors().unwrap();
        let [by_old, by_new] = [&old, &new].map(|tried| opens(&*after, tried, &key) == Ok(true));
        assert!(
            by_old != by_new && (by_new || changed.is_err()),
            "{nth}, {seed}"
        );
        assert_eq!(changed.is_ok(), store.operations() <= nth);
        assert!(changed.is_ok() || nth < 11);
    }
}

#[test]
fn one_damaged_copy_costs_nothing_and_is_repaired() {
    let harms: [fn(&dyn Store, &str); 4] = [
        |store, name| alter(store, name, |bytes| bytes[8] ^= 2),
        |store, name| alter(store, name, |bytes| bytes.truncate(50)),
        |store, name| store.delete(&[name.into()]).unwrap(),
        |store, name| forge(store, name, 20, 7),
    ];
    for (harm, name) in harms.iter().flat_map(|h| FIRST.map(|name| (h, name))) {
        let (store, key, _) = volume();
        harm(&store, name);
        let keyring = Keyring::open(&store, &password("caf\u{e9}")).unwrap();
        assert_eq!(keyring.master().expose(), key.expose());
        assert_eq!(keyring.check(&store).unwrap().len(), 1);
        keyring.repair(&store).unwrap();
        let keyring = Keyring::open(&store, &password("caf\u{e9}")).unwrap();
        assert_eq!(keyring.check(&store).unwrap(), [""; 0]);
    }
}

#[test]
fn damage_to_any_byte_is_told_from_a_wrong_password() {
    let (whole, key, _) = volume();
    for at in 0..LENGTH {
        let store = whole.clone();
        for name in FIRST {
            alter(&store, name, |bytes| bytes[at] ^= 0x10);
        }
        let result = opens(&store, &password("caf\u{e9}"), &key);
        assert!(matches!(result, Err(Error::Damaged(_))), "byte {at}");
    }
}

#[test]
fn a_newer_format_is_named_and_a_huge_cost_is_never_paid() {
    for (at, value, says) in [
        (8, 3, "format 3"),
        (72, u32::MAX, "damaged"),
        (76, u32::MAX, "damaged"),
        (80, 0, "damaged"),
    ] {
        let (store, key, _) = volume();
        for name in FIRST {
            forge(&store, name, at, value);
        }
        let error = opens(&store, &password("caf\u{e9}"), &key).unwrap_err();
        assert!(error.to_string().contains(says), "{error}");
    }
}

/// A store that spoils some of its gets, which it counts from zero.
struct Flaky<F> {
    inner: MemoryStore,
    gets: AtomicU32,
    spoil: F,
}

fn flaky<F>(inner: &MemoryStore, spoil: F) -> Flaky<F>
where
    F: Fn(u32, &mut Range<'_>) -> Result<(), StoreError>,
{
    let (inner, gets) = (inner.clone(), AtomicU32::new(0));
    Flaky { inner, gets, spoil }
}

impl<F: Fn(u32, &mut Range<'_>) -> Result<(), StoreError> + Send + Sync> Store for Flaky<F> {
    fn put(&self, name: &str, data: &[u8]) -> Result<(), StoreError> {
        self.inner.put(name, data)
    }

    fn get(&self, ranges: &mut [Range<'_>]) -> Result<(), StoreError> {
        self.inner.get(ranges)?;
        (self.spoil)(self.gets.fetch_add(1, Ordering::SeqCst), &mut ranges[0])
    }

    fn list(&self, folder: &str) -> Result<Vec<Listed>, StoreError> {
        self.inner.list(folder)
    }

    fn delete(&self, names: &[String]) -> Result<(), StoreError> {
        self.inner.delete(names)
    }

    fn sync(&self, names: &[String]) -> Result<(), StoreError> {
        self.inner.sync(names)
    }
}

fn change(store: &dyn Store, from: &str, to: &str) -> Result<(), KeyError> {
    set_password(&Keyring::open(store, &password(from))?, store, to)
}

fn set_password(keyring: &Keyring, store: &dyn Store, to: &str) -> Result<(), KeyError> {
    keyring
        .replacing(None)?
        .apply(store, &Password::new(to), None)
}

#[test]
fn a_passing_fault_never_brings_an_old_password_back() {
    let (store, key, _) = volume();
    let old = read(&store, FIRST[0]);
    change(&store, "caf\u{e9}", "new").unwrap();
    store.put(FIRST[0], &old).unwrap();
    let missing_once = || {
        flaky(&store, |nth, range| match nth {
            0 | 1 => Err(StoreError::Missing(range.name.into())),
            _ => Ok(()),
        })
    };
    assert_eq!(opens(&missing_once(), &password("new"), &key), Ok(true));
    let by_old = |store: &dyn Store| opens(store, &password("caf\u{e9}"), &key);
    assert_eq!(by_old(&missing_once()), Err(Error::WrongPassword));
    let noisy = flaky(&store, |nth, range| {
        range.into[0] = nth as u8;
        Ok(())
    });
    let failing = flaky(&store, |_, range| match range.name == FIRST[0] {
        true => Ok(()),
        false => Err(StoreError::Unreachable("away".into())),
    });
    assert!(matches!(by_old(&noisy), Err(Error::Unreachable(_))));
    assert!(matches!(by_old(&failing), Err(Error::Unreachable(_))));
}

#[test]
fn a_copy_that_cannot_be_used_does_not_hide_its_twin() {
    for name in FIRST {
        let (store, key, _) = volume();
        let failing = flaky(&store, |_, range| match range.name == name {
            true => Err(StoreError::Unreachable("a bad sector".into())),
            false => Ok(()),
        });
        assert_eq!(opens(&failing, &password("caf\u{e9}"), &key), Ok(true));
        forge(&store, name, 8, 3);
        assert_eq!(opens(&store, &password("caf\u{e9}"), &key), Ok(true));
    }
}

#[test]
fn a_new_header_that_reads_back_wrong_is_withdrawn() {
    let (whole, key, _) = volume();
    let store = flaky(&whole, |_, range| {
        range.into[50] ^= u8::from(range.name.ends_with("2-b"));
        Ok(())
    });
    let changed = change(&store, "caf\u{e9}", "new");
    assert!(matches!(changed, Err(KeyError::Unchanged(_))));
    assert_eq!(opens(&store, &password("caf\u{e9}"), &key), Ok(true));
    assert_eq!(store.list("keys").unwrap().len(), 2);
}

#[test]
fn a_failed_change_says_truly_which_password_is_in_force() {
    let (whole, key, _) = volume();
    for fault in [Fault::Refused, Fault::ReplyLost, Fault::Dead, Fault::Full] {
        for nth in 0..16 {
            let inner = Arc::new(whole.clone());
            let changed = change(&Faulty::new(inner.clone(), nth, fault), "caf\u{e9}", "new");
            let works = |text| opens(&*inner, &password(text), &key) == Ok(true);
            let is_true = match changed {
                Ok(()) | Err(KeyError::OldCopiesRemain(_)) => works("new"),
                Err(KeyError::Undecided(_)) => works("new") || works("caf\u{e9}"),
                Err(_) => works("caf\u{e9}"),
            };
            assert!(is_true, "{fault:?} at {nth}");
        }
    }
}

#[test]
fn a_change_that_others_have_overtaken_is_refused() {
    let (store, key, _) = volume();
    let slow = Keyring::open(&store, &password("caf\u{e9}")).unwrap();
    change(&store, "caf\u{e9}", "second").unwrap();
    change(&store, "second", "third").unwrap();
    assert_eq!(slow.check(&store).unwrap(), [""; 0]);
    assert!(matches!(slow.repair(&store), Err(KeyError::RivalWriter)));
    let changed = set_password(&slow, &store, "late");
    assert!(matches!(changed, Err(KeyError::RivalWriter)));
    assert_eq!(opens(&store, &password("third"), &key), Ok(true));
}

#[test]
fn the_parser_accepts_only_what_it_would_write() {
    let whole = read(&volume().0, FIRST[0]);
    let mut rng = StdRng::seed_from_u64(1);
    let mut accepted = 0;
    for _ in 0..20_000 {
        let mut body = whole[..LENGTH - 32].to_vec();
        body[rng.random_range(0..LENGTH - 32)] = rng.random();
        if rng.random_bool(0.3) {
            body.resize(rng.random_range(0..400), 0);
        }
        if let Ok(header) = KeyHeader::parse_body(&body) {
            assert_eq!(header.encode()[..body.len()], body);
            accepted += 1;
        }
    }
    assert!(accepted > 1000);
}

fn add(store: &dyn Store, name: &str) -> Result<(), KeyError> {
    let keyring = Keyring::open(store, &password("caf\u{e9}"))?;
    keyring
        .adding(&name.parse()?)?
        .apply(store, &Password::new(name), None)
}

#[test]
fn each_of_the_most_keys_opens_the_volume() {
    let (store, key, _) = volume();
    let names: Vec<_> = (1..KeyHeader::MOST_SLOTS)
        .map(|n| format!("{n:032}"))
        .collect();
    names.iter().for_each(|name| add(&store, name).unwrap());
    assert!(matches!(add(&store, "more"), Err(KeyError::TooManyKeys(_))));
    for name in &names {
        assert_eq!(opens(&store, &password(name), &key), Ok(true));
    }
}

#[test]
fn a_store_cannot_put_a_removed_key_back_beside_the_others() {
    let (store, key, recovery) = volume();
    add(&store, "gone").unwrap();
    let slot = 160..248;
    let removed = read(&store, "keys/0000000000000002-a")[slot.clone()].to_vec();
    add(&store, "stays").unwrap();
    let keyring = Keyring::open(&store, &password("stays")).unwrap();
    keyring.remove(&store, &"gone".parse().unwrap()).unwrap();
    assert_eq!(
        opens(&store, &password("gone"), &key),
        Err(Error::WrongPassword)
    );
    for name in copies::names(4) {
        alter(&store, &name, |bytes| {
            bytes[slot.clone()].copy_from_slice(&removed)
        });
        forge(&store, &name, 8, 2);
    }
    for text in ["gone", "caf\u{e9}"] {
        assert!(matches!(
            unlock(&store, &password(text)),
            Err(KeyError::Forged)
        ));
    }
    let keyring = Keyring::open(&store, &Credential::Recovery(recovery)).unwrap();
    assert!(matches!(keyring.repair(&store), Err(KeyError::Unverified)));
    let (change, cheap) = (
        keyring.replacing(None).unwrap(),
        HashCost::with_memory(64 << 10),
    );
    change
        .apply(&store, &Password::new("new"), cheap.ok())
        .unwrap();
    assert_eq!(
        opens(&store, &password("gone"), &key),
        Err(Error::WrongPassword)
    );
    assert_eq!(opens(&store, &password("new"), &key), Ok(true));
}

#[test]
fn a_power_cut_in_a_rekey_never_loses_the_key_that_the_volume_is_under() {
    let (whole, old, _) = volume();
    let open = |store: &dyn Store| Keyring::open(store, &password("caf\u{e9}")).unwrap();
    let mut outcomes = std::collections::BTreeSet::new();
    for (nth, seed) in (0..28).flat_map(|nth| (0..10).map(move |seed| (nth, seed))) {
        let store = PowerCut::new(Arc::new(whole.clone()), nth, seed);
        let begun = open(&whole).begin_rekey(&store, &RecoveryKey::random());
        let needed = begun.as_ref().map_or(&old, Keyring::newest_master);
        let finished = (begun.iter()).any(|keyring| keyring.finish_rekey(&store).is_ok());
        let after = open(&*store.survivors().unwrap());
        let mut kept = after.previous().into_iter().chain([after.newest_master()]);
        assert!(
            kept.any(|key| key.expose() == needed.expose()),
            "{nth}, {seed}"
        );
        assert!(!finished || after.previous().is_none());
        outcomes.insert((begun.is_ok(), after.previous().is_some()));
    }
    assert_eq!(outcomes.len(), 4);
}
