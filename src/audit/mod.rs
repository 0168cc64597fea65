//! Tries to tell workloads apart from what the store sees, on volumes and on a plain control.

mod control;
mod game;
mod plot;
mod report;
mod view;
mod workload;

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
