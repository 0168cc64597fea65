//! One writer on a server that refuses or ignores conditional puts.

use std::time::Duration;

use hyper::Method;
use melfs::LayoutKind;
use melfs::internals::store::{Listed, Store, StoreError};
use rand::rngs::StdRng;
use rand::{RngExt, SeedableRng};

use crate::bucket::Bucket;
use crate::mounts::{race_mounts, write_durably};
use crate::objects::{assert_unreachable, noise, owned, read};
use crate::place::{Reachable, SHAPE};
use crate::proxy::{Action, Dialect, Seen};
use crate::support::CHEAP_HASH;

const DIALECTS: [Dialect; 2] = [Dialect::RefusesConditions, Dialect::IgnoresConditions];

fn is_claim(seen: &Seen) -> bool {
    seen.method == Method::PUT && seen.target.contains('~')
}

fn is_root(seen: &Seen) -> bool {
    seen.method == Method::PUT && seen.target.contains("/roots/") && !is_claim(seen)
}

/// Each client puts its own number under `name`. Returns those who were told that they had won.
fn race(clients: &[impl Store], name: &str) -> Vec<u8> {
    std::thread::scope(|scope| {
        let put = |(client, n): (_, u8)| scope.spawn(move || (n, Store::put(client, name, &[n])));
        let rivals: Vec<_> = clients.iter().zip(0..).map(put).collect();
        let results = rivals.into_iter().map(|rival| rival.join().unwrap());
        let winners = results.filter(|(_, put)| *put != Err(StoreError::Exists(name.into())));
        winners.map(|(n, put)| put.map(|()| n).unwrap()).collect()
    })
}

#[test]
fn no_order_of_requests_lets_two_clients_win_a_name() {
    let bucket = Bucket::speaking(Dialect::IgnoresConditions);
    let clients = [(); 3].map(|()| bucket.store());
    let mut rng = StdRng::seed_from_u64(1);
    bucket.proxy.set_rule(move |_| {
        let [before, after] = [(); 2].map(|()| [0, 0, 2, 15][rng.random_range(0..4)]);
        match rng.random_range(0..20) {
            0 => Action::LoseReply,
            _ => Action::Delay(Duration::from_millis(before), Duration::from_millis(after)),
        }
    });
    for round in 0..30 {
        let name = format!("roots/{round}");
        let winners = race(&clients, &name);
        assert_eq!(winners, read(&clients[0], &name, 0, 1).unwrap());
    }
    // Where nothing is claimed, this server lets everybody win.
    assert_eq!(race(&clients, "data/unclaimed"), [0, 1, 2]);
}

#[test]
fn when_every_client_sees_every_claim_one_is_left_and_the_rest_leave_nothing() {
    let bucket = Bucket::speaking(Dialect::RefusesConditions);
    let clients = [(); 3].map(|()| bucket.store());
    let mut held = vec![Action::gather(3); 3];
    bucket.proxy.set_rule(move |seen| match seen.method {
        Method::GET => held.pop().unwrap_or(Action::Pass),
        _ => Action::Pass,
    });
    assert_eq!(race(&clients, "roots/1").len(), 1);
    let seen = bucket.proxy.take_seen();
    assert_eq!(seen.iter().filter(|seen| is_root(seen)).count(), 1);
    assert_eq!(
        seen.iter()
            .filter(|seen| seen.method == Method::POST)
            .count(),
        2
    );
}

#[test]
fn a_claim_holds_its_name_like_a_torn_object_until_that_is_deleted() {
    let bucket = Bucket::speaking(Dialect::RefusesConditions);
    // The patient one goes first, since a server that has just started is slow to answer.
    let other = bucket.store();
    let slow = bucket.store_that_waits(Duration::from_secs(1));
    (bucket.proxy).set_rule(|seen| {
        if is_root(seen) {
            Action::Reset
        } else {
            Action::Pass
        }
    });
    assert_unreachable(slow.put("roots/1", b"slow"), "no answer");
    bucket.proxy.always(Action::Pass);
    let name = String::from("roots/1");
    assert_eq!(
        other.put(&name, b"other"),
        Err(StoreError::Exists(name.clone()))
    );
    assert_eq!(other.list("roots").unwrap(), [Listed { name, size: 0 }]);
    other.delete(&owned(&["roots/1"])).unwrap();
    other.put("roots/1", b"other").unwrap();
}

#[test]
fn one_of_two_racing_mounts_wins() {
    DIALECTS
        .into_iter()
        .for_each(|dialect| race_mounts(&Bucket::speaking(dialect), LayoutKind::Tiered));
}

#[test]
fn a_daemon_that_dies_between_its_claim_and_its_root_leaves_the_last_commit() {
    let bucket = Bucket::speaking(Dialect::RefusesConditions);
    let client = bucket.first_client();
    let mount = client.mount("--outage-wait 300ms");
    write_durably(&mount.join("file"), b"kept").unwrap();
    (bucket.proxy).set_rule(|seen| {
        if is_root(seen) {
            Action::Reset
        } else {
            Action::Pass
        }
    });
    write_durably(&mount.join("file"), b"lost").unwrap_err();
    mount.kill();
    bucket.proxy.always(Action::Pass);
    client.mount("").unmount();
    bucket.assert_holds("", "file", b"kept");
}

#[test]
fn files_are_written_and_read_through_faults_and_only_roots_and_keys_are_claimed() {
    for dialect in DIALECTS {
        let (bucket, data) = (Bucket::speaking(dialect), noise(1, 1 << 20));
        bucket.proxy.spoil_one_in(8, 1);
        let client = bucket.first_client();
        let mount = client.mount("");
        write_durably(&mount.join("file"), &data).unwrap();
        mount.unmount();
        bucket.assert_holds("", "file", &data);
        let claims = Vec::from_iter(bucket.proxy.take_seen().into_iter().filter(is_claim));
        assert!(claims.len() > 4 && !claims.iter().any(|claim| claim.target.contains("/data/")));
    }
}

#[test]
fn a_volume_keeps_to_claims_though_its_server_has_learnt_conditions() {
    let bucket = Bucket::new();
    bucket.proxy.set_rule(|seen| match seen.conditional {
        true => Action::Refuse(501, "NotImplemented"),
        false => Action::Pass,
    });
    let client = bucket.first_client();
    bucket.proxy.always(Action::Pass);
    bucket.proxy.take_log();
    client.mount("").unmount();
    let seen = bucket.proxy.take_seen();
    assert!(seen.iter().any(is_claim) && !seen.iter().any(|seen| seen.conditional));
}

#[test]
fn a_volume_that_moves_to_a_server_without_conditions_takes_to_claims() {
    let bucket = Bucket::new();
    let client = bucket.first_client();
    assert!(!bucket.proxy.take_seen().iter().any(is_claim));
    bucket.proxy.set_rule(|seen| match seen.conditional {
        true => Action::accept_put(),
        false => Action::Pass,
    });
    client.mount("").unmount();
    assert!(bucket.proxy.take_seen().iter().any(is_claim));
}

#[test]
fn init_refuses_a_server_with_neither_conditions_nor_fresh_listings() {
    for dialect in DIALECTS {
        let bucket = Bucket::speaking(dialect);
        bucket
            .proxy
            .set_rule(|seen| match seen.target.contains("list-type") {
                true => Action::Answer(200, Vec::new(), "<ListBucketResult/>".to_owned()),
                false => Action::Pass,
            });
        let init = bucket
            .client()
            .melfs(&format!("init \"$STORE\" {SHAPE} {CHEAP_HASH}"));
        init.fails(
            7,
            "ignores conditional puts (If-None-Match), and does not list",
        );
        let mut puts = bucket.proxy.take_seen();
        puts.retain(|seen| seen.method == Method::PUT);
        assert!(puts.iter().all(|put| put.target.contains("/check/")));
    }
}
