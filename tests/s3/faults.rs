//! Single requests to an S3 server that fails or lies.

use std::time::Duration;

use hyper::Method;
use melfs::internals::store::{Store, StoreError};

use crate::bucket::Bucket;
use crate::objects::{assert_unreachable, names, noise, owned, read, read_many};
use crate::proxy::{Action, Seen};

const SLOW_DOWN: Action = Action::Refuse(503, "SlowDown");

#[track_caller]
fn assert_repeats(seen: &[Seen], times: usize) {
    assert_eq!(seen, vec![seen[0].clone(); times]);
}

#[test]
fn the_ranges_of_a_call_go_out_together_and_unmerged() {
    let bucket = Bucket::new();
    let store = bucket.store_that_waits(Duration::from_secs(20));
    store.put("data/a", &noise(1, 2000)).unwrap();
    bucket.proxy.take_log();
    // Nothing is answered until all have arrived.
    bucket.proxy.always(Action::gather(200));
    let offsets: Vec<u64> = (0..200).map(|n| n * 10).collect();
    assert!(read_many(&store, "data/a", &offsets, 10).unwrap().concat() == noise(1, 2000));
    let mut seen: Vec<_> = bucket
        .proxy
        .take_seen()
        .iter()
        .map(|seen| seen.range.unwrap())
        .collect();
    seen.sort_unstable();
    assert_eq!(
        seen,
        Vec::from_iter(offsets.iter().map(|&offset| (offset, 10)))
    );
}

#[test]
fn a_get_is_repeated_exactly() {
    let bucket = Bucket::new();
    let (store, data) = (bucket.store(), noise(1, 50_000));
    store.put("data/a", &data).unwrap();
    bucket.proxy.take_log();
    bucket.proxy.next(Action::PASSING);
    assert!(read(&store, "data/a", 1000, 40_000).unwrap() == data[1000..41_000]);
    assert_repeats(&bucket.proxy.take_seen(), 6);
}

#[test]
fn a_fault_that_lasts_is_never_taken_for_a_missing_or_short_object() {
    let bucket = Bucket::new();
    bucket.store().put("data/a", &noise(1, 1000)).unwrap();
    let store = bucket.store_that_waits(Duration::from_secs(1));
    for fault in Action::PASSING.into_iter().chain([Action::Hang]) {
        bucket.proxy.always(fault);
        assert_unreachable(read(&store, "data/a", 0, 1000), "no answer within 1s");
    }
    bucket
        .proxy
        .always(Action::Answer(404, Vec::new(), "no route".to_owned()));
    assert_unreachable(read(&store, "data/a", 0, 1000), "404");
    bucket.proxy.always(Action::Pass);
    assert!(read(&store, "data/a", 0, 1000).unwrap() == noise(1, 1000));
}

#[test]
fn a_put_whose_reply_is_lost_is_read_back() {
    let bucket = Bucket::new();
    let store = bucket.store();
    for size in [0, 100_000] {
        bucket.proxy.next([
            SLOW_DOWN,
            Action::Refuse(409, "ConditionalRequestConflict"),
            Action::LoseReply,
        ]);
        store
            .put(&format!("roots/{size}"), &noise(1, size))
            .unwrap();
        let mut seen = bucket.proxy.take_seen();
        assert_eq!(seen.pop().unwrap().method, Method::GET);
        assert!(seen[0].conditional);
        assert_repeats(&seen, 4);
    }
}

#[test]
fn a_repeated_put_does_not_claim_a_rivals_object() {
    let bucket = Bucket::new();
    let store = bucket.store();
    store.put("roots/1", b"theirs").unwrap();
    for ours in [&b"mine.."[..], b"their", b"theirs!", b""] {
        bucket.proxy.next([Action::LoseReply]);
        assert_eq!(
            store.put("roots/1", ours),
            Err(StoreError::Exists("roots/1".into()))
        );
    }
}

#[test]
fn listings_and_deletes_are_repeated_too() {
    let bucket = Bucket::new();
    let store = bucket.store();
    store.put("data/a", b"x").unwrap();
    bucket.proxy.next(Action::PASSING);
    assert_eq!(names(&store, "data"), ["data/a"]);
    bucket.proxy.take_log();
    bucket.proxy.next([
        Action::Refuse(200, "InternalError"),
        SLOW_DOWN,
        Action::LoseReply,
    ]);
    store.delete(&owned(&["data/a", "data/b"])).unwrap();
    assert_repeats(&bucket.proxy.take_seen(), 4);
    assert_eq!(store.list("data").unwrap(), []);
}

#[test]
fn deletes_go_a_thousand_at_a_time() {
    let bucket = Bucket::new();
    let all: Vec<_> = (0..1001).map(|n| format!("data/{n}")).collect();
    bucket.store().delete(&all).unwrap();
    assert_eq!(bucket.proxy.take_seen().len(), 2);
}

#[test]
fn a_bucket_over_its_quota_is_full() {
    let bucket = Bucket::new();
    let store = bucket.store();
    for refusal in [
        Action::Refuse(403, "QuotaExceeded"),
        Action::Refuse(507, ""),
    ] {
        bucket.proxy.always(refusal);
        assert!(matches!(
            store.put("data/a", b"x"),
            Err(StoreError::Full(_))
        ));
    }
}

#[test]
fn replies_that_s3_would_not_send_are_errors() {
    let bucket = Bucket::new();
    let store = bucket.store_that_waits(Duration::from_secs(1));
    let answer = |status, range: &str, body: &str| {
        let headers = vec![("content-range", format!("bytes {range}"))];
        bucket
            .proxy
            .always(Action::Answer(status, headers, body.to_owned()));
    };
    for (status, range, body) in [
        (200, "0-3/4", "same"),
        (206, "1-4/9", "next"),
        (206, "0-3/9", "too long"),
        (206, "0-18446744073709551615/9", "huge"),
    ] {
        answer(status, range, body);
        assert_unreachable(read(&store, "data/a", 0, 4), &bucket.location);
    }
    answer(
        200,
        "",
        "<ListBucketResult><NextContinuationToken>t</NextContinuationToken></ListBucketResult>",
    );
    assert_unreachable(store.list("data"), "does not end");
    answer(200, "", &" ".repeat(5 << 20));
    assert_unreachable(store.list("data"), "length limit");
    answer(
        200,
        "",
        "<DeleteResult><Error><Key>other</Key><Code>AccessDenied</Code><Message/></Error></DeleteResult>",
    );
    assert_unreachable(store.delete(&owned(&["data/a"])), "access is denied");
}
