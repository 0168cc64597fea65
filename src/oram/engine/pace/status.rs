//! What a pace shows of itself.

use super::mode::Pace;

/// How a paced volume keeps up. The store knows all of it but `dummies` and `backlog`.
#[derive(Clone, Copy, Debug)]
#[non_exhaustive]
pub struct PaceStatus {
    /// Which pace it is.
    pub pace: Pace,
    /// Ticks so far.
    pub ticks: u64,
    /// Ticks that began well after their time.
    pub missed_ticks: u64,
    /// Accesses so far, dummies included.
    pub accesses: u64,
    /// Those of them that nobody asked for.
    pub dummies: u64,
    /// Accesses that wait for a tick.
    pub backlog: u64,
    /// Bursts that have begun.
    pub bursts: u64,
    /// During a burst, the number of its present epoch, from 1.
    pub epoch: Option<u32>,
}

impl PaceStatus {
    pub(super) fn new(pace: Pace) -> Self {
        Self {
            pace,
            ticks: 0,
            missed_ticks: 0,
            accesses: 0,
            dummies: 0,
            backlog: 0,
            bursts: 0,
            epoch: None,
        }
    }
}
