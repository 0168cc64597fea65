//! `--connections` and `--limit-rate`.

use std::time::{Duration, Instant};

use melfs::store::{self, Store, StoreOptions};

use crate::bucket::Bucket;
use crate::objects::{noise, read, read_many};
use crate::place::{Place, Reachable};
use crate::proxy::Action;

/// Probes, large reads, puts and listings, all at once.
fn crowd(store: &dyn Store, probes: u64) {
    store.put("data/a", &noise(1, 200_000)).unwrap();
    std::thread::scope(|scope| {
        for n in 0..30 {
            scope.spawn(move || {
                store.put(&format!("data/{n}"), b"x").unwrap();
                read(store, "data/a", 0, 100_000).unwrap();
                store.list("roots").unwrap();
            });
        }
        read_many(store, "data/a", &Vec::from_iter(0..probes), 10).unwrap();
    });
}

#[test]
fn no_more_connections_are_opened_than_allowed() {
    let usual = StoreOptions::new();
    let capped = |most| usual.clone().connections(most);
    for (options, probes, expected) in [
        (capped(1), 20, 1..=1),
        (capped(8), 400, 8..=8),
        (usual.clone(), 700, 215..=250),
    ] {
        let place = Place::s3();
        let Place::Bucket(bucket) = &place else {
            unreachable!()
        };
        // Nothing is answered until the connections for probes are all in use.
        let small = expected.end() - (expected.end() / 4).min(36);
        let mut held = vec![Action::gather(small); small];
        bucket.proxy.set_rule(move |seen| match seen.range {
            Some((_, 10)) => held.pop().unwrap_or(Action::Pass),
            _ => Action::Pass,
        });
        crowd(&*place.store_with(&options), probes);
        let opened = bucket.proxy.listener.take_connections();
        assert!(expected.contains(&opened), "{opened} for {expected:?}");
    }
}

#[test]
fn a_connection_that_breaks_is_replaced_within_the_cap() {
    let bucket = Bucket::new();
    let client = bucket.first_client();
    bucket.proxy.listener.take_connections();
    let fsck = "fsck \"$STORE\" --connections 1 --limit-rate 100M/s";
    client.melfs(fsck).ok();
    assert_eq!(bucket.proxy.listener.take_connections(), 1);
    bucket
        .proxy
        .next([Action::Pass, Action::Reset, Action::Reset]);
    client.melfs(fsck).ok();
    assert_eq!(bucket.proxy.listener.take_connections(), 3);
}

#[test]
fn limits_that_cannot_work_are_usage_errors() {
    let client = Place::sftp().client();
    (client.melfs("fsck \"$STORE\" --connections 0")).fails(2, "--connections");
    (client.melfs("fsck \"$STORE\" --limit-rate 10")).fails(2, "at least 16K");
}

/// A busy machine can only make a transfer take longer, so this bound always holds.
#[test]
fn no_store_moves_bytes_faster_than_the_limit_and_waiting_for_it_is_no_stall() {
    let options = StoreOptions::new()
        .limit_rate(200_000)
        .outage_wait(Duration::from_secs(1));
    let (s3, sftp, folder) = (Place::s3(), Place::sftp(), tempfile::tempdir().unwrap());
    let directory = store::open(folder.path().to_str().unwrap(), &options).unwrap();
    let data = &noise(1, 300_000);
    std::thread::scope(|scope| {
        for store in [
            s3.store_with(&options),
            sftp.store_with(&options),
            directory,
        ] {
            scope.spawn(move || {
                let start = Instant::now();
                store.put("data/a", data).unwrap();
                assert!(start.elapsed() >= Duration::from_millis(1400));
                assert!(read(&*store, "data/a", 0, data.len()).unwrap() == *data);
                assert!(start.elapsed() >= Duration::from_millis(2800));
            });
        }
    });
    let Place::Bucket(bucket) = &s3 else {
        unreachable!()
    };
    let seen = bucket.proxy.take_seen();
    assert_eq!(
        seen.iter()
            .filter(|seen| seen.target.ends_with("data/a"))
            .count(),
        2
    );
}
