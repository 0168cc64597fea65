//! How likely a number of right guesses is by luck.

/// The chance of `correct` or more right guesses in `rounds`, if each is right with `chance`.
pub fn tail(rounds: u32, correct: u32, chance: f64) -> f64 {
    // The chance of each number of right guesses so far, built up round by round.
    let mut exactly = vec![0.0; rounds as usize + 1];
    exactly[0] = 1.0;
    for _ in 0..rounds {
        for right in (0..exactly.len()).rev() {
            let before = right.checked_sub(1).map_or(0.0, |fewer| exactly[fewer]);
            exactly[right] = exactly[right] * (1.0 - chance) + before * chance;
        }
    }
    exactly[correct as usize..].iter().sum::<f64>().min(1.0)
}

/// A p-value, for people.
pub fn shown(p: f64) -> String {
    match p {
        ..0.01 => format!("{p:.0e}"),
        _ => format!("{p:.2}"),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_tail_holds_for_any_chance_and_many_rounds() {
        assert!((tail(3, 2, 0.05) - 0.00725).abs() < 1e-12);
        assert!((tail(2001, 1001, 0.5) - 0.5).abs() < 1e-9);
    }
}
