//! Replies that ask for patience, and replies that are not the answer to their request.

use std::time::Duration;

use hyper::Method;
use melfs::internals::store::{Store, StoreError};

use crate::bucket::Bucket;
use crate::mounts::write_durably;
use crate::objects::{assert_unreachable, names, noise, owned, read};
use crate::place::Reachable;
use crate::proxy::Action;

const PAGE: &str = "<html><body>Please sign in</body></html>";

fn answer(status: u16, body: &str) -> Action {
    Action::Answer(status, vec![("etag", "\"e\"".to_owned())], body.to_owned())
}

fn listing(inner: &str) -> Action {
    answer(
        200,
        &format!("<ListBucketResult>{inner}</ListBucketResult>"),
    )
}

/// Replies that answer no request, and that must be waited out however often they come.
fn passing() -> Vec<Action> {
    let codes = [
        (307, "TemporaryRedirect"),
        (400, "Throttling"),
        (400, "ThrottlingException"),
        (400, "KMS.ThrottlingException"),
        (400, "RequestTimeout"),
        (403, "RequestLimitExceeded"),
        (403, "RequestTimeTooSkewed"),
        (403, "SlowDown"),
        (408, ""),
        (409, "OperationAborted"),
        (429, "TooManyRequests"),
        (499, ""),
        (200, "InternalError"),
    ];
    let pages = [200, 302, 403, 404, 502].map(|status| answer(status, PAGE));
    let codes = codes.map(|(status, code)| Action::Refuse(status, code));
    codes.into_iter().chain(pages).collect()
}

#[test]
fn every_kind_of_request_is_repeated_exactly_through_what_may_pass() {
    let bucket = Bucket::new();
    let store = bucket.store();
    let requests: [&dyn Fn(); 4] = [
        &|| store.put("data/a", b"content").unwrap(),
        &|| assert_eq!(read(&store, "data/a", 1, 3).unwrap(), b"ont"),
        &|| assert_eq!(names(&store, "data"), ["data/a"]),
        &|| store.delete(&owned(&["data/a"])).unwrap(),
    ];
    for fault in passing() {
        for request in requests {
            bucket.proxy.next([(); 3].map(|()| fault.clone()));
            request();
            let seen = bucket.proxy.take_seen();
            assert_eq!(seen, vec![seen[0].clone(); 4], "{fault:?}");
        }
    }
}

#[test]
fn a_mount_outlives_one_bad_reply_to_each_request() {
    let (bucket, data) = (Bucket::new(), noise(1, 1 << 20));
    let sandbox = bucket.first_client();
    let mount = sandbox.mount("");
    let refusals = [
        Action::Refuse(403, "AccessDenied"),
        Action::Refuse(400, "Unheard"),
    ];
    let mut faults = passing().into_iter().chain(refusals).cycle();
    let mut spoilt = Vec::new();
    bucket.proxy.set_rule(move |seen| {
        if let Some(at) = spoilt.iter().position(|other| other == seen) {
            spoilt.swap_remove(at);
            return Action::Pass;
        }
        spoilt.push(seen.clone());
        faults.next().unwrap()
    });
    for _ in 0..4 {
        write_durably(&mount.join("file"), &data).unwrap();
    }
    mount.unmount();
    bucket.proxy.always(Action::Pass);
    bucket.assert_holds("", "file", &data);
}

#[test]
fn a_reply_that_is_not_the_listing_is_never_taken_for_an_empty_store() {
    let bucket = Bucket::new();
    let sandbox = bucket.first_client();
    let foreign = "<Contents><Key>other/x</Key><Size>1</Size></Contents>";
    for fault in [
        answer(200, PAGE),
        Action::Refuse(200, "InternalError"),
        answer(200, ""),
        answer(200, "<ListAllMyBucketsResult/>"),
        answer(200, "<ListBucketResult><Name>melfs</Name>"),
        listing("<IsTruncated>true</IsTruncated>"),
        listing("<Prefix>other/</Prefix>"),
        listing(foreign),
    ] {
        bucket
            .proxy
            .set_rule(move |seen| match seen.target.contains("roots%2F") {
                true => fault.clone(),
                false => Action::Pass,
            });
        sandbox
            .melfs("fsck \"$STORE\" --outage-wait 300ms")
            .fails(7, "no answer within");
    }
}

#[test]
fn only_the_servers_own_word_makes_an_object_missing_short_taken_or_stored() {
    let bucket = Bucket::new();
    let store = bucket.store_that_waits(Duration::from_millis(200));
    let error = |status, inner: &str| answer(status, &format!("<Error>{inner}</Error>"));
    for fault in [
        answer(404, "<html><Code>NoSuchKey</Code></html>"),
        error(404, "<Code>NoSuchKey</Code><Key>data/other</Key>"),
        Action::Refuse(404, "NoSuchBucket"),
        answer(416, PAGE),
        error(
            416,
            "<Code>InvalidRange</Code><ActualObjectSize>9</ActualObjectSize>",
        ),
    ] {
        bucket.proxy.set_rule(move |seen| match seen.range {
            Some(_) => fault.clone(),
            None => Action::Pass,
        });
        assert_unreachable(read(&store, "data/a", 0, 4), &bucket.location);
    }
    bucket.proxy.set_rule(|seen| match seen.range {
        Some(_) => Action::Refuse(404, "NoSuchKey"),
        None => Action::Refuse(404, "NoSuchBucket"),
    });
    assert_unreachable(read(&store, "data/a", 0, 4), "no such bucket");
    let untagged = Action::Answer(200, Vec::new(), String::new());
    for fault in [
        answer(412, PAGE),
        answer(200, PAGE),
        answer(202, ""),
        untagged,
    ] {
        bucket.proxy.always(fault);
        assert_unreachable(store.put("data/a", b"x"), "was stored");
    }
    bucket.proxy.always(Action::Pass);
    assert_eq!(
        read(&store, "data/a", 0, 4),
        Err(StoreError::Missing("data/a".into()))
    );
}

#[test]
fn a_delete_that_the_reply_does_not_confirm_is_looked_up() {
    let bucket = Bucket::new();
    let store = bucket.store();
    store.put("data/a", b"x").unwrap();
    let reply_to_deletes = |inner: &str| {
        let reply = answer(200, &format!("<DeleteResult>{inner}</DeleteResult>"));
        bucket.proxy.set_rule(move |seen| match seen.method {
            Method::POST => reply.clone(),
            _ => Action::Pass,
        });
    };
    for inner in [
        "",
        "<Deleted><Key>other</Key></Deleted>",
        "<Error><Key>other</Key><Code>NoSuchKey</Code></Error>",
    ] {
        reply_to_deletes(inner);
        store.delete(&owned(&["data/gone"])).unwrap();
        assert_unreachable(store.delete(&owned(&["data/a"])), "still listed");
    }
}

#[test]
fn a_prefix_may_hold_what_urls_and_xml_escape() {
    let mut bucket = Bucket::new();
    bucket.location += "/a&b <c>+d=\u{e9}?#%41";
    let store = bucket.store();
    store.put("data/a", b"x").unwrap();
    assert_eq!(names(&store, "data"), ["data/a"]);
    assert_eq!(read(&store, "data/a", 0, 1).unwrap(), b"x");
    store.delete(&owned(&["data/a"])).unwrap();
    assert_eq!(store.list("data").unwrap(), []);
}

#[test]
fn passwd_keeps_the_old_header_unless_the_new_one_has_arrived() {
    let bucket = Bucket::new();
    let sandbox = bucket.first_client();
    bucket.proxy.set_rule(|seen| match seen.method {
        Method::PUT if seen.target.contains("/keys/") => Action::accept_put(),
        _ => Action::Pass,
    });
    let passwd = sandbox.melfs("passwd \"$STORE\" --new-password-file <(echo new)");
    bucket.proxy.always(Action::Pass);
    sandbox.melfs("fsck \"$STORE\"").ok();
    passwd.fails(7, "as they were");
}

#[test]
fn a_key_header_that_is_missing_once_is_not_damaged() {
    let bucket = Bucket::new();
    let sandbox = bucket.first_client();
    let mut lies = vec![Action::Refuse(404, "NoSuchKey"); 2];
    bucket
        .proxy
        .set_rule(move |seen| match seen.target.contains("/keys/") {
            true => lies.pop().unwrap_or(Action::Pass),
            false => Action::Pass,
        });
    sandbox.melfs("fsck \"$STORE\"").ok();
}
