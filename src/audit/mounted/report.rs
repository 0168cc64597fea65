//! The outcome of an audit on mounts, for people and for programs.

use std::fmt;

use serde::Serialize;

use super::distinguisher::{Clue, EXAMPLES, Tally};
use super::games::{FILES, FIXED_PACE, MountMode, Question};
use crate::audit::binomial::shown;

/// The p-value at or below which a game counts as won.
const THRESHOLD: f64 = 1e-4;

/// What an audit on mounts found. Its fields are those of `melfs audit --mount --json`.
#[derive(Clone, Debug, Serialize)]
pub struct MountAuditReport {
    passed: bool,
    method: String,
    threshold: f64,
    games: Vec<MountScore>,
}

/// One game in one mode.
#[derive(Clone, Debug, Serialize)]
pub struct MountScore {
    game: Question,
    mode: MountMode,
    chance: f64,
    #[serde(flatten)]
    tally: Tally,
    distinguished: bool,
    /// Whether this mode promises to hide the answer.
    promised: bool,
}

impl MountScore {
    pub fn new(game: Question, mode: MountMode, tally: Tally) -> Self {
        Self {
            game,
            mode,
            chance: game.chance(),
            tally,
            distinguished: tally.p_value <= THRESHOLD,
            promised: mode.hides(game),
        }
    }

    fn leaks(&self) -> bool {
        self.promised && self.distinguished
    }

    fn is_too_weak(&self) -> bool {
        self.mode == MountMode::Unpaced && !self.distinguished
    }
}

impl MountAuditReport {
    pub(super) fn new(mut games: Vec<MountScore>) -> Self {
        games.sort_by_key(|score| (score.game, score.mode));
        Self {
            passed: !games.iter().any(|game| game.leaks() || game.is_too_weak()),
            method: format!(
                "In each round, chance picks what is done on a scratch mount. After {EXAMPLES} \
                 rounds, three distinguishers\nguess each from its trace, and learn from all before \
                 it. The best one is shown. p is the chance that\nany guesses as well by luck. At \
                 {THRESHOLD:e} or less, the store has won."
            ),
            threshold: THRESHOLD,
            games,
        }
    }

    /// Whether the store won every game on the unpaced mount, and none that a pace hides.
    pub fn passed(&self) -> bool {
        self.passed
    }

    fn verdict(&self) -> &'static str {
        if self.games.iter().any(MountScore::leaks) {
            "FAILED: the store saw through a pace. A machine that cannot keep the timetable shows \
             its work;\nif this one was quiet, please report it."
        } else if self.passed {
            "Passed: the store won every game on the unpaced mount, and none that a pace hides."
        } else {
            "FAILED: the store lost on the unpaced mount, so this audit was too weak; try more rounds."
        }
    }
}

impl fmt::Display for MountScore {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let mode = match self.mode {
            MountMode::Unpaced => "unpaced".into(),
            MountMode::Auto => "--pace auto".into(),
            MountMode::Fixed => format!("--pace {FIXED_PACE}"),
        };
        let clue = match self.tally.distinguisher {
            Clue::Counts => "counts",
            Clue::Timing => "timing",
            Clue::BestFeature => "one feature",
        };
        let outcome = match (self.distinguished, self.promised) {
            (false, _) => "not won",
            (true, false) => "won, as expected",
            (true, true) => "WON",
        };
        let (correct, rounds, p) = (self.tally.correct, self.tally.rounds, self.tally.p_value);
        let (percent, p) = (100.0 * f64::from(correct) / f64::from(rounds), shown(p));
        write!(f, "{mode:<12} {percent:>3.0}%  {correct:>3} of {rounds}")?;
        write!(f, " by {clue:<12} p = {p:<6} {outcome}")
    }
}

impl fmt::Display for MountAuditReport {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        writeln!(f, "{}", self.method)?;
        for scores in self.games.chunk_by(|a, b| a.game == b.game) {
            let question = match scores[0].game {
                Question::WhichFile => format!("which of {FILES} files, 2 KiB to 4 MiB"),
                Question::ReadOrWrite => "read or write, of the same size".into(),
                Question::IdleOrStreaming => "idle or streaming".into(),
            };
            writeln!(
                f,
                "\n{question}? (chance: {:.0}%)",
                100.0 * scores[0].chance
            )?;
            scores
                .iter()
                .try_for_each(|score| writeln!(f, "  {score}"))?;
        }
        writeln!(f, "\n{}", self.verdict())
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn it_passes_if_the_store_wins_unpaced_and_nowhere_that_a_pace_hides() {
        let passes = |game, won: [bool; 3]| {
            let score = |(mode, has_won)| {
                let tally = Tally {
                    distinguisher: Clue::Counts,
                    rounds: 48,
                    correct: 24,
                    p_value: if has_won { 1e-9 } else { 0.5 },
                };
                MountScore::new(game, mode, tally)
            };
            let scores = MountMode::ALL.into_iter().zip(won).map(score);
            let report = MountAuditReport::new(scores.collect());
            assert_eq!(report.to_string().contains("FAILED"), !report.passed());
            report.passed()
        };
        assert!(passes(Question::WhichFile, [true, false, false]));
        assert!(!passes(Question::WhichFile, [false, false, false]));
        assert!(!passes(Question::ReadOrWrite, [true, true, false]));
        assert!(passes(Question::IdleOrStreaming, [true, true, false]));
        assert!(!passes(Question::IdleOrStreaming, [true, true, true]));
    }
}
