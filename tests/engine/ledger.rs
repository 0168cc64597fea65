//! Makes accesses, and knows every state that a crash may leave.

use melfs::{Access, Block, Device, Error, Result};
use rand::rngs::SmallRng;
use rand::{RngExt, SeedableRng};

use crate::rig::BLOCK;

/// For each block, the number of the write that it holds.
type State = Vec<u32>;

#[derive(Clone)]
pub struct Ledger {
    rng: SmallRng,
    writes: u32,
    now: State,
    /// The last state that was acknowledged.
    acknowledged: State,
    /// The writes since, each with whether a commit may have followed it.
    since: Vec<(usize, u32, bool)>,
    /// Whether the volume may commit by itself, between any two accesses.
    commits_early: bool,
}

fn content(write: u32) -> Vec<u8> {
    write.to_le_bytes().repeat(BLOCK / 4)
}

impl Ledger {
    pub fn new(blocks: u64, commits_early: bool) -> Self {
        Self {
            rng: SmallRng::seed_from_u64(blocks),
            writes: 0,
            now: vec![0; blocks as usize],
            acknowledged: vec![0; blocks as usize],
            since: Vec::new(),
            commits_early,
        }
    }

    /// Makes this many accesses, in batches of up to three. Most of them write.
    pub fn run(&mut self, device: &dyn Device, accesses: u64) -> Result<()> {
        for done in (0..accesses).step_by(3) {
            let mut plan: Vec<_> = (done..accesses.min(done + 3))
                .map(|_| self.plan())
                .collect();
            let batch = plan.iter_mut().map(|(block, read, buffer)| match read {
                None => Access::Write(*block, buffer),
                Some(_) => Access::Read(*block, buffer),
            });
            device.access(&mut batch.collect::<Vec<_>>())?;
            let is_right = |(_, read, buffer): &(_, Option<u32>, _)| {
                read.is_none_or(|write| content(write) == *buffer)
            };
            assert!(plan.iter().all(is_right), "a read gave wrong bytes");
        }
        Ok(())
    }

    /// A block, what a read of it must give, and a buffer.
    fn plan(&mut self) -> (Block, Option<u32>, Vec<u8>) {
        let block = self.rng.random_range(0..self.now.len());
        let read = self.rng.random_ratio(1, 4).then_some(self.now[block]);
        if read.is_none() {
            self.writes += 1;
            self.now[block] = self.writes;
            self.since.push((block, self.writes, self.commits_early));
        }
        (Block(block as u64), read, content(self.writes))
    }

    /// Runs a call that commits.
    pub fn commit(&mut self, commit: impl FnOnce() -> Result<()>) -> Result<()> {
        if let Some((.., is_committed)) = self.since.last_mut() {
            *is_committed = true;
        }
        commit()?;
        self.acknowledge(self.now.clone());
        Ok(())
    }

    fn acknowledge(&mut self, state: State) {
        (self.now, self.acknowledged) = (state.clone(), state);
        self.since.clear();
    }

    /// Reads every block, and asserts a committed state no older than the last acknowledged one.
    #[track_caller]
    pub fn check(&mut self, device: &dyn Device) {
        let read = |block| read(device, block).unwrap();
        let found: State = (0..self.now.len()).map(read).collect();
        let mut state = self.acknowledged.clone();
        let is_allowed = state == found
            || self.since.iter().any(|&(block, write, is_committed)| {
                state[block] = write;
                is_committed && state == found
            });
        assert!(is_allowed, "no commit left this state: {found:?}");
        self.acknowledge(found);
    }

    /// Whether every block holds what was last written to it.
    pub fn matches(&self, device: &dyn Device) -> bool {
        (self.now.iter().enumerate()).all(|(block, write)| read(device, block) == Ok(*write))
    }

    /// Reads every block, asserts that none is wrong, and returns those that are lost.
    pub fn lost(&self, device: &dyn Device) -> Result<Vec<Block>> {
        let mut lost = Vec::new();
        for (block, expected) in self.now.iter().enumerate() {
            match read(device, block) {
                Err(Error::Lost(block)) => lost.push(block),
                found => assert_eq!(found?, *expected, "block {block} is wrong"),
            }
        }
        Ok(lost)
    }

    /// Writes a block's content again.
    pub fn rewrite(&self, device: &dyn Device, block: Block) -> Result<()> {
        device.write(block, &content(self.now[block.0 as usize]))
    }
}

fn read(device: &dyn Device, block: usize) -> Result<u32> {
    let mut buffer = vec![0xa5; BLOCK];
    device.read(Block(block as u64), &mut buffer)?;
    let write = u32::from_le_bytes(*buffer.first_chunk().unwrap());
    assert!(buffer == content(write), "block {block} is garbled");
    Ok(write)
}
