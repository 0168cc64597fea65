//! Guesses each round's secret, from its features and from all the rounds before it.
//!
//! A guess never sees its own round's secret. So if the view does not depend on that, each guess is
//! right by chance alone, and the binomial tail is an exact p-value.

use serde::Serialize;

use super::features::{COUNTS, quantile};
use super::games::{Deed, Question};
use crate::audit::binomial::tail;

/// Rounds that are only learned from.
pub const EXAMPLES: usize = 16;
/// A line's slope comes from the latest rounds alone, as its cost grows with their square.
const FOR_SLOPE: usize = 48;

/// A round, as the store saw it and as it was.
pub struct Sighted {
    pub deed: Deed,
    pub features: Vec<f64>,
}

/// What a distinguisher looks at.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize)]
#[serde(rename_all = "snake_case")]
pub enum Clue {
    Counts,
    Timing,
    /// The one feature that would have guessed best so far.
    BestFeature,
}

const CLUES: [Clue; 3] = [Clue::Counts, Clue::Timing, Clue::BestFeature];

/// How the best distinguisher did.
#[derive(Clone, Copy, Debug, Serialize)]
pub struct Tally {
    pub distinguisher: Clue,
    pub rounds: u32,
    pub correct: u32,
    /// At least the chance that any of the distinguishers does as well by luck.
    pub p_value: f64,
}

/// How one feature follows from the deeds of one kind: a line over the file's size. Medians keep a
/// stall or a rebuild from bending it.
struct Trend {
    base: f64,
    slope: f64,
    spread: f64,
}

impl Trend {
    fn fit(seen: &[Sighted], feature: usize, is_second_kind: bool) -> Self {
        let own = seen
            .iter()
            .filter(|s| s.deed.is_second_kind == is_second_kind);
        let points = own.map(|s| (s.deed.bytes() as f64, s.features[feature]));
        let points: Vec<_> = points.collect();
        let (base, slope) = median_line(&points);
        let errors = points.iter().map(|(x, y)| (y - base - slope * x).abs());
        let spread = quantile(&mut errors.collect::<Vec<_>>(), 0.7).max(0.5);
        Self {
            base,
            slope,
            spread,
        }
    }

    /// How unlikely a value is, by a Cauchy distribution. With its long tails, one wild feature
    /// does not decide.
    fn misfit(&self, deed: Deed, value: f64) -> f64 {
        let error = value - self.base - self.slope * deed.bytes() as f64;
        (error / self.spread).powi(2).ln_1p() + self.spread.ln()
    }
}

/// The estimator of Theil and Sen.
fn median_line(points: &[(f64, f64)]) -> (f64, f64) {
    let latest = &points[points.len().saturating_sub(FOR_SLOPE)..];
    let pairs = latest
        .iter()
        .flat_map(|a| latest.iter().map(move |b| (a, b)));
    let pairs = pairs.filter(|(a, b)| a.0 < b.0);
    let mut slopes: Vec<_> = pairs.map(|(a, b)| (b.1 - a.1) / (b.0 - a.0)).collect();
    let slope = quantile(&mut slopes, 0.5);
    let mut bases: Vec<_> = points.iter().map(|(x, y)| y - slope * x).collect();
    (quantile(&mut bases, 0.5), slope)
}

/// Lets every distinguisher guess each round after the examples.
pub fn best_tally(question: Question, seen: &[Sighted]) -> Tally {
    let mut correct = [0; CLUES.len()];
    for now in EXAMPLES..seen.len() {
        let all = 0..seen[now].features.len();
        let fit = |f| [false, true].map(|kind| Trend::fit(&seen[..now], f, kind));
        let trends: Vec<_> = all.clone().map(fit).collect();
        let is_right = |round: &Sighted, features: std::ops::Range<usize>| {
            let misfit = |deed: Deed| -> f64 {
                let kind = usize::from(deed.is_second_kind);
                let each = features.clone();
                each.map(|f| trends[f][kind].misfit(deed, round.features[f]))
                    .sum()
            };
            let candidates = question.candidates(round.deed).into_iter();
            let rated = candidates.map(|deed| (misfit(deed), deed));
            let best = rated.min_by(|a, b| a.0.total_cmp(&b.0));
            best.is_some_and(|(_, deed)| deed == round.deed)
        };
        let record = |&f: &usize| seen[..now].iter().filter(|s| is_right(s, f..f + 1)).count();
        let best = all.clone().rev().max_by_key(record).unwrap_or(0);
        let looked_at = [0..COUNTS, COUNTS..all.end, best..best + 1];
        for (correct, features) in correct.iter_mut().zip(looked_at) {
            *correct += u32::from(is_right(&seen[now], features));
        }
    }
    let rounds = seen.len().saturating_sub(EXAMPLES) as u32;
    let best = (0..CLUES.len()).rev().max_by_key(|&clue| correct[clue]);
    let best = best.unwrap_or(0);
    Tally {
        distinguisher: CLUES[best],
        rounds,
        correct: correct[best],
        p_value: (CLUES.len() as f64 * tail(rounds, correct[best], question.chance())).min(1.0),
    }
}

#[cfg(test)]
mod tests {
    use rand::{RngExt, SeedableRng};

    use super::super::games::FILES;
    use super::*;

    /// Rounds of noise, with `leak` added to the last feature.
    fn tally(question: Question, leak: impl Fn(Deed) -> f64) -> Tally {
        let mut random = rand::rngs::StdRng::seed_from_u64(1);
        let round = |_| {
            let deed = Deed {
                file: random.random_range(0..FILES),
                is_second_kind: random.random(),
            };
            let mut features: Vec<f64> = (0..12).map(|_| random.random_range(0.0..100.0)).collect();
            features[11] += leak(deed);
            Sighted { deed, features }
        };
        best_tally(question, &(0..EXAMPLES + 48).map(round).collect::<Vec<_>>())
    }

    #[test]
    fn one_telling_feature_is_found_among_noise() {
        let kind = |deed: Deed| 100.0 * f64::from(u8::from(deed.is_second_kind));
        assert!(tally(Question::ReadOrWrite, kind).p_value < 1e-6);
        assert!(tally(Question::WhichFile, |deed| deed.bytes() as f64 / 1e3).p_value < 1e-6);
    }

    #[test]
    fn what_the_store_is_told_does_not_count_as_a_win() {
        assert!(tally(Question::ReadOrWrite, |deed| deed.bytes() as f64).p_value > 0.01);
        assert!(tally(Question::WhichFile, |_| 0.0).p_value > 0.01);
    }
}
