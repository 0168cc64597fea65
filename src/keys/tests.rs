use std::sync::Arc;

use rand::rngs::StdRng;
use rand::{RngExt, SeedableRng};
use sha2::{Digest, Sha256};

use super::*;
use crate::store::{MemoryStore, PowerCut, Range};

const FIRST: [&str; 2] = ["keys/0000000000000001-a", "keys/0000000000000001-b"];

fn password(text: &str) -> Credential {
    Credential::Password(Password::new(text))
}

fn volume() -> (MemoryStore, Key, RecoveryKey) {
    let store = MemoryStore::default();
    let cheap = Cost::with_memory(64 << 10).unwrap();
    let (key, recovery) = create(&store, &Password::new("caf\u{e9}"), cheap).unwrap();
    (store, key, recovery)
}

fn opens(store: &dyn Store, credential: &Credential, key: &Key) -> Result<bool> {
    Ok(unlock(store, credential)?.expose() == key.expose())
}

fn read(store: &dyn Store, name: &str) -> Vec<u8> {
    let mut bytes = vec![0; 192];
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
        let checksum = Sha256::digest(&bytes[..160]);
        bytes[160..].copy_from_slice(&checksum);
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
    let new = Password::new("new");
    keyring.change(&store, &new, None, None).unwrap();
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
    for (nth, seed) in (0..8).flat_map(|nth| (0..30).map(move |seed| (nth, seed))) {
        let store = PowerCut::new(Arc::new(whole.clone()), nth, seed);
        let changed =
            Keyring::open(&whole, &old)
                .unwrap()
                .change(&store, &Password::new("new"), None, None);
        let after = store.survivors().unwrap();
        let [by_old, by_new] = [&old, &new].map(|tried| opens(&*after, tried, &key) == Ok(true));
        assert!(
            by_old != by_new && (by_new || changed.is_err()),
            "{nth}, {seed}"
        );
        assert!(changed.is_ok() || nth < 5);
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
        assert_eq!(keyring.check(&store), Ok(vec![]));
    }
}

#[test]
fn damage_to_any_byte_is_told_from_a_wrong_password() {
    let (whole, key, _) = volume();
    for at in 0..192 {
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
        (8, 2, "format 2"),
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

#[test]
fn the_parser_accepts_only_what_it_would_write() {
    let whole = read(&volume().0, FIRST[0]);
    let mut rng = StdRng::seed_from_u64(1);
    let mut accepted = 0;
    for _ in 0..20_000 {
        let mut body = whole[..160].to_vec();
        body[rng.random_range(0..160)] = rng.random();
        if rng.random_bool(0.3) {
            body.resize(rng.random_range(0..200), 0);
        }
        if let Ok(header) = Header::parse_body(&body) {
            assert_eq!(header.encode()[..160], body);
            accepted += 1;
        }
    }
    assert!(accepted > 1000);
}
