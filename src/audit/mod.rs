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
use crate::slots::flat_map;
use workload::Workload;

/// The pairs of workloads to tell apart.
const OPPOSITES: [[Workload; 2]; 3] = [
    [Workload::RereadOne, Workload::ReadAll],
    [Workload::ReadAll, Workload::WriteAll],
    [Workload::NearlyEmpty, Workload::ReadAll],
];
const SUBJECTS: [Subject; 2] = [Subject::Control, Subject::Melfs];
const THREADS: usize = 3;

/// Plays every game, on scratch volumes in memory.
pub fn run() -> Result<AuditReport> {
    let games = SUBJECTS.map(|layout| OPPOSITES.map(|pair| (layout, pair)));
    let mut games = flat_map(THREADS, games.as_flattened(), |&(layout, pair)| {
        let correct = game::play(|side| view::watch(layout, pair[side]))?;
        Result::<_>::Ok(vec![Game::new(layout, pair, correct)])
    })?;
    games.sort_by_key(|game| (game.workloads, game.layout));
    Ok(AuditReport::new(games, plot::draw()?))
}
