//! All the caches and tables of a volume, for those who read them whole.

use std::sync::Arc;

use super::block_ids::{BlockId, Slot, TableIndex};
use super::cache::Cache;
use super::slot_sets::ProbedSlots;
use super::table::Table;

/// A committed state, in the same form for every layout. It cannot be probed.
///
/// A block's content is its last entry in the first cache that has one, or else its slot in the
/// first table that lists it.
pub struct Holdings {
    pub caches: Vec<Cache>,
    pub tables: Vec<Arc<Table>>,
}

/// What damage has taken from some holdings.
#[derive(Default)]
pub struct Losses {
    /// For each table, the slots that cannot be read. It is empty if nobody has looked.
    pub slots: Vec<ProbedSlots>,
    /// The blocks whose newest entry is damaged, or says that it was; sorted.
    pub blocks: Vec<BlockId>,
}

impl Holdings {
    /// The newest table that lists a block, and the block's slot there.
    pub fn find(&self, block: BlockId) -> Option<(TableIndex, Slot)> {
        let mut tables = self.tables.iter().enumerate();
        tables.find_map(|(index, table)| Some((TableIndex(index), table.manifest.find(block)?)))
    }
}
