//! Carries out accesses. Reads, writes and dummies take the same path up to the cache entry.

use std::sync::Arc;

use parking_lot::MutexGuard;

use super::engine::{Commit, Engine, State};
use super::hierarchy::{Change, Origin};
use super::log::Log;
use super::log_format::Round;
use super::secret::{BlockId, Slot};
use super::table::Table;
use super::turn::Turn;
use crate::error::{Error, Result};
use crate::shuffle::Item;

/// The most accesses that the engine takes at once.
pub const LONGEST_BATCH: usize = 256;

/// An access: its block, and the new content if it is a write.
pub type Request<'a> = (Option<BlockId>, Option<&'a [u8]>);

/// A round that has begun. It is logged, and its probes are chosen.
struct Begun {
    /// The number of its first access.
    first: u64,
    origins: Vec<Origin>,
    tables: Vec<Arc<Table>>,
    /// For each access, one slot in each table.
    probes: Vec<Slot>,
}

impl Engine {
    /// Carries out requests, round by round. Returns each block's content after its access.
    pub fn batch(&self, requests: &[Request<'_>]) -> Result<Vec<Option<Item>>> {
        let (mut entries, mut turn) = (Vec::new(), Turn::default());
        while let rest @ [_, ..] = &requests[entries.len()..] {
            let state = self.await_turn(&mut turn, rest.len())?;
            let round = self.begin(state, rest).and_then(|mut begun| {
                let probed = self.probe(&mut begun)?;
                self.end(begun, rest, probed)
            });
            entries.extend(self.or_stop(round)?);
            if self.options.lockstep {
                self.settle()?;
            }
        }
        Ok(entries)
    }

    /// Makes the changes to the hierarchy that are due.
    pub fn advance(&self, state: &mut State) {
        while state.in_flight == 0
            && let Some(change) = state.hierarchy.advance()
        {
            state.commits_wanted += u64::from(self.options.commit_early && change == Change::Last);
            self.chores.notify_all();
        }
    }

    fn begin(&self, mut state: MutexGuard<'_, State>, requests: &[Request<'_>]) -> Result<Begun> {
        let hierarchy = &mut state.hierarchy;
        let count = hierarchy.longest_round().min(hierarchy.room() as usize);
        let blocks: Round = requests.iter().take(count).map(|(b, _)| *b).collect();
        let (first, mut probes) = (hierarchy.cache.begun(), Vec::new());
        let tables = hierarchy.tables.iter().map(|live| Arc::clone(&live.table));
        let tables = tables.collect();
        let origins = blocks.iter().map(|&b| hierarchy.begin(b, &mut probes));
        let logged = origins.collect::<Result<_>>().and_then(|origins| {
            self.with_log(&mut state, |log| log.append(&blocks))?;
            Ok(origins)
        });
        // Under the lock, so that no round begins after one that the log lacks.
        let origins = logged.map_err(|error| self.stop(&mut state, error))?;
        state.in_flight += 1;
        let file = state.log.as_ref().map(Log::file);
        drop(state);
        if let Some(synced) = file.map(|file| file.sync_data()) {
            let end = first + blocks.len() as u64;
            self.with_log(&mut self.state.lock(), |log| {
                synced.map(|()| log.note_synced(end))
            })?;
        }
        Ok(Begun {
            first,
            origins,
            tables,
            probes,
        })
    }

    /// Sends all probes together, verifies them all, and returns what each access was after.
    fn probe(&self, begun: &mut Begun) -> Result<Vec<Option<Item>>> {
        let tables = std::mem::take(&mut begun.tables);
        let probes = begun.probes.iter().zip(tables.iter().cycle());
        let extents: Vec<_> = probes.flat_map(|(&s, table)| table.extent(s)).collect();
        let is_own = |probe: usize, _| {
            let origin = &begun.origins[probe / tables.len()];
            matches!(origin, Origin::Table(place) if *place == probe % tables.len())
        };
        if !extents.is_empty() {
            // The engine's tests tell probes from other reads by this line.
            log::trace!(target: "melfs::probes", "{}", begun.first);
        }
        let mut found = vec![None; begun.origins.len()];
        for (probe, _, item) in self.slots.get(&extents, is_own)? {
            found[probe / tables.len()] = Some(item);
        }
        Ok(found)
    }

    /// Fills the round's cache entries, after those of all earlier rounds.
    fn end(
        &self,
        begun: Begun,
        requests: &[Request<'_>],
        mut entries: Vec<Option<Item>>,
    ) -> Result<Vec<Option<Item>>> {
        for ((entry, origin), &(block, data)) in
            entries.iter_mut().zip(&begun.origins).zip(requests)
        {
            let Some(block) = block else { continue };
            if matches!(origin, Origin::Table(_)) && entry.as_ref().map(BlockId::of) != Some(block)
            {
                return Err(Error::damaged("a slot does not match its table's manifest"));
            }
            match (data, origin) {
                (Some(data), _) => *entry = Some(self.slots.item(block.label(), data)),
                (None, Origin::Nowhere) => *entry = Some(self.slots.item(block.label(), &[])),
                (None, Origin::Frozen(item)) => *entry = Some(item.clone()),
                (None, Origin::Cache(_) | Origin::Table(_)) => {}
            }
        }
        let mut state = self.state.lock();
        while state.stopped.is_none() && state.hierarchy.cache.ended() < begun.first {
            self.turn.wait(&mut state);
        }
        state.check_running()?;
        let cache = &mut state.hierarchy.cache;
        for (entry, origin) in entries.iter_mut().zip(begun.origins) {
            if let (None, Origin::Cache(earlier)) = (&entry, origin) {
                entry.clone_from(&cache.entries()[earlier]);
            }
            cache.fill(entry.clone());
        }
        state.in_flight -= 1;
        self.advance(&mut state);
        self.turn.notify_all();
        Ok(entries)
    }

    /// Repeats, as reads, the accesses that a crash has forgotten. They make the same probes, and
    /// leave those slots marked as probed.
    pub fn replay(&self, rounds: &[Round]) -> Result<()> {
        for (done, round) in rounds.iter().enumerate() {
            let requests: Vec<Request<'_>> = round.iter().map(|&block| (block, None)).collect();
            self.batch(&requests)?;
            (self.options).progress("replaying", done as u64 + 1, rounds.len() as u64);
        }
        self.commit(Commit::IfAccessed)
    }
}
