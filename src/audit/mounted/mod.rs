//! Three games on real scratch mounts, with files, background rebuilds and timing.
//!
//! | file | its job |
//! |---|---|
//! | `report` | the outcome, and what each mode must hide |
//! | `rounds` | what the user does in each round, and for how long the store watches |
//! | `distinguisher` | guesses each round's secret from the rounds before it |
//! | `features` | reduces a stretch of a trace to numbers |
//! | `scratch` | a scratch volume, and the program that mounts it |
//! | `games` | the games and the modes |
//! | `error` | what can go wrong |

mod distinguisher;
mod error;
mod features;
mod games;
mod report;
mod rounds;
mod scratch;

pub use rounds::MountAudit;

use std::sync::atomic::{AtomicU64, Ordering::Relaxed};

use crate::slots::flat_map;
use distinguisher::EXAMPLES;
use error::Audited;
use games::MountMode;
use report::MountAuditReport;

impl MountAudit<'_> {
    /// Plays every game in every mode. The modes run side by side, each on a volume of its own.
    pub fn run(&self) -> Audited<MountAuditReport> {
        let modes = MountMode::ALL;
        let total = 2 * modes.len() as u64 * (EXAMPLES as u64 + u64::from(self.rounds));
        let done = AtomicU64::new(0);
        let count_round = || (self.progress)(done.fetch_add(1, Relaxed) + 1, total);
        let scores = flat_map(modes.len(), &modes, |&mode| self.play(mode, &count_round))?;
        Ok(MountAuditReport::new(scores))
    }
}
