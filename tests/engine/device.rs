//! A volume holds what a map holds, across commits, reopenings and crashes.

use std::sync::Arc;

use melfs::internals::oram::{BlockVolume, Replan};
use melfs::internals::store::{Fault, Faulty};
use melfs::{Access, Block, Device, LayoutKind};

use crate::model::{self, Model};
use crate::rig::{Rig, settings_of};

fn rig(layout: LayoutKind, blocks: u64, levels: Option<u32>, lockstep: bool) -> Rig {
    let mut rig = Rig::with(settings_of(layout, blocks, levels), false);
    rig.options.lockstep = lockstep;
    rig
}

fn a_volume_is_a_map_across_reopenings(layout: LayoutKind) {
    for (seed, levels) in [(1, Some(2)), (2, Some(3)), (3, Some(4)), (4, None)] {
        for lockstep in [false, true] {
            let rig = rig(layout, 400, levels, lockstep);
            let reopen = |volume: BlockVolume| {
                volume.close().unwrap();
                rig.open()
            };
            let volume = model::check(seed, 30, 37, rig.open(), reopen);
            let status = volume.status();
            assert_eq!(status.tables.last().unwrap().level, status.levels - 1);
        }
    }
}

fn a_crash_loses_what_was_not_committed_and_no_more(layout: LayoutKind) {
    for has_log in [true, false] {
        let mut rig = rig(layout, 300, Some(4), false);
        if !has_log {
            (rig.options.state_dir, rig.options.take_over) = (None, true);
        }
        let mut model = Model::new(5);
        for round in 0..12 {
            let volume = rig.open();
            model.run(&volume, 50 + round);
            volume.commit().unwrap();
            model.clone().run(&volume, 9 * round);
        }
        model.verify(&rig.open());
    }
}

fn resizing_keeps_every_block(layout: LayoutKind) {
    let mut rig = rig(layout, 100, None, false);
    let mut model = Model::new(6);
    let volume = rig.open();
    model.run(&volume, 333);
    volume.close().unwrap();
    rig.options.replan = Some(Replan {
        size: Some(500 * 4096),
        memory: Some(90 * 4096),
        levels: Some(4),
        ..Replan::default()
    });
    rig.open().close().unwrap();
    rig.options.replan = None;
    let volume = rig.open();
    assert_eq!((volume.blocks(), volume.status().levels), (500, 4));
    model.run(&volume, 700);
    model.verify(&volume);
}

fn threads_that_share_a_volume_each_see_their_own_writes(layout: LayoutKind) {
    let rig = rig(layout, 400, Some(3), false);
    let volume = rig.open();
    std::thread::scope(|scope| {
        for thread in 0..5u8 {
            let volume = &volume;
            scope.spawn(move || {
                let mut buffer = [0; 4096];
                for turn in 0..200u8 {
                    let block = Block(u64::from(thread) * 80 + u64::from(turn % 40));
                    volume.read(block, &mut buffer).unwrap();
                    assert_eq!(buffer, [if turn < 40 { 0 } else { turn - 39 }; 4096]);
                    volume.write(block, &[turn + 1; 4096]).unwrap();
                    if turn % 16 == thread {
                        volume.commit().unwrap();
                    }
                }
            });
        }
    });
    volume.close().unwrap();
}

fn converting_and_shrinking_keep_every_block_that_fits(layout: LayoutKind) {
    // So many blocks that a rolling volume has hundreds of tables, which are read in turn.
    const BLOCKS: u64 = 3000;
    let mut rig = rig(layout, BLOCKS, None, false);
    let mut model = Model::new(7);
    for layout in [LayoutKind::Rolling, LayoutKind::Rolling, LayoutKind::Tiered] {
        let volume = rig.open();
        model.run(&volume, 1500);
        volume.close().unwrap();
        rig.options.replan = Some(Replan {
            layout: Some(layout),
            ..Replan::default()
        });
        rig.open().close().unwrap();
        rig.options.replan = None;
        assert_eq!(rig.open().status().settings.layout, layout);
    }
    model.verify(&*rig.scan().unwrap().kept);

    let volume = rig.open();
    (0..200).for_each(|block| volume.write(Block(block), &[block as u8; 4096]).unwrap());
    volume.close().unwrap();
    rig.options.replan = Some(Replan {
        size: Some(100 * 4096),
        layout: Some(layout),
        ..Replan::default()
    });
    assert!(matches!(
        rig.try_open().err(),
        Some(melfs::Error::Invalid(_))
    ));
    rig.options.emptied_by = Some(volume.status().session);
    let (volume, mut buffer) = (rig.open(), [0; 4096]);
    assert!(volume.blocks() == 100 && volume.status().stored_bytes < 600 * 4096);
    for block in 0..100 {
        volume.read(Block(block), &mut buffer).unwrap();
        assert_eq!(buffer, [block as u8; 4096]);
    }
}

/// Batches of many rounds queue behind each other whenever a rebuild slows them.
fn long_batches_of_many_threads_all_end_when_the_store_dies(layout: LayoutKind) {
    for last_operation in [6000, 7333, 9000] {
        let rig = rig(layout, 2000, Some(3), false);
        let store = Faulty::new(rig.store.clone(), last_operation, Fault::Dead);
        let volume = rig.open_through(Arc::new(store)).unwrap();
        let write_and_check = |first: u64, byte: u8| {
            let (content, mut buffers) = ([byte; 4096], vec![[0; 4096]; 100]);
            let writes = (first..first + 100).map(|block| Access::Write(Block(block), &content));
            let reads = (first..).zip(&mut buffers);
            let reads = reads.map(|(block, buffer)| Access::Read(Block(block), buffer));
            volume.access(&mut writes.chain(reads).collect::<Vec<_>>())?;
            assert!(buffers.iter().all(|buffer| *buffer == content));
            Ok::<_, melfs::Error>(())
        };
        std::thread::scope(|scope| {
            for first in [0, 100, 200, 300] {
                scope.spawn(move || {
                    let outcome = (1..=255).try_for_each(|byte| write_and_check(first, byte));
                    assert!(outcome.unwrap_err().to_string().contains("simulated"));
                });
            }
        });
        assert!(volume.status().accesses > 200);
    }
}

on_both_layouts!(
    a_volume_is_a_map_across_reopenings,
    a_crash_loses_what_was_not_committed_and_no_more,
    resizing_keeps_every_block,
    converting_and_shrinking_keep_every_block_that_fits,
    threads_that_share_a_volume_each_see_their_own_writes,
    long_batches_of_many_threads_all_end_when_the_store_dies,
);
