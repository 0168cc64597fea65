//! Checks of what a store has seen. Each gives the first breach that it finds.

use std::collections::{BTreeMap, BTreeSet, HashMap, HashSet};

use melfs::internals::store::{Request, TracedRange};

use crate::outline::span_of;
use crate::rig::SLOT;
use crate::spy::Seen;

pub type Verdict = Result<(), String>;
/// A slot: its object, and its offset there. They sort by position in their span.
type Place<'a> = (&'a str, u64);

fn places(range: &TracedRange) -> impl Iterator<Item = Place<'_>> {
    let offsets = (range.offset..range.offset + range.length).step_by(SLOT as usize);
    offsets.map(|offset| (&*range.name, offset))
}

/// Each request for probes: the number of its first access, and its slots.
pub fn probes(trace: &[Seen]) -> impl Iterator<Item = (u64, &[TracedRange])> {
    trace.iter().filter_map(|seen| match &seen.request {
        Request::Get { ranges } => Some((seen.access?, &ranges[..])),
        _ => None,
    })
}

/// Bytes read and written.
pub fn traffic(trace: &[Seen]) -> u64 {
    let bytes = |seen: &Seen| match &seen.request {
        Request::Put { size, .. } => *size,
        Request::Get { ranges } => ranges.iter().map(|range| range.length).sum(),
        _ => 0,
    };
    trace.iter().map(bytes).sum()
}

pub fn no_slot_is_probed_twice(trace: &[Seen]) -> Verdict {
    let mut probed = HashSet::new();
    let mut slots = probes(trace).flat_map(|(_, slots)| slots);
    let again = slots.find(|slot| !probed.insert(*slot));
    again.map_or(Ok(()), |slot| Err(format!("{slot:?} was probed twice")))
}

/// After a crash, a slot may be probed again by the same access. And an access that probes a span
/// again must probe the same slots of it, or their change would show what it was after.
pub fn probes_repeat_only_exactly(trace: &[Seen]) -> Verdict {
    let (mut by_slot, mut by_access) = (HashMap::new(), HashMap::new());
    for (access, slots) in probes(trace) {
        let mut by_span = HashMap::<_, Vec<_>>::new();
        for (index, slot) in slots.iter().enumerate() {
            if *by_slot.entry(slot).or_insert((access, index)) != (access, index) {
                return Err(format!("{slot:?} was probed by two accesses"));
            }
            by_span.entry(span_of(&slot.name)).or_default().push(slot);
        }
        for (span, slots) in by_span {
            if *by_access.entry((access, span)).or_insert(slots.clone()) != slots {
                return Err(format!("access {access} probed {span} in two ways"));
            }
        }
    }
    Ok(())
}

/// The slots of every span that was probed.
fn tables(trace: &[Seen]) -> BTreeMap<&str, BTreeSet<Place<'_>>> {
    let slots = probes(trace).flat_map(|(_, slots)| slots);
    let mut tables: BTreeMap<_, _> = slots.map(|s| (span_of(&s.name), BTreeSet::new())).collect();
    for seen in trace.iter().filter(|seen| !seen.is_parity) {
        if let Request::Put { name, size } = &seen.request
            && let Some(table) = tables.get_mut(span_of(name))
        {
            table.extend((0..size / SLOT).map(|slot| (&**name, slot * SLOT)));
        }
    }
    tables
}

/// A rebuild reads its tables from start to end, and leaves out only slots that were probed.
pub fn rebuilds_skip_only_probed_slots(trace: &[Seen]) -> Verdict {
    let (mut unseen, mut reached) = (tables(trace), HashMap::new());
    for seen in trace {
        match &seen.request {
            Request::Get { ranges } => {
                for place in ranges.iter().flat_map(places) {
                    let span = span_of(place.0);
                    let Some(table) = unseen.get_mut(span) else {
                        continue;
                    };
                    table.remove(&place);
                    // A flush that an unmount has dropped starts again.
                    if seen.access.is_none() && reached.insert(span, place) >= Some(place) {
                        return Err(format!("{place:?} was read out of order"));
                    }
                }
            }
            Request::List { folder } if folder == "data" => reached.clear(),
            Request::Delete { names } => {
                let skipped = |name: &String| unseen.get(span_of(name))?.first();
                if let Some(place) = names.iter().find_map(skipped) {
                    return Err(format!("{place:?} was neither probed nor read"));
                }
            }
            _ => {}
        }
    }
    Ok(())
}

/// Each probe's rank among its span's unprobed slots is uniform, and so is the step from one rank
/// to the next.
pub fn probes_are_uniform(trace: &[Seen]) -> Verdict {
    let (mut unprobed, mut last) = (tables(trace), HashMap::new());
    let (mut ranks, mut steps) = (Vec::new(), Vec::new());
    for slot in probes(trace).flat_map(|(_, slots)| slots) {
        let (span, place) = (span_of(&slot.name), (&*slot.name, slot.offset));
        let table = unprobed.get_mut(span).unwrap();
        // The random fraction makes a uniform rank exactly uniform between 0 and 1.
        let rank = table.range(..place).count() as f64 + rand::random::<f64>();
        let rank = rank / table.len() as f64;
        table.remove(&place);
        ranks.push(rank);
        let before = last.insert(span, rank);
        steps.extend(before.map(|before| (rank - before).rem_euclid(1.0)));
    }
    is_uniform("ranks", &ranks).and(is_uniform("steps", &steps))
}

/// Pearson's test with 16 bins. Chance exceeds the limit about once in 10^10 times.
pub fn is_uniform(what: &str, samples: &[f64]) -> Verdict {
    assert!(samples.len() > 500, "too few probes for the test");
    let mut bins = [0.0; 16];
    (samples.iter()).for_each(|sample| bins[(sample * 16.0) as usize % 16] += 1.0);
    let expected = samples.len() as f64 / 16.0;
    let deviation = |count: &f64| (count - expected).powi(2) / expected;
    match bins.iter().map(deviation).sum::<f64>() {
        ..80.0 => Ok(()),
        _ => Err(format!("the probes' {what} are not uniform: {bins:?}")),
    }
}
