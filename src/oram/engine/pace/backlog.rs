//! The accesses that wait for a tick.

use std::collections::VecDeque;
use std::sync::mpsc::Sender;

use crate::oram::tables::BlockId;
use crate::slots::Item;

/// An access: its block, and the new content if it is a write.
pub type Waiting = (Option<BlockId>, Option<Vec<u8>>);
/// Gets the entry of each access of a batch, in order.
pub type EntrySender = Sender<Option<Item>>;

/// What is left of one caller's accesses.
pub struct WaitingBatch {
    pub accesses: std::vec::IntoIter<Waiting>,
    pub reply: EntrySender,
}

/// The oldest batch and the shortest take turns. So a long write does not hold up a short read,
/// and long batches end one after the other, which lets their callers send more in time.
#[derive(Default)]
pub struct Backlog {
    batches: VecDeque<WaitingBatch>,
    is_turn_of_shortest: bool,
}

impl Backlog {
    pub fn add(&mut self, batch: WaitingBatch) {
        if batch.accesses.len() > 0 {
            self.batches.push_back(batch);
        }
    }

    pub fn accesses(&self) -> usize {
        self.batches.iter().map(|batch| batch.accesses.len()).sum()
    }

    pub fn take_one(&mut self) -> Option<(Waiting, EntrySender)> {
        self.is_turn_of_shortest ^= true;
        let place = match self.is_turn_of_shortest {
            true => (0..self.batches.len()).min_by_key(|&at| self.batches[at].accesses.len())?,
            false => 0,
        };
        let batch = self.batches.get_mut(place)?;
        let taken = (batch.accesses.next()?, batch.reply.clone());
        if batch.accesses.len() == 0 {
            self.batches.remove(place);
        }
        Some(taken)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_short_batch_passes_long_ones_and_those_end_in_order() {
        let mut backlog = Backlog::default();
        for (name, length) in [(1, 4), (2, 4), (0, 0), (3, 2)] {
            let accesses = vec![(None, Some(vec![name])); length].into_iter();
            let reply = std::sync::mpsc::channel().0;
            backlog.add(WaitingBatch { accesses, reply });
        }
        let taken = std::iter::from_fn(|| backlog.take_one());
        let names: Vec<_> = taken.flat_map(|((_, name), _)| name.unwrap()).collect();
        assert_eq!(names, [3, 1, 3, 1, 1, 1, 2, 2, 2, 2]);
    }
}
