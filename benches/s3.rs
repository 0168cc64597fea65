//! The request bill and the latency of the reference volume, on a store 30 ms away.
//!
//! `cargo bench --bench s3`, as a user who may mount. It needs 13 GB in `TMPDIR`.

use std::fs::File;
use std::os::unix::fs::FileExt;
use std::path::Path;
use std::sync::Arc;
use std::time::{Duration, Instant};

use melfs::internals::crypto::Key;
use melfs::internals::fs::{self, Filesystem};
use melfs::internals::fuse::{self, MountOptions};
use melfs::internals::oram::{self, BlockVolume, VolumeSettings};
use melfs::internals::store::{
    Counted, Counts, Delayed, DirectoryStore, Listed, Range, Store, StoreError,
};

type Result<T> = std::result::Result<T, Box<dyn std::error::Error>>;

const BLOCK: usize = 16 << 10;
const CHUNK: usize = 1 << 20;
const REFERENCE: VolumeSettings = VolumeSettings {
    size: 2 << 30,
    memory: 128 << 20,
    block_size: BLOCK as u32,
    ..VolumeSettings::DEFAULT
};
const ROUND_TRIP: Duration = Duration::from_millis(30);
/// S3's price for a PUT or a listing. A bulk delete is counted as one too, though it is free there.
const PUT_IN_GETS: f64 = 12.5;
const COLD_READS: usize = 300;

/// Answers as S3 does: it is remote, has no locks, and needs no syncing.
struct Remote(Arc<dyn Store>);

impl Store for Remote {
    fn put(&self, name: &str, data: &[u8]) -> std::result::Result<(), StoreError> {
        self.0.put(name, data)
    }

    fn get(&self, ranges: &mut [Range<'_>]) -> std::result::Result<(), StoreError> {
        self.0.get(ranges)
    }

    fn list(&self, folder: &str) -> std::result::Result<Vec<Listed>, StoreError> {
        self.0.list(folder)
    }

    fn delete(&self, names: &[String]) -> std::result::Result<(), StoreError> {
        self.0.delete(names)
    }

    fn sync(&self, _names: &[String]) -> std::result::Result<(), StoreError> {
        Ok(())
    }

    fn is_remote(&self) -> bool {
        true
    }
}

/// One large file on a fresh mount, so nothing of it is cached.
struct Mounted {
    file: File,
    volume: Arc<BlockVolume>,
    store: Arc<Counted>,
    /// What the file can hold, in whole chunks.
    room: u64,
}

/// What a stretch of work took.
struct Run {
    time: Duration,
    bytes: u64,
    accesses: u64,
    commits: u64,
    counts: Counts,
}

impl Mounted {
    /// Hands `step` the offsets of the file's chunks, round and round, until the volume has made
    /// `accesses` accesses. Ends with an fsync.
    fn sweep(&self, accesses: u64, step: impl Fn(&File, u64) -> Result<()>) -> Result<Run> {
        let (start, status, counts) = (Instant::now(), self.volume.status(), self.store.counts());
        let mut bytes = 0;
        while self.volume.status().accesses - status.accesses < accesses {
            step(&self.file, bytes % self.room)?;
            bytes += CHUNK as u64;
        }
        self.file.sync_all()?;
        let end = self.volume.status();
        Ok(Run {
            time: start.elapsed(),
            bytes,
            accesses: end.accesses - status.accesses,
            commits: end.generation - status.generation,
            counts: self.store.counts() - counts,
        })
    }

    /// The times of reads of random blocks, in round trips, in ascending order.
    fn cold_reads(&self) -> Result<Vec<f64>> {
        let blocks = (self.room / BLOCK as u64) as usize;
        let mut times = Vec::new();
        for block in rand::seq::index::sample(&mut rand::rng(), blocks, COLD_READS) {
            let start = Instant::now();
            read(&self.file, (block * BLOCK) as u64, BLOCK)?;
            times.push(start.elapsed().div_duration_f64(ROUND_TRIP));
        }
        times.sort_by(f64::total_cmp);
        Ok(times)
    }
}

/// Each block is filled with its own offset.
fn content(offset: u64, length: usize) -> Vec<u8> {
    let blocks = (offset..offset + length as u64).step_by(BLOCK);
    blocks
        .map(|at| (!at).to_le_bytes().repeat(BLOCK / 8))
        .collect::<Vec<_>>()
        .concat()
}

fn write(file: &File, offset: u64) -> Result<()> {
    Ok(file.write_all_at(&content(offset, CHUNK), offset)?)
}

fn read(file: &File, offset: u64, length: usize) -> Result<()> {
    let mut data = vec![0; length];
    file.read_exact_at(&mut data, offset)?;
    if data != content(offset, length) {
        return Err("a read gave the wrong bytes".into());
    }
    Ok(())
}

fn mounted<T>(
    top: &Path,
    key: &Key,
    delay: Duration,
    work: impl FnOnce(&Mounted) -> Result<T>,
) -> Result<T> {
    let directory = Arc::new(DirectoryStore::open(&top.join("store"), false)?);
    let store = Arc::new(Counted::new(Arc::new(Delayed::new(directory, delay))));
    let options = oram::Options {
        state_dir: Some(top.join("state")),
        commit_early: true,
        ..Default::default()
    };
    let volume = Arc::new(BlockVolume::open(
        Arc::new(Remote(store.clone())),
        key,
        options,
    )?);
    let filesystem = Arc::new(Filesystem::open(
        volume.clone(),
        key,
        fs::FsOptions::default(),
    )?);
    let mountpoint = top.join("mnt");
    let session = fuse::mount(filesystem.clone(), &mountpoint, &MountOptions::parse("")?)?;
    let serving = std::thread::spawn(|| session.serve());
    let mut open = File::options();
    let result = work(&Mounted {
        file: open
            .read(true)
            .write(true)
            .create(true)
            .open(mountpoint.join("file"))?,
        volume: volume.clone(),
        store,
        room: REFERENCE.size * 9 / 10 / CHUNK as u64 * CHUNK as u64,
    })?;
    fuse::unmount(&mountpoint, false)?;
    serving.join().expect("the session does not panic")?;
    filesystem.close()?;
    volume.close()?;
    Ok(result)
}

fn report(name: &str, run: &Run) {
    let Run {
        counts,
        accesses,
        commits,
        ..
    } = run;
    let each = |count: u64| count as f64 / *accesses as f64;
    let (gets, puts) = (
        each(counts.gets),
        each(counts.puts + counts.lists + counts.deletes),
    );
    let [read, written] =
        [counts.bytes_read, counts.bytes_written].map(|bytes| each(bytes) / BLOCK as f64);
    let rate = run.bytes as f64 / run.time.as_secs_f64();
    println!(
        "\n{name}: {} MiB in {accesses} accesses and {commits} commits",
        run.bytes >> 20
    );
    println!(
        "  per access: {gets:.2} GETs + {puts:.3} PUTs = {:.2} GETs' worth",
        gets + puts * PUT_IN_GETS
    );
    println!("  per access: {read:.1} blocks read, {written:.1} written");
    println!(
        "  {:.1} MB/s = {:.1} blocks per round trip",
        rate / 1e6,
        rate * ROUND_TRIP.as_secs_f64() / BLOCK as f64
    );
}

fn main() -> Result<()> {
    let (top, key) = (tempfile::tempdir()?, Key::random());
    let top = top.path();
    std::fs::create_dir(top.join("mnt"))?;
    let directory = Arc::new(DirectoryStore::open(&top.join("store"), true)?);
    oram::create(&Remote(directory), &key, &REFERENCE)?;
    let plan = oram::forecast(&REFERENCE, true)?;
    let cycle = plan.cycle_accesses;
    println!(
        "{} levels, {cycle} accesses a cycle; the plan is {:.2} GETs' worth per access",
        plan.levels,
        plan.gets_per_access + plan.puts_per_access * PUT_IN_GETS
    );

    // The last table reaches its full size in the first rebuild after `blocks` accesses.
    let filling = plan.blocks.next_multiple_of(cycle) + cycle / 2;
    mounted(top, &key, Duration::ZERO, |mount| {
        mount.sweep(filling, write)
    })?;
    let written = mounted(top, &key, ROUND_TRIP, |mount| mount.sweep(cycle, write))?;
    report("sequential write", &written);
    let read_chunk = |file: &File, offset| read(file, offset, CHUNK);
    let read = mounted(top, &key, ROUND_TRIP, |mount| {
        mount.sweep(cycle, read_chunk)
    })?;
    report("sequential read", &read);
    let times = mounted(top, &key, ROUND_TRIP, Mounted::cold_reads)?;
    let mean = times.iter().sum::<f64>() / times.len() as f64;
    let [median, tail] = [50, 99].map(|percent| times[times.len() * percent / 100]);
    println!(
        "\ncold read of one block, in round trips: mean {mean:.2}, median {median:.2}, 99% {tail:.2}"
    );
    Ok(())
}
