//! Gets back the room in packs that have lost fragments, by moving what is left into fewer packs.
//!
//! The callers' own operations do this work, by ordinary accesses, so none of it happens at rest.
//! A pile of thinned packs is repacked by the operation that completes it. Any other sparse pack
//! waits for an operation that finds the volume full, and sweeps the tree.

use std::collections::VecDeque;
use std::sync::atomic::{AtomicU64, Ordering};

use parking_lot::Mutex;

use super::runner::OpRunner;
use crate::fs::error::{FsError, FsResult};
use crate::fs::file_data::{OwnedFragment, PackSearch};
use crate::fs::records::Ino;

/// Files that share a pack were mostly made together, so their numbers are at most this far apart.
const REACH: u64 = 512;

#[derive(Default)]
pub struct Repacker {
    /// The sweep that has not come to the end yet. It is locked during all repacking.
    sweep: Mutex<Option<PackSearch>>,
    /// How often repacking has freed something.
    gains: AtomicU64,
}

impl Repacker {
    /// Repacks thinned packs, if they have piled up and nobody else is at it.
    pub fn tidy(&self, runner: &OpRunner) {
        if let Some(_alone) = self.sweep.try_lock() {
            let files = runner.lock().write_back.dead_bytes().take_thinned(false);
            self.count(repack_around(runner, files));
        }
    }

    /// Repacks until a block is free. Returns false if none can be freed.
    pub fn make_room(&self, runner: &OpRunner) -> bool {
        let (seen, mut sweep) = (self.gains.load(Ordering::SeqCst), self.sweep.lock());
        // Another caller may just have freed all that there was to free.
        if self.gains.load(Ordering::SeqCst) != seen {
            return true;
        }
        self.count(free_a_block(runner, &mut sweep))
    }

    fn count(&self, has_gained: bool) -> bool {
        self.gains.fetch_add(has_gained.into(), Ordering::SeqCst);
        has_gained
    }
}

fn free_a_block(runner: &OpRunner, sweep: &mut Option<PackSearch>) -> bool {
    let files = runner.lock().write_back.dead_bytes().take_thinned(true);
    if repack_around(runner, files) {
        return true;
    }
    let nodes = runner.lock().ledger.tree().top().nodes;
    if sweep.is_none() && runner.lock().write_back.dead_bytes().begin_sweep(nodes) {
        *sweep = Some(PackSearch::everywhere());
    }
    let has_gained = sweep.as_mut().is_some_and(|search| gain(runner, search));
    sweep.take_if(|search| !has_gained || search.is_over());
    has_gained
}

/// Repacks the sparse packs of the files near these. Returns whether that freed a block.
fn repack_around(runner: &OpRunner, files: Vec<Ino>) -> bool {
    if files.is_empty() {
        return false;
    }
    let (mut search, mut has_gained) = (PackSearch::around(files, REACH), false);
    while gain(runner, &mut search) {
        has_gained = true;
    }
    has_gained
}

/// Goes on with a search until repacking what it finds has freed a block. Returns whether it has.
/// A failure is only logged, since the caller's operation has its own outcome.
fn gain(runner: &OpRunner, search: &mut PackSearch) -> bool {
    let enough = runner.disk().link().budget().batch.max(4);
    while !search.is_over() {
        let searched = runner.view(|parts| search.step(parts.ledger.tree(), enough));
        if searched.is_ok() && search.found() < enough && !search.is_over() {
            continue;
        }
        match searched.and_then(|()| merge(runner, search.take_found())) {
            Ok(true) => return true,
            Ok(false) => {}
            Err(FsError::Refused(_)) => break,
            Err(error) => {
                log::warn!("the room in shared blocks was not reclaimed: {error}");
                break;
            }
        }
    }
    false
}

/// Moves the fragments of these packs, if they fit into fewer. Returns whether they did.
fn merge(runner: &OpRunner, packs: Vec<Vec<OwnedFragment>>) -> FsResult<bool> {
    let (before, block_size) = (packs.len(), runner.disk().link().geometry().block_size);
    let mut queue: VecDeque<_> = packs.into_iter().flatten().collect();
    let mut filled: Vec<u64> = Vec::new();
    for length in queue.iter().map(|fragment| u64::from(fragment.length)) {
        match filled
            .iter_mut()
            .find(|bytes| **bytes + length <= block_size)
        {
            Some(bytes) => *bytes += length,
            None => filled.push(length),
        }
    }
    let is_gain = filled.len() < before;
    while is_gain && !queue.is_empty() {
        runner.edit(|parts| parts.write_back.repack(&mut parts.ledger, &mut queue))?;
    }
    Ok(is_gain)
}
