//! Keeps a counter in a volume, without showing the store which block holds it.
//!
//! ```sh
//! MELFS_PASSWORD=secret cargo run --example counter -- STORE STATE_FOLDER
//! ```
//!
//! The store may be a folder that exists, `sftp://host/path` or `s3://bucket/prefix`.

use std::path::Path;

use melfs::store::{self, StoreOptions};
use melfs::{Block, Device, LayoutKind, Settings, Volume};

const COUNTER: Block = Block(7);

fn main() -> Result<(), Box<dyn std::error::Error>> {
    let arguments: Vec<_> = std::env::args().collect();
    let ([_, address, state], Ok(password)) = (&arguments[..], std::env::var("MELFS_PASSWORD"))
    else {
        return Err("usage: MELFS_PASSWORD=... counter STORE STATE_FOLDER".into());
    };
    let store = store::open(address, &StoreOptions::default())?;
    if store.list("keys")?.is_empty() {
        let settings = Settings::new(64 << 20).layout(LayoutKind::Rolling);
        let recovery_key = Volume::create(&*store, &password, &settings)?;
        println!("Recovery key: {recovery_key}");
    }

    let volume = Volume::open(store, &password, Path::new(state))?;
    let mut block = vec![0; volume.block_size()];
    volume.read(COUNTER, &mut block)?;
    let count = u64::from_le_bytes(block[..8].try_into()?) + 1;
    block[..8].copy_from_slice(&count.to_le_bytes());
    volume.write(COUNTER, &block)?;
    volume.close()?;
    println!("This is run number {count}.");
    Ok(())
}
