//! Holds any [`Device`] to a map, under seeded batches of accesses.
//!
//! The file stands alone: `#[path = "../support/model.rs"] mod model;`.

#![allow(dead_code, reason = "each test binary uses a part")]

use std::collections::BTreeMap;

use melfs::{Access, Block, Device, Error};
use rand::rngs::StdRng;
use rand::{RngExt, SeedableRng};

const LONGEST_BATCH: usize = 12;
/// What a buffer holds before a read, so that a read which leaves it alone is caught.
const UNREAD: u8 = 0xa5;

/// Runs `rounds` rounds of `accesses` accesses. Each ends with a commit and with `reopen`, which is
/// `|device| device` for one that cannot be opened again. Then reads every block.
pub fn check<D: Device>(
    seed: u64,
    rounds: usize,
    accesses: usize,
    mut device: D,
    mut reopen: impl FnMut(D) -> D,
) -> D {
    let mut model = Model::new(seed);
    model.check_refusals(&device);
    for _ in 0..rounds {
        model.run(&device, accesses);
        device.commit().expect("a commit");
        device = reopen(device);
    }
    model.verify(&device);
    device
}

enum Planned {
    Read(u64),
    Write(u64),
    Dummy,
}

/// What a device should hold. A clone is a snapshot, and goes on with the same accesses.
#[derive(Clone)]
pub struct Model {
    seed: u64,
    batches: u64,
    blocks: BTreeMap<u64, Vec<u8>>,
    /// Every block accessed so far, oldest first.
    history: Vec<u64>,
}

impl Model {
    /// The model of a device that holds zeros.
    pub fn new(seed: u64) -> Self {
        Self {
            seed,
            batches: 0,
            blocks: BTreeMap::new(),
            history: Vec::new(),
        }
    }

    /// Makes exactly `accesses` accesses, and panics on an error or a wrong read.
    pub fn run(&mut self, device: &dyn Device, accesses: usize) {
        if let Err(error) = self.try_run(device, accesses) {
            panic!("seed {}, batch {}: {error}", self.seed, self.batches);
        }
    }

    /// Like [`Self::run`], but returns the device's error. The model then lacks the failed batch.
    pub fn try_run(&mut self, device: &dyn Device, mut accesses: usize) -> Result<(), Error> {
        while accesses > 0 {
            self.batches += 1;
            let mut rng = StdRng::seed_from_u64(self.seed.rotate_left(32) ^ self.batches);
            let length = rng.random_range(1..=LONGEST_BATCH).min(accesses);
            let plan = (0..length).map(|_| self.plan(device, &mut rng)).collect();
            self.carry_out(device, plan)?;
            accesses -= length;
        }
        Ok(())
    }

    /// Reads every block, and panics on a difference.
    pub fn verify(&mut self, device: &dyn Device) {
        let all: Vec<u64> = (0..device.blocks()).collect();
        for blocks in all.chunks(LONGEST_BATCH) {
            let read = |&block| (Planned::Read(block), vec![UNREAD; device.block_size()]);
            let plan = blocks.iter().map(read).collect();
            self.carry_out(device, plan).expect("a read");
        }
    }

    /// Whether the model has `data` in this block.
    pub fn holds(&self, block: u64, data: &[u8]) -> bool {
        match self.blocks.get(&block) {
            Some(expected) => expected == data,
            None => data.iter().all(|&byte| byte == 0),
        }
    }

    /// A batch with a block past the end, or a buffer of the wrong length, is refused whole.
    pub fn check_refusals(&mut self, device: &dyn Device) {
        let (data, end) = (vec![1; device.block_size()], Block(device.blocks()));
        for bad in [
            Access::Write(end, &data),
            Access::Write(Block(0), &data[1..]),
        ] {
            let outcome = device.access(&mut [Access::Write(Block(0), &data), bad]);
            assert!(matches!(outcome, Err(Error::Invalid(_))), "{outcome:?}");
        }
        let plan = vec![(Planned::Read(0), data)];
        self.carry_out(device, plan).expect("a read");
    }

    fn plan(&mut self, device: &dyn Device, rng: &mut StdRng) -> (Planned, Vec<u8>) {
        let block = self.choose(device.blocks(), rng);
        self.history.push(block);
        let mut buffer = vec![UNREAD; device.block_size()];
        let planned = match rng.random_range(0..20) {
            0 => Planned::Dummy,
            1 => {
                buffer.fill(0);
                Planned::Write(block)
            }
            2..11 => {
                rng.fill(&mut buffer[..]);
                Planned::Write(block)
            }
            _ => Planned::Read(block),
        };
        (planned, buffer)
    }

    /// Any block, or one accessed before. Ages are spread evenly over the powers of two, so that
    /// blocks are found in the same batch, in the cache and in every level.
    fn choose(&self, blocks: u64, rng: &mut StdRng) -> u64 {
        let seen = self.history.len();
        if seen == 0 || rng.random() {
            return rng.random_range(0..blocks);
        }
        let oldest = seen.min(2 << rng.random_range(0..=seen.ilog2()));
        self.history[seen - rng.random_range(1..=oldest)]
    }

    fn carry_out(
        &mut self,
        device: &dyn Device,
        mut plan: Vec<(Planned, Vec<u8>)>,
    ) -> Result<(), Error> {
        let batch = plan.iter_mut().map(|(planned, buffer)| match planned {
            Planned::Read(block) => Access::Read(Block(*block), buffer),
            Planned::Write(block) => Access::Write(Block(*block), buffer),
            Planned::Dummy => Access::Dummy,
        });
        device.access(&mut batch.collect::<Vec<_>>())?;
        for (planned, buffer) in plan {
            match planned {
                Planned::Read(block) => assert!(
                    self.holds(block, &buffer),
                    "seed {}, batch {}: block {block} is wrong",
                    self.seed,
                    self.batches
                ),
                Planned::Write(block) => drop(self.blocks.insert(block, buffer)),
                Planned::Dummy => {}
            }
        }
        Ok(())
    }
}
