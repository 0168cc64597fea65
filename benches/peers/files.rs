//! Timed reads and writes of one file. Each block's content follows from its place.

use std::fs::File;
use std::ops::Range;
use std::os::unix::fs::FileExt;
use std::path::Path;
use std::time::{Duration, Instant};

use nix::fcntl::{PosixFadviseAdvice, posix_fadvise};

use crate::REFERENCE;

pub const BLOCK: u64 = REFERENCE.block_size as u64;
pub const MIB: u64 = 1 << 20;

/// How long some requests took.
pub struct Timing {
    pub bytes: u64,
    pub total: Duration,
    /// When each request began and ended.
    pub requests: Vec<Range<Instant>>,
}

impl Timing {
    /// The longest request, in seconds.
    pub fn slowest(&self) -> f64 {
        let seconds =
            (self.requests.iter()).map(|request| (request.end - request.start).as_secs_f64());
        seconds.fold(0.0, f64::max)
    }

    pub fn mean(&self) -> f64 {
        self.total.as_secs_f64() / self.requests.len() as f64
    }

    pub fn megabytes_a_second(&self) -> f64 {
        self.bytes as f64 / self.total.as_secs_f64() / 1e6
    }
}

/// Requests of one size, at these offsets.
pub struct Requests {
    size: u64,
    offsets: Vec<u64>,
    is_sequential: bool,
}

impl Requests {
    pub fn sequential(bytes: u64) -> Self {
        Self {
            size: MIB,
            offsets: (0..bytes).step_by(MIB as usize).collect(),
            is_sequential: true,
        }
    }

    /// `count` blocks of a file of `bytes`, none of them twice.
    pub fn random(bytes: u64, count: u64) -> Self {
        let blocks = rand::seq::index::sample(&mut rand::rng(), (bytes / BLOCK) as _, count as _);
        Self {
            size: BLOCK,
            offsets: blocks.iter().map(|block| block as u64 * BLOCK).collect(),
            is_sequential: false,
        }
    }

    /// Writes, then syncs.
    pub fn write(&self, path: &Path) -> Timing {
        let mut options = File::options();
        let file = options.write(true).create(true).open(path).unwrap();
        let mut timing = self.time(|content, offset| file.write_all_at(content, offset).unwrap());
        let start = Instant::now();
        file.sync_all().unwrap();
        timing.total += start.elapsed();
        timing
    }

    /// Reads, and compares every byte.
    pub fn read(&self, path: &Path) -> Timing {
        let (file, mut buffer) = (File::open(path).unwrap(), vec![0; self.size as usize]);
        if !self.is_sequential {
            posix_fadvise(&file, 0, 0, PosixFadviseAdvice::POSIX_FADV_RANDOM).unwrap();
        }
        self.time(|content, offset| {
            file.read_exact_at(&mut buffer, offset).unwrap();
            assert!(buffer == content, "wrong bytes at {offset}");
        })
    }

    fn time(&self, mut request: impl FnMut(&[u8], u64)) -> Timing {
        let mut content = noise(self.size);
        let (start, mut requests) = (Instant::now(), Vec::new());
        for &offset in &self.offsets {
            for (block, bytes) in (offset / BLOCK..).zip(content.chunks_mut(BLOCK as usize)) {
                bytes[..8].copy_from_slice(&block.to_le_bytes());
            }
            let asked = Instant::now();
            request(&content, offset);
            requests.push(asked..Instant::now());
        }
        Timing {
            bytes: self.size * self.offsets.len() as u64,
            total: start.elapsed(),
            requests,
        }
    }
}

/// The same block of noise, over and over.
fn noise(bytes: u64) -> Vec<u8> {
    use rand::{RngExt, SeedableRng};
    let mut block = vec![0; BLOCK as usize];
    rand::rngs::StdRng::seed_from_u64(0).fill(&mut block[..]);
    block.repeat((bytes / BLOCK) as usize)
}
