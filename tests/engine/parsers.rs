//! The fuzz targets, on seeded input.

use melfs::internals::oram::fuzz;
use rand::rngs::StdRng;
use rand::{RngExt, SeedableRng};

const INPUTS: usize = 3000;

/// Both outcomes must be common, or the input does not reach the parser.
fn feed(body: fn(&[u8]) -> bool, longest: usize) {
    let mut rng = StdRng::seed_from_u64(1);
    let input = |_| {
        let mut bytes = vec![0; rng.random_range(0..longest)];
        rng.fill(&mut bytes[..]);
        bytes
    };
    let accepted = (0..INPUTS).map(input).filter(|bytes| body(bytes)).count();
    assert!(accepted.min(INPUTS - accepted) > INPUTS / 20, "{accepted}");
}

#[test]
fn any_header_is_safe_to_parse() {
    feed(crate::header::header, 24);
}

#[test]
fn any_root_is_safe_to_parse_and_to_load() {
    feed(fuzz::root, 16);
}

#[test]
fn any_rolling_volume_is_safe_to_load() {
    feed(fuzz::rolling, 12);
}

#[test]
fn any_manifest_is_safe_to_parse() {
    feed(fuzz::manifest, 40);
}

#[test]
fn any_journal_is_safe_to_read() {
    feed(fuzz::journal, 80);
}

#[test]
fn any_log_is_safe_to_parse() {
    feed(fuzz::log, 80);
}

#[test]
fn any_log_of_the_first_release_is_safe_to_parse() {
    feed(fuzz::old_log, 80);
}
