//! The files, and the work that is timed on them. Times are in round trips.

use std::fs::{self, File};
use std::io::Write;
use std::time::Instant;

use rand::rngs::StdRng;
use rand::{RngExt, SeedableRng};

use crate::server::{DistantServer, ROUND_TRIP};
use crate::support::Sandbox;

const FOLDERS: usize = 20;
const FILES_IN_EACH: usize = 50;
const LARGE_MIB: usize = 1024;
/// How much of the large file is timed.
const TIMED_MIB: usize = 256;
const BLOCKS_IN_A_MIB: usize = 64;
const FSYNCS: u64 = 40;

/// A mount on `mnt` of a sandbox, and its server.
pub struct Workloads<'a> {
    pub sandbox: &'a Sandbox,
    pub server: &'a DistantServer,
}

impl Workloads<'_> {
    /// Copies in a thousand files of up to 8 KiB, and then one large file.
    pub fn fill(&self) {
        let mut rng = StdRng::seed_from_u64(1);
        for folder in 0..FOLDERS {
            let folder = self.sandbox.path(format!("tree/{folder}"));
            fs::create_dir_all(&folder).unwrap();
            for file in 0..FILES_IN_EACH {
                let mut content = vec![0u8; rng.random_range(1..=8 << 10)];
                rng.fill(&mut content[..]);
                fs::write(folder.join(format!("{file}.txt")), content).unwrap();
            }
        }
        let large = format!("head -c {LARGE_MIB}M /dev/urandom > large");
        (self
            .sandbox
            .sh(&format!("{large}; cp -r tree mnt; cp large mnt")))
        .ok();
    }

    /// Small files per round trip.
    pub fn tar(&self) -> f64 {
        let time = self.time("tar -C mnt -cf tree.tar tree");
        self.sandbox
            .sh("rm -rf copy; mkdir copy; tar -C copy -xf tree.tar; diff -r tree copy/tree")
            .ok();
        (FOLDERS * FILES_IN_EACH) as f64 / time
    }

    /// Blocks of 16 KiB per round trip.
    pub fn read(&self) -> f64 {
        let time = self.time(&format!("cmp -n {TIMED_MIB}M large mnt/large"));
        (TIMED_MIB * BLOCKS_IN_A_MIB) as f64 / time
    }

    /// Blocks of 16 KiB per round trip, with an fsync at the end.
    pub fn write(&self) -> f64 {
        let time = self.time(&format!(
            "dd if=large of=mnt/more bs=1M count={TIMED_MIB} conv=fsync"
        ));
        (TIMED_MIB * BLOCKS_IN_A_MIB) as f64 / time
    }

    /// The mean time to append 100 bytes and fsync them. `None` if that sends nothing.
    pub fn fsync(&self) -> Option<f64> {
        let mut file = File::create(self.sandbox.path("mnt/log")).unwrap();
        file.sync_all().unwrap();
        let (puts, start) = (self.server.puts(), Instant::now());
        self.server.at_a_distance(|| {
            for _ in 0..FSYNCS {
                file.write_all(&[7; 100]).unwrap();
                file.sync_all().unwrap();
            }
        });
        let time = start.elapsed().div_duration_f64(ROUND_TRIP);
        (self.server.puts() - puts >= FSYNCS).then_some(time / FSYNCS as f64)
    }

    fn time(&self, script: &str) -> f64 {
        let start = Instant::now();
        self.server.at_a_distance(|| self.sandbox.sh(script).ok());
        start.elapsed().div_duration_f64(ROUND_TRIP)
    }
}
