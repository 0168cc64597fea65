//! What this machine allows: the rates of the cipher and the store, over melfs's traffic.

use std::time::Instant;

use melfs::internals::crypto::{Key, SlotCipher, TAG};
use melfs::internals::store::{DirectoryStore, Range, Store};

use crate::files::{BLOCK, MIB};
use crate::report::{self, Figures, rounded};

const OBJECT: usize = 2 * MIB as usize;
const OBJECTS: usize = 512;

/// The MB/s of doing `work` on every object.
fn rate(work: impl FnMut(usize)) -> f64 {
    let start = Instant::now();
    (0..OBJECTS).for_each(work);
    (OBJECT * OBJECTS) as f64 / start.elapsed().as_secs_f64() / 1e6
}

fn cipher_rate() -> f64 {
    let cipher = SlotCipher::new(&Key::random());
    let (plain, mut sealed) = (vec![1; BLOCK as usize], vec![0; BLOCK as usize + TAG]);
    let mut positions = 0..;
    rate(|_| {
        for position in positions.by_ref().take(OBJECT / BLOCK as usize) {
            cipher.seal(position, &plain, std::hint::black_box(&mut sealed));
        }
    })
}

/// Into the page cache, out of it, and onto the disk.
fn store_rates() -> [f64; 3] {
    let folder = tempfile::tempdir().unwrap();
    let store = DirectoryStore::open(folder.path(), false).unwrap();
    let names: Vec<_> = (0..OBJECTS).map(|n| format!("data/{n}")).collect();
    let mut bytes = vec![0; OBJECT];
    rand::fill(&mut bytes[..]);
    let put = rate(|n| store.put(&names[n], &bytes).unwrap());
    let get = rate(|n| {
        let (name, offset, into) = (&*names[n], 0, &mut bytes[..]);
        store.get(&mut [Range { name, offset, into }]).unwrap();
    });
    let start = Instant::now();
    store.sync(&names).unwrap();
    [
        put,
        get,
        (OBJECT * OBJECTS) as f64 / start.elapsed().as_secs_f64() / 1e6,
    ]
}

pub fn print(melfs: &Figures) {
    let [moved, written] = [report::MOVED, report::WRITTEN].map(|row| melfs.get(row).unwrap());
    let (cipher, [put, get, disk]) = (cipher_rate(), store_rates());
    let cores = std::thread::available_parallelism().unwrap().get() as f64;
    let by_cores = cores / (moved / cipher + written / put + (moved - written) / get);
    println!("\n| this machine | MB/s |\n|---|--:|");
    for (what, rate) in [
        ("the cipher, one core", cipher),
        ("into the page cache, one core", put),
        ("out of the page cache, one core", get),
        ("onto the disk", disk),
        ("limit for melfs, by all cores", by_cores),
        (
            "limit for melfs, if all that it writes reached the disk",
            disk / written,
        ),
    ] {
        println!("| {what} | {} |", rounded(rate));
    }
}
