//! Tail bounds for a distribution phase. Probabilities are natural logarithms.
//!
//! A uniform permutation sends items to buckets, so the arrivals are negatively associated. By Shao's
//! comparison theorem, a rising convex function of their sum, or of the largest of their partial
//! sums, then has a mean no larger than for independent arrivals. Poisson arrivals of the same mean bound those in turn, so every bound here
//! is computed for Poisson ones.

/// What a distribution phase must cope with.
#[derive(Clone, Copy, Debug)]
pub struct Load {
    /// The most items that one step sends to one bucket, on average.
    pub mean: f64,
    /// Buckets that a step writes to.
    pub fan_out: u32,
    /// Steps that read input, in each group.
    pub steps: u32,
    /// Buckets of the phase before; each is distributed by itself.
    pub groups: u32,
}

impl Load {
    /// A bound on the chance of overflow, with `drain` further steps that read nothing.
    pub fn ln_overflow(&self, batch: u32, drain: u32, stash: u32) -> f64 {
        let batch = f64::from(batch);
        if batch <= self.mean {
            return 0.0;
        }
        let (groups, steps) = (f64::from(self.groups), f64::from(self.steps));
        let queues = groups * f64::from(self.fan_out);
        let any_waits = (queues * steps).ln() + self.ln_tail(batch + 1.0);
        if stash == 0 {
            return any_waits;
        }
        let decay = self.decay(batch);
        let too_many = (groups * steps).ln() + self.ln_stash_exceeds(batch, decay, stash);
        let left_over = queues.ln() + self.ln_left_over(batch, decay, drain);
        any_waits.min(too_many.max(left_over) + 2f64.ln())
    }

    /// Chernoff's bound on `count` or more arrivals in one step.
    fn ln_tail(&self, count: f64) -> f64 {
        count - self.mean - count * (count / self.mean).ln()
    }

    /// ln E[exp(θ (arrivals − batch))] for one step.
    fn drift(&self, theta: f64, batch: f64) -> f64 {
        self.mean * theta.exp_m1() - theta * batch
    }

    /// A θ just under the positive root of `drift`: P(queue ≥ x) ≤ exp(−θx), by Kingman's bound.
    fn decay(&self, batch: f64) -> f64 {
        let mut low = (batch / self.mean).ln();
        let mut high = 2.0 * low;
        for _ in 0..16 {
            let middle = (low + high) / 2.0;
            if self.drift(middle, batch) <= 0.0 {
                low = middle;
            } else {
                high = middle;
            }
        }
        low
    }

    /// The queues of all buckets together hold more than `stash` after a given step.
    fn ln_stash_exceeds(&self, batch: f64, decay: f64, stash: u32) -> f64 {
        let bound = |share: f64| {
            let theta = share * decay;
            // A queue is the excess of the last k steps, for some k. Summing over every choice of k
            // for every bucket gives a geometric series for each.
            let ratio = self.drift(theta, batch).exp();
            -f64::from(self.fan_out) * (-ratio).ln_1p() - theta * (f64::from(stash) + 1.0)
        };
        let shares = [0.1, 0.3, 0.5, 0.6, 0.7, 0.8, 0.9, 0.95];
        shares.into_iter().map(bound).fold(0.0, f64::min)
    }

    /// One bucket's queue outlasts the drain, by Doob's inequality on the steps taken backwards.
    ///
    /// Doob bounds a probability, by A·exp(−θy) for every y, and only for independent arrivals. What
    /// carries over is the mean of the convex (y − x + 1/θ)₊, which is then at most e·A·exp(−θx)/θ.
    /// Markov's inequality at x divides that by 1/θ, so the bound is larger by a factor of e.
    fn ln_left_over(&self, batch: f64, decay: f64, drain: u32) -> f64 {
        let (excess, steps) = (f64::from(drain) * batch + 1.0, f64::from(self.steps));
        let bound = |theta: f64| {
            let drift = self.drift(theta, batch);
            1.0 + drift.max(steps * drift) - theta * excess
        };
        let best_for = |steps: f64| ((excess / steps + batch) / self.mean).ln();
        let thetas = [decay, best_for(1.0), best_for(steps)];
        thetas.into_iter().map(bound).fold(0.0, f64::min)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_drain_term_pays_the_factor_e_for_negative_association() {
        let load = Load {
            mean: 16.0,
            fan_out: 1,
            steps: 1000,
            groups: 1,
        };
        // With many steps, the best θ is the root of the drift, where Doob gives exp(−θx).
        let decay = load.decay(20.0);
        let doob = -decay * (3.0 * 20.0 + 1.0);
        assert!((load.ln_left_over(20.0, decay, 3) - doob - 1.0).abs() < 1e-3);
    }

    #[test]
    fn the_bound_lies_above_the_true_tail() {
        let load = Load {
            mean: 16.0,
            fan_out: 1,
            steps: 1,
            groups: 1,
        };
        let mass = |k: u32| (1..=k).fold((-16f64).exp(), |p, i| p * 16.0 / f64::from(i));
        for batch in [20, 32, 64] {
            let exact: f64 = (batch + 1..300).map(mass).sum();
            let bound = load.ln_overflow(batch, 0, 0).exp();
            assert!(exact < bound && bound < 30.0 * exact, "{exact} {bound}");
        }
    }
}
