//! The distinguisher, and the game that tests it.
//!
//! In each round a fair coin picks a workload, and the distinguisher guesses which from the view.
//! If the views do not depend on the workload, each guess is right with probability one half,
//! whatever the distinguisher does. The binomial tail is then an exact p-value.

use super::binomial::tail;
use super::view::{Touch, View};
use crate::error::Result;

/// Runs of each workload that the distinguisher learns from.
pub const EXAMPLES: usize = 6;
pub const ROUNDS: u32 = 64;
/// The p-value at or below which workloads count as told apart.
pub const THRESHOLD: f64 = 1e-9;

type Features = [f64; 8];

/// Plays all rounds with runs of workloads 0 and 1, and returns how many guesses were right.
pub fn play(run: impl Fn(usize) -> Result<View>) -> Result<u32> {
    let examples =
        |side| -> Result<Vec<_>> { (0..EXAMPLES).map(|_| Ok(features(&run(side)?))).collect() };
    let distinguisher = Distinguisher::learn([examples(0)?, examples(1)?]);
    let mut correct = 0;
    for _ in 0..ROUNDS {
        let side = usize::from(rand::random::<bool>());
        correct += u32::from(distinguisher.guess(&features(&run(side)?)) == side);
    }
    Ok(correct)
}

/// The chance that a coin guesses at least this many rounds right.
pub fn p_value(correct: u32) -> f64 {
    tail(ROUNDS, correct, 0.5)
}

fn features(view: &View) -> Features {
    let (writes, reads): (Vec<_>, Vec<_>) = view.touches.iter().partition(|touch| touch.is_write);
    let bytes = |touches: &[&Touch]| touches.iter().map(|t| t.place.end - t.place.start).sum();
    let jumps = reads.windows(2);
    let jumps = jumps.map(|pair| pair[0].place.end.abs_diff(pair[1].place.start));
    [
        view.requests,
        bytes(&reads),
        bytes(&writes),
        reads.len() as u64,
        view.rereads,
        reads.iter().map(|touch| touch.place.start).sum(),
        writes.iter().map(|touch| touch.place.start).sum(),
        jumps.sum(),
    ]
    .map(|count| count as f64)
}

/// Guesses the workload whose examples are nearer on average, in units of their spread.
struct Distinguisher {
    means: [Features; 2],
    variances: Features,
}

impl Distinguisher {
    fn learn(examples: [Vec<Features>; 2]) -> Self {
        let mean = |side: usize, of: &dyn Fn(&Features) -> f64| {
            examples[side].iter().map(of).sum::<f64>() / EXAMPLES as f64
        };
        let means: [Features; 2] =
            [0, 1].map(|side| std::array::from_fn(|i| mean(side, &|example| example[i])));
        let variance = |side: usize, i: usize| mean(side, &|e| (e[i] - means[side][i]).powi(2));
        // A count that never varies by chance decides alone, if it differs at all.
        let variances = std::array::from_fn(|i| (variance(0, i) + variance(1, i)).max(1e-6));
        Self { means, variances }
    }

    fn guess(&self, seen: &Features) -> usize {
        let [first, second] = self.means.map(|mean| {
            let term = |i: usize| (seen[i] - mean[i]).powi(2) / self.variances[i];
            (0..seen.len()).map(term).sum::<f64>()
        });
        usize::from(second < first)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_p_value_is_the_binomial_tail() {
        assert_eq!(p_value(ROUNDS), 0.5f64.powi(64));
        assert_eq!(p_value(ROUNDS - 1), 65.0 * 0.5f64.powi(64));
        assert!((p_value(32) + p_value(33) - 1.0).abs() < 1e-12);
        assert!(p_value(56) <= THRESHOLD && p_value(55) > THRESHOLD);
    }

    #[test]
    fn one_extra_request_is_caught_among_noise() {
        let run = |extra: usize| {
            let mut view = View::default();
            view.requests = 1000 + extra as u64;
            view.rereads = rand::random_range(0..1000);
            Ok(view)
        };
        assert_eq!(play(run), Ok(ROUNDS));
        assert!(p_value(play(|_| run(0)).unwrap()) > THRESHOLD);
    }
}
