//! What the user does. Every workload makes the same number of accesses and commits.

use crate::device::{Block, Device};
use crate::error::Result;

pub const BLOCKS: u64 = 128;
pub const BLOCK_SIZE: usize = 4096;
/// One pass that fills the volume, and one that uses it.
pub const ACCESSES: u64 = 2 * BLOCKS;
const COMMIT_EVERY: u64 = 64;
const HOT: u64 = BLOCKS / 3;

#[derive(Clone, Copy)]
pub enum Workload {
    RereadOne,
    ReadAll,
    WriteAll,
    /// Like `ReadAll`, but the first pass writes one block only.
    NearlyEmpty,
}

impl Workload {
    pub fn name(self) -> &'static str {
        match self {
            Self::RereadOne => "reread one block",
            Self::ReadAll => "read every block",
            Self::WriteAll => "write every block",
            Self::NearlyEmpty => "read an empty volume",
        }
    }

    /// Makes the access with this number.
    pub fn step(self, device: &dyn Device, access: u64) -> Result<()> {
        let (is_filling, next) = (access < BLOCKS, Block(access % BLOCKS));
        let mut data = [1; BLOCK_SIZE];
        match (self, is_filling) {
            (Self::NearlyEmpty, true) => device.write(Block(HOT), &data),
            (_, true) | (Self::WriteAll, false) => device.write(next, &data),
            (Self::RereadOne, false) => device.read(Block(HOT), &mut data),
            (Self::ReadAll | Self::NearlyEmpty, false) => device.read(next, &mut data),
        }?;
        match (access + 1).is_multiple_of(COMMIT_EVERY) {
            true => device.commit(),
            false => Ok(()),
        }
    }
}
