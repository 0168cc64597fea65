//! The outcome of an audit, for people and for programs.

use std::fmt;

use serde::Serialize;

use super::binomial::shown;
use super::game::{EXAMPLES, ROUNDS, THRESHOLD, p_value};
use super::view::Subject;
use super::workload::Workload;
use crate::oram::LayoutKind;

/// What an audit found. Its fields are those of `melfs audit --json`.
#[derive(Clone, Debug, Serialize)]
pub struct AuditReport {
    passed: bool,
    method: String,
    threshold: f64,
    games: Vec<Game>,
    #[serde(skip)]
    svg: String,
}

/// The attempt to tell two workloads apart on one subject.
#[derive(Clone, Debug, Serialize)]
pub struct Game {
    /// `control` or `melfs`.
    layout: &'static str,
    volume_layout: Option<LayoutKind>,
    workloads: [&'static str; 2],
    rounds: u32,
    correct: u32,
    p_value: f64,
    distinguished: bool,
}

impl Game {
    pub(super) fn new(subject: Subject, workloads: [Workload; 2], correct: u32) -> Self {
        let (layout, volume_layout) = match subject {
            Subject::Control => ("control", None),
            Subject::Melfs(layout) => ("melfs", Some(layout)),
        };
        Self {
            layout,
            volume_layout,
            workloads: workloads.map(Workload::name),
            rounds: ROUNDS,
            correct,
            p_value: p_value(correct),
            distinguished: p_value(correct) <= THRESHOLD,
        }
    }

    fn is_as_it_should_be(&self) -> bool {
        self.distinguished == self.volume_layout.is_none()
    }

    fn is_rolling(&self) -> bool {
        self.volume_layout == Some(LayoutKind::Rolling)
    }
}

impl AuditReport {
    pub(super) fn new(mut games: Vec<Game>, svg: String) -> Self {
        // Scripts may rely on the places of the first six.
        games.sort_by_key(|game| (game.is_rolling(), game.workloads, game.layout));
        Self {
            passed: games.iter().all(Game::is_as_it_should_be),
            method: format!(
                "A distinguisher learns eight counts of the store's requests from {EXAMPLES} runs \
                 of each workload.\nIn each of {ROUNDS} rounds a coin picks a workload for a new \
                 volume, and it guesses which by the nearer mean.\np is the chance of guessing as \
                 well by luck. At {THRESHOLD:e} or less, the workloads count as told apart."
            ),
            threshold: THRESHOLD,
            games,
            svg,
        }
    }

    /// Whether every pair of workloads was told apart on the control, and none on a volume.
    pub fn passed(&self) -> bool {
        self.passed
    }

    /// A picture of the store's view of the control and of a volume.
    pub fn svg(&self) -> String {
        self.svg.clone()
    }

    fn verdict(&self) -> &'static str {
        let wrong = self.games.iter().filter(|game| !game.is_as_it_should_be());
        match wrong.map(|game| game.volume_layout.is_some()).max() {
            None => "Passed: the control was caught in every game, and melfs in none.",
            Some(true) => "FAILED: melfs shows the store its workload; please report this.",
            Some(false) => "FAILED: the control was missed; please report this.",
        }
    }
}

impl fmt::Display for AuditReport {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        writeln!(f, "{}", self.method)?;
        let mut games: Vec<_> = self.games.iter().collect();
        games.sort_by_key(|game| game.workloads);
        for games in games.chunk_by(|a, b| a.workloads == b.workloads) {
            writeln!(f, "\n{}?", games[0].workloads.join(", or "))?;
            for game in games {
                let layout = if game.is_rolling() {
                    "rolling"
                } else {
                    game.layout
                };
                let outcome = if game.distinguished { "" } else { "not " };
                let p = shown(game.p_value);
                writeln!(
                    f,
                    "  {layout:<8} {:>2} of {} right   p = {p:<6} {outcome}told apart",
                    game.correct, game.rounds
                )?;
            }
        }
        write!(f, "\n{}", self.verdict())
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn an_audit_fails_if_it_catches_a_volume_or_misses_the_control() {
        let passes = |control, melfs| {
            let game = |layout, correct| Game::new(layout, [Workload::ReadAll; 2], correct);
            let games = vec![
                game(Subject::Control, control),
                game(Subject::Melfs(LayoutKind::Rolling), melfs),
            ];
            let report = AuditReport::new(games, String::new());
            assert_eq!(report.to_string().contains("FAILED"), !report.passed());
            report.passed()
        };
        assert!(passes(64, 35) && !passes(64, 60) && !passes(35, 35));
    }
}
