//! The outcome of an audit, for people and for programs.

use std::fmt;

use serde::Serialize;

use super::binomial::shown;
use super::game::{EXAMPLES, ROUNDS, THRESHOLD, p_value};
use super::view::Subject;
use super::workload::Workload;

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

/// The attempt to tell two workloads apart on one layout.
#[derive(Clone, Debug, Serialize)]
pub struct Game {
    pub(super) layout: Subject,
    pub(super) workloads: [&'static str; 2],
    rounds: u32,
    correct: u32,
    p_value: f64,
    distinguished: bool,
}

impl Game {
    pub(super) fn new(layout: Subject, workloads: [Workload; 2], correct: u32) -> Self {
        Self {
            layout,
            workloads: workloads.map(Workload::name),
            rounds: ROUNDS,
            correct,
            p_value: p_value(correct),
            distinguished: p_value(correct) <= THRESHOLD,
        }
    }

    fn is_as_it_should_be(&self) -> bool {
        self.distinguished == (self.layout == Subject::Control)
    }
}

impl AuditReport {
    pub(super) fn new(games: Vec<Game>, svg: String) -> Self {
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

    /// A picture of the store's view of both layouts.
    pub fn svg(&self) -> String {
        self.svg.clone()
    }

    fn verdict(&self) -> &'static str {
        let wrong = self.games.iter().filter(|game| !game.is_as_it_should_be());
        match wrong.map(|game| game.layout).max() {
            None => "Passed: the control was caught in every game, and melfs in none.",
            Some(Subject::Melfs) => {
                "FAILED: melfs shows the store its workload; please report this."
            }
            Some(Subject::Control) => "FAILED: the control was missed; please report this.",
        }
    }
}

impl fmt::Display for AuditReport {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        writeln!(f, "{}", self.method)?;
        for games in self.games.chunk_by(|a, b| a.workloads == b.workloads) {
            writeln!(f, "\n{}?", games[0].workloads.join(", or "))?;
            for game in games {
                let layout = match game.layout {
                    Subject::Control => "control",
                    Subject::Melfs => "melfs",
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
            let games = vec![game(Subject::Control, control), game(Subject::Melfs, melfs)];
            let report = AuditReport::new(games, String::new());
            assert_eq!(report.to_string().contains("FAILED"), !report.passed());
            report.passed()
        };
        assert!(passes(64, 35) && !passes(64, 60) && !passes(35, 35));
    }
}
