//! Runs the scheme on block numbers alone, at a security so weak that overflows can be counted.

use std::collections::{HashMap, HashSet};

use rand::rngs::SmallRng;
use rand::{RngExt, SeedableRng};

use super::plan::{Calendar, Spot, TableSize, TreePlan};
use crate::oram::sizing::Room;

const BLOCKS: u32 = 1024;
const FLUSHES: u64 = 1200;

type NextBlock = fn(u32, &mut SmallRng) -> u32;

struct SimulatedTable {
    flush: u64,
    spot: Spot,
    blocks: HashSet<u32>,
    /// Slots that are neither an entry nor a probed dummy.
    spare: i64,
}

/// The share of flushes that make a table which overflows, if tables are sized by `size`.
fn overflows(workload: NextBlock, size: &dyn Fn(&Calendar, u64, Spot) -> TableSize) -> f64 {
    let plan = TreePlan {
        period: 32,
        buckets: 2,
        fan_outs: vec![3, 2],
        leaves: 2,
    };
    let calendar = Calendar {
        plan: plan.clone(),
        origin: 0,
        seeded: Room::for_accesses(0..0),
    };
    let is_in = |path: u32, spot: Spot| path % plan.buckets_in(spot.level) == spot.bucket;
    let (mut rng, mut paths) = (SmallRng::seed_from_u64(1), HashMap::new());
    let (mut cache, mut failed) = (HashSet::new(), HashSet::new());
    let (mut live, mut made) = (Vec::<SimulatedTable>::new(), Vec::<SimulatedTable>::new());
    for period in calendar.first_period()..calendar.first_period() + FLUSHES {
        for access in calendar.start_of(period)..calendar.start_of(period + 1) {
            let block = workload(access as u32, &mut rng);
            let [fresh, given] = [(); 2].map(|()| rng.random_range(0..plan.paths()));
            let shown = paths.insert(block, given).unwrap_or(fresh);
            for table in live.iter_mut().filter(|table| is_in(shown, table.spot)) {
                table.spare -= i64::from(!table.blocks.remove(&block));
                failed.extend((table.spare < 0).then_some(table.flush));
            }
            made.iter_mut().for_each(|t| _ = t.blocks.remove(&block));
            cache.insert(block);
        }
        live.retain(|table| table.spot.retired_by >= period);
        live.append(&mut made);

        let due = (period % u64::from(plan.buckets)) as u32;
        let mut carry: Vec<_> = cache
            .extract_if(|b| paths[b] % plan.buckets == due)
            .collect();
        let inputs = live.iter().filter(|table| table.spot.retired_by == period);
        carry.extend(inputs.flat_map(|table| &table.blocks));
        // The tables of one flush cover disjoint sets of paths.
        for spot in plan.outputs(period) {
            let blocks: HashSet<_> = carry.extract_if(.., |b| is_in(paths[b], spot)).collect();
            let size = size(&calendar, period, spot);
            failed.extend((blocks.len() > size.room.get() as usize).then_some(period));
            made.push(SimulatedTable {
                flush: period,
                spot,
                spare: i64::from(size.slots) - blocks.len() as i64,
                blocks,
            });
        }
        assert!(carry.is_empty());
    }
    failed.len() as f64 / FLUSHES as f64
}

#[test]
fn overflows_are_rarer_than_their_bound_and_tables_a_quarter_smaller_break_it() {
    const SECURITY: u32 = 1;
    let workloads: [(&str, NextBlock); 3] = [
        ("a scan", |access, _| access % BLOCKS),
        ("random blocks", |_, rng| rng.random_range(0..BLOCKS)),
        ("a fill, then one block", |access, _| access.min(BLOCKS - 1)),
    ];
    let planned = |calendar: &Calendar, flush, spot| calendar.size(flush, spot, BLOCKS, SECURITY);
    let smaller = |calendar: &Calendar, flush, spot| {
        let TableSize { room, slots } = planned(calendar, flush, spot);
        let (room, slots) = (
            Room::for_accesses(0..(room.get() * 3 / 4).into()),
            slots * 3 / 4,
        );
        TableSize { room, slots }
    };
    let bound = 0.5f64.powi(SECURITY as i32);
    for (name, workload) in workloads {
        let observed = overflows(workload, &planned);
        println!("{name}: {observed:.3} of the flushes overflow, against a bound of {bound}");
        assert!(observed <= bound);
    }
    assert!(overflows(workloads[0].1, &smaller) > bound);
}
