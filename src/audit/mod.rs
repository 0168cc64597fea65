//! Tries to tell workloads apart from what the store sees, on volumes and on a plain control.

mod control;
mod game;
mod plot;
mod report;
mod view;
mod workload;

pub use report::{Game, Layout, Report};

use crate::error::Result;
use crate::shuffle::flat_map;
use workload::Workload;

/// The pairs of workloads to tell apart.
const OPPOSITES: [[Workload; 2]; 3] = [
    [Workload::RereadOne, Workload::ReadAll],
    [Workload::ReadAll, Workload::WriteAll],
    [Workload::NearlyEmpty, Workload::ReadAll],
];
const LAYOUTS: [Layout; 2] = [Layout::Control, Layout::Melfs];
const THREADS: usize = 3;

/// Plays every game, on scratch volumes in memory.
pub fn run() -> Result<Report> {
    let games = LAYOUTS.map(|layout| OPPOSITES.map(|pair| (layout, pair)));
    let mut games = flat_map(THREADS, games.as_flattened(), |&(layout, pair)| {
        let correct = game::play(|side| view::watch(layout, pair[side]))?;
        Ok(vec![Game::new(layout, pair, correct)])
    })?;
    games.sort_by_key(|game| (game.workloads, game.layout));
    Ok(Report::new(games, plot::draw()?))
}
