//! Tries to tell workloads apart from what the store sees, on volumes and on a plain control.
//!
//! | file or folder | its job |
//! |---|---|
//! | `mounted/` | the audit of real mounts, with files and timing |
//! | `report` | the outcome of the audit of block devices, which the files below carry out |
//! | `plot` | draws views |
//! | `game` | the distinguisher, and the game that tests it |
//! | `view` | what the store sees of one run |
//! | `control` | a device that only encrypts |
//! | `workload` | what the user does |
//! | `binomial` | p-values, for both audits |

mod binomial;
mod control;
mod game;
mod mounted;
mod plot;
mod report;
mod view;
mod workload;

pub use mounted::MountAudit;
pub use report::{AuditReport, Game};
use view::Subject;

use crate::error::Result;
use crate::oram::LayoutKind;
use crate::slots::flat_map;
use workload::Workload;

/// The pairs of workloads to tell apart.
const OPPOSITES: [[Workload; 2]; 3] = [
    [Workload::RereadOne, Workload::ReadAll],
    [Workload::ReadAll, Workload::WriteAll],
    [Workload::NearlyEmpty, Workload::ReadAll],
];
const SUBJECTS: [Subject; 3] = [
    Subject::Control,
    Subject::Melfs(LayoutKind::Tiered),
    Subject::Melfs(LayoutKind::Rolling),
];
const THREADS: usize = 3;

/// Plays every game, on scratch volumes in memory.
pub fn run() -> Result<AuditReport> {
    let games = SUBJECTS.map(|subject| OPPOSITES.map(|pair| (subject, pair)));
    let games = flat_map(THREADS, games.as_flattened(), |&(subject, pair)| {
        let correct = game::play(|side| view::watch(subject, pair[side]))?;
        Result::<_>::Ok(vec![Game::new(subject, pair, correct)])
    })?;
    Ok(AuditReport::new(games, plot::draw()?))
}

#[cfg(all(test, feature = "internals"))]
mod tests {
    use super::*;
    use crate::flaw::{self, Flaw};

    #[test]
    fn a_volume_that_really_leaks_is_caught() {
        let watch = |side: usize| view::watch(SUBJECTS[2], OPPOSITES[0][side]);
        let correct = flaw::with(Some(Flaw::CachedBlockProbesNothing), || game::play(watch));
        assert!(game::p_value(correct.unwrap()) <= game::THRESHOLD);
    }
}
