//! The device, and the timer that commits it.

use std::sync::Arc;
use std::time::Duration;

use super::alarm::Alarm;
use super::budget::CacheBudget;
use crate::device::{Access, CheckpointCues, Device};
use crate::error::Error;
use crate::fs::error::FsResult;
use crate::fs::records::{FsBlock, FsGeometry, Node, NodePointer};

/// How long after an access, of any kind, its commit starts.
const COMMIT_DELAY: Duration = Duration::from_secs(3);

/// The content of a block.
pub type BlockBytes = Arc<Vec<u8>>;
/// Blocks with their new contents, to be written from first to last.
pub type BlockWrites = Vec<(FsBlock, BlockBytes)>;

/// The writes that put the same bytes into two blocks.
pub fn in_both(blocks: [FsBlock; 2], bytes: Vec<u8>) -> BlockWrites {
    let bytes = BlockBytes::new(bytes);
    blocks.map(|block| (block, bytes.clone())).into()
}

/// Uncached access to the device, on the caller's thread.
pub struct DeviceLink {
    device: Arc<dyn Device>,
    geometry: FsGeometry,
    /// Set by every access, and by nothing else. So a commit does not show that there was a write.
    commit_alarm: Alarm,
}

impl DeviceLink {
    pub fn new(device: Arc<dyn Device>) -> FsResult<Self> {
        Ok(Self {
            geometry: FsGeometry::new(device.blocks(), device.block_size())?,
            device,
            commit_alarm: Alarm::new(COMMIT_DELAY),
        })
    }

    pub fn geometry(&self) -> FsGeometry {
        self.geometry
    }

    pub fn budget(&self) -> CacheBudget {
        CacheBudget::new(self.geometry.block_size as usize)
    }

    pub fn commit_alarm(&self) -> &Alarm {
        &self.commit_alarm
    }

    pub fn checkpoint_cues(&self) -> Option<Arc<dyn CheckpointCues>> {
        self.device.checkpoint_cues()
    }

    fn access(&self, batch: &mut [Access<'_>]) -> Result<(), Error> {
        let result = self.device.access(batch);
        self.commit_alarm.set();
        result
    }

    pub(super) fn commit(&self) -> FsResult<()> {
        Ok(self.device.commit()?)
    }

    /// Writes the blocks in one batch.
    pub(super) fn write(&self, writes: &BlockWrites) -> FsResult<()> {
        let accesses = writes
            .iter()
            .map(|(block, bytes)| Access::Write((*block).into(), bytes));
        Ok(self.access(&mut accesses.collect::<Vec<_>>())?)
    }

    /// Reads the blocks in one batch, with a result for each.
    pub fn read_each(&self, blocks: &[FsBlock]) -> Vec<FsResult<Vec<u8>>> {
        let buffer = |_| Ok(vec![0; self.geometry.block_size as usize]);
        let mut results: Vec<_> = blocks.iter().map(buffer).collect();
        loop {
            let mut batch: Vec<_> = (blocks.iter().zip(&mut results))
                .filter_map(|(&block, buffer)| {
                    Some(Access::Read(block.into(), buffer.as_mut().ok()?))
                })
                .collect();
            if batch.is_empty() {
                return results;
            }
            let Err(error) = self.access(&mut batch) else {
                return results;
            };
            // The device names one lost block at a time, so the others are read again.
            let lost = (0..blocks.len())
                .find(|&at| results[at].is_ok() && error == Error::Lost(blocks[at].into()));
            match lost {
                Some(at) => results[at] = Err(error.into()),
                None => return vec![Err(error.into()); blocks.len()],
            }
        }
    }

    pub fn read(&self, block: FsBlock) -> FsResult<Vec<u8>> {
        let mut bytes = vec![0; self.geometry.block_size as usize];
        self.access(&mut [Access::Read(block.into(), &mut bytes)])?;
        Ok(bytes)
    }

    /// Reads a node, from its second copy if the first is damaged.
    pub fn read_node(&self, pointer: NodePointer) -> FsResult<Node> {
        self.decode_or_read_twin(pointer, self.read(pointer.0[0]))
    }

    /// Reads nodes in one batch. It fails only for the first; others that are damaged are left out.
    pub fn read_nodes(&self, pointers: &[NodePointer]) -> FsResult<Vec<(NodePointer, Node)>> {
        let blocks: Vec<_> = pointers.iter().map(|pointer| pointer.0[0]).collect();
        let mut nodes = Vec::new();
        for (&pointer, bytes) in pointers.iter().zip(self.read_each(&blocks)) {
            let node = match nodes.is_empty() {
                true => Some(self.decode_or_read_twin(pointer, bytes)?),
                false => self.decode(bytes).ok(),
            };
            nodes.extend(node.map(|node| (pointer, node)));
        }
        Ok(nodes)
    }

    fn decode(&self, bytes: FsResult<Vec<u8>>) -> FsResult<Node> {
        Node::decode(&bytes?, self.geometry.blocks)
    }

    fn decode_or_read_twin(
        &self,
        pointer: NodePointer,
        first: FsResult<Vec<u8>>,
    ) -> FsResult<Node> {
        match self.decode(first) {
            Err(error) if error.is_damage() => self.decode(self.read(pointer.0[1])),
            result => result,
        }
    }
}
