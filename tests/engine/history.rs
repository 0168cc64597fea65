//! Older copies, forks, foreign files and second writers.

use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering::SeqCst};

use melfs::internals::oram::{self, Options};
use melfs::internals::store::{Request, Store};
use melfs::{Device, Error};
use parking_lot::Mutex;

use crate::ledger::Ledger;
use crate::rig::{Rig, content, names, replace, settings};
use crate::root::assert_no_leftovers;
use crate::rules::{no_slot_is_probed_twice, probes_repeat_only_exactly};

const BLOCKS: u64 = 48;

/// One mount, with a commit after every ten accesses.
fn work(rig: &Rig, ledger: &mut Ledger, commits: u64) {
    let volume = rig.open();
    for _ in 0..commits {
        ledger.run(&volume, 10).unwrap();
        ledger.commit(|| volume.commit()).unwrap();
    }
    volume.close().unwrap();
}

fn used(remote: bool) -> (Rig, Ledger) {
    let rig = Rig::with(settings(BLOCKS, Some(3)), remote);
    let mut ledger = Ledger::new(BLOCKS, false);
    work(&rig, &mut ledger, 7);
    (rig, ledger)
}

#[test]
fn an_older_copy_is_refused_unless_allowed_and_then_reshuffled() {
    let (mut rig, mut ledger) = used(false);
    let (backup, mut as_backed_up) = (rig.backup(), ledger.clone());
    work(&rig, &mut ledger, 1);
    rig.store = backup;
    let before = names(&*rig.store);
    for error in [rig.try_open().err(), rig.scan().err(), rig.rescue().err()] {
        assert!(matches!(error, Some(Error::RolledBack(_))), "{error:?}");
    }
    assert_eq!(names(&*rig.store), before);

    let volume = rig.open_with(|o| o.allow_rollback = true).unwrap();
    as_backed_up.check(&volume);
    volume.close().unwrap();
    as_backed_up.check(&rig.open());
    no_slot_is_probed_twice(&rig.take_trace()).unwrap();
}

#[test]
fn withholding_the_last_commit_of_a_killed_writer_is_a_rollback() {
    let (mut rig, mut ledger) = used(false);
    let volume = rig.open();
    let backup = rig.backup();
    ledger.run(&volume, 1).unwrap();
    volume.commit().unwrap();
    drop(volume);
    rig.store = backup;
    assert!(matches!(rig.try_open().err(), Some(Error::RolledBack(_))));
}

#[test]
fn a_fork_is_refused_even_with_a_higher_generation() {
    let (mut rig, mut ledger) = used(false);
    let fork = rig.fork();
    work(&fork, &mut ledger.clone(), 9);
    work(&rig, &mut ledger, 1);
    rig.store = fork.store;
    assert!(matches!(rig.try_open().err(), Some(Error::RolledBack(_))));
}

/// A root lists only the last 64 sessions, so these forks are told by the list of clients.
#[test]
fn a_fork_is_refused_however_often_others_have_opened_it() {
    for is_in_session in [false, true] {
        let (mut rig, mut ledger) = used(false);
        let volume = is_in_session.then(|| rig.open());
        let fork = rig.fork();
        let volume = volume.unwrap_or_else(|| rig.open());
        ledger.run(&volume, 3).unwrap();
        volume.close().unwrap();
        (0..70).for_each(|_| fork.open().close().unwrap());
        let original = std::mem::replace(&mut rig.store, fork.store);
        assert!(matches!(rig.try_open().err(), Some(Error::RolledBack(_))));

        rig.store = original;
        let other = rig.other_client();
        (0..70).for_each(|_| other.open().close().unwrap());
        rig.open().close().unwrap();
    }
}

#[test]
fn generations_rise_through_a_restore() {
    let (mut rig, mut ledger) = used(false);
    let backup = rig.backup();
    work(&rig, &mut ledger, 9);
    let before = rig.open().status().generation;
    rig.store = backup;
    let volume = rig.open_with(|o| o.allow_rollback = true).unwrap();
    assert!(volume.status().generation > before);
    volume.close().unwrap();
    assert_no_leftovers(&rig);
}

#[test]
fn a_rollback_keeps_the_objects_of_commits_whose_root_has_not_arrived() {
    let (mut rig, mut ledger) = used(false);
    let volume = rig.open();
    let copy = rig.backup();
    ledger.run(&volume, 20).unwrap();
    ledger.commit(|| volume.commit()).unwrap();
    drop(volume);
    let arrive = |folder: &str| {
        for name in names(&*rig.store).iter().filter(|n| n.starts_with(folder)) {
            replace(&*copy, name, &content(&*rig.store, name));
        }
    };
    arrive("data");
    let mut restored = rig.sharing_client(Arc::clone(&copy));
    restored.options.allow_rollback = true;
    let refusal = restored.try_open().err().unwrap().to_string();
    assert!(refusal.contains("may be unfinished"), "{refusal}");
    arrive("roots");
    rig.store = copy;
    ledger.check(&rig.open());
}

#[test]
fn a_name_alone_cannot_use_up_the_generations() {
    let (rig, mut ledger) = used(false);
    let name = "roots/3fffffffffffffff-a";
    rig.store.put(name, b"not sealed").unwrap();
    let refusal = rig.try_open().err().unwrap().to_string();
    assert!(refusal.contains(name), "{refusal}");
    rig.store.delete(&[name.into()]).unwrap();
    ledger.check(&rig.open());
}

#[test]
fn the_files_of_two_forks_are_never_blended() {
    for (ours, theirs) in [(1, 3), (3, 1), (2, 2)] {
        let (rig, ledger) = used(false);
        let fork = rig.fork();
        let mut ledgers = [ledger.clone(), ledger];
        work(&rig, &mut ledgers[0], ours);
        work(&fork, &mut ledgers[1], theirs);
        for name in names(&*fork.store) {
            replace(&*rig.store, &name, &content(&*fork.store, &name));
        }
        let (mixed, before) = (rig.other_client(), names(&*rig.store));
        for error in [mixed.try_open().err(), mixed.scan().err()] {
            let names_it = |cause: &String| cause.contains("two copies");
            assert!(
                matches!(&error, Some(Error::Damaged(c)) if names_it(c)),
                "{error:?}"
            );
        }
        assert!(rig.try_open().is_err() && names(&*rig.store) == before);

        assert!(mixed.open_with(|o| o.allow_rollback = true).is_err());
        assert_eq!(names(&*rig.store), before);
        let discard = |o: &mut Options| (o.allow_rollback, o.discard_unfinished) = (true, true);
        let volume = mixed.open_with(discard).unwrap();
        ledgers[usize::from(theirs >= ours)].check(&volume);
        volume.close().unwrap();
        assert_no_leftovers(&mixed);
    }
}

#[test]
fn foreign_files_are_ignored_and_never_deleted() {
    let (rig, mut ledger) = used(false);
    let ours = names(&*rig.store);
    let mut foreign = vec![
        "data/Thumbs.db".to_owned(),
        "roots/notes.txt".into(),
        "roots/00000000000000ff-c".into(),
        "roots/00000000000000FF-a".into(),
        format!("{}.bak", ours[0]),
        format!("{}.sync-conflict-1", ours.last().unwrap()),
    ];
    (foreign.iter()).for_each(|name| rig.store.put(name, b"not ours").unwrap());
    work(&rig, &mut ledger, 5);
    ledger.run(&rig.open(), 9).unwrap();
    let volume = rig.open_with(|options| options.repair = true).unwrap();
    ledger.check(&volume);
    volume.close().unwrap();
    assert_eq!(rig.scan().unwrap().damage, [""; 0]);
    foreign.retain(|name| !names(&*rig.store).contains(name));
    assert_eq!(foreign, [""; 0]);
}

#[test]
fn a_volume_is_not_made_over_another() {
    let (rig, mut ledger) = used(false);
    let again = oram::create(&*rig.store, &rig.key, &settings(BLOCKS, None)).map_err(Error::from);
    assert!(matches!(again, Err(Error::Invalid(_))));
    ledger.check(&rig.open());
}

#[test]
fn a_second_writer_is_refused() {
    let (rig, _) = used(true);
    let volume = rig.open();
    let other = rig.other_client();
    for error in [rig.try_open().err(), other.try_open().err()] {
        assert!(matches!(error, Some(Error::InUse(_))), "{error:?}");
    }
    volume.close().unwrap();
    other.open().close().unwrap();
}

/// The second writer takes over just before one of the first's requests, each in turn, and either
/// only mounts or goes on for some commits. The first then carries on as far as it can.
#[test]
fn a_superseded_writer_neither_commits_nor_deletes() {
    for nth in 0.. {
        println!("request {nth}");
        let (mut rig, mut ledger) = used(true);
        rig.take_trace();
        let (other, requests) = (Arc::new(rig.other_client()), AtomicU64::new(0));
        let successor = Arc::new(Mutex::new(None));
        let (client, slot) = (Arc::clone(&other), Arc::clone(&successor));
        rig.hook = Some(Arc::new(move |_| {
            if requests.fetch_add(1, SeqCst) == nth {
                let volume = client.open_with(|o| o.take_over = true).unwrap();
                for _ in 0..nth % 3 {
                    volume.access(&mut [melfs::Access::Dummy]).unwrap();
                    volume.commit().unwrap();
                }
                *slot.lock() = Some(volume);
            }
            Ok(())
        }));
        let outcome = rig.try_open().and_then(|volume| {
            for _ in 0..3 {
                ledger.run(&volume, 9)?;
                ledger.commit(|| volume.commit())?;
            }
            ledger.run(&volume, 1)?;
            ledger.commit(|| volume.close())
        });
        let Some(volume) = successor.lock().take() else {
            assert!(outcome.is_ok() && nth > 50);
            break;
        };
        // A delete that was on its way is of what no root names. Nothing may follow it.
        let late = rig.trace.lock().split_off(nth as usize + 1);
        let deletes = |request: &Request| matches!(request, Request::Delete { .. });
        if !matches!(
            rig.trace.lock().last().unwrap().request,
            Request::Delete { .. }
        ) {
            assert!(!late.iter().any(|seen| deletes(&seen.request)));
        }
        assert!(
            matches!(outcome, Ok(()) | Err(Error::InUse(_))),
            "{outcome:?}"
        );
        ledger.check(&volume);
        volume.close().unwrap();
        let volume = other.open();
        ledger.check(&volume);
        volume.close().unwrap();
        assert_no_leftovers(&other);
        probes_repeat_only_exactly(&[late, other.take_trace()].concat()).unwrap();
    }
}
