//! The public library can do what its errors advise.

use std::sync::Arc;

use melfs::store::MemoryStore;
use melfs::{Block, Device, Error, OpenOptions, Settings, Volume};

fn first_byte(volume: &Volume) -> u8 {
    let mut block = [0; 4096];
    volume.read(Block(1), &mut block).unwrap();
    block[0]
}

#[test]
fn options_get_past_a_lost_password_a_dead_client_and_a_restore() {
    let [here, there] = [(); 2].map(|()| tempfile::tempdir().unwrap());
    let store = Arc::new(MemoryStore::default());
    let settings = Settings::new(1 << 20).block_size(4096);
    let key = Volume::create(&*store, "forgotten", &settings).unwrap();
    let open = |options: OpenOptions, store: &Arc<MemoryStore>| {
        options.open_with_recovery_key(store.clone(), &key)
    };
    let [here, there] = [&here, &there].map(|state| OpenOptions::new(state.path()));
    let wrong = here.open_with_recovery_key(store.clone(), &"0".repeat(64));
    assert_eq!(wrong.err(), Some(Error::WrongPassword));

    let volume = open(there.clone(), &store).unwrap();
    volume.write(Block(1), &[7; 4096]).unwrap();
    volume.commit().unwrap();
    drop(volume);
    let refusal = open(here.clone(), &store).err().unwrap();
    assert!(
        matches!(&refusal, Error::InUse(why) if !why.contains("--")),
        "{refusal}"
    );
    let volume = open(here.clone().take_over(true), &store).unwrap();
    assert_eq!(first_byte(&volume), 7);
    volume.close().unwrap();

    let backup = Arc::new(MemoryStore::clone(&store));
    let volume = open(here.clone(), &store).unwrap();
    volume.write(Block(1), &[8; 4096]).unwrap();
    volume.close().unwrap();
    let refusal = open(here.clone(), &backup).err().unwrap();
    assert!(
        matches!(&refusal, Error::RolledBack(why) if !why.contains("--")),
        "{refusal}"
    );
    assert_eq!(
        first_byte(&open(here.allow_rollback(true), &backup).unwrap()),
        7
    );
}
