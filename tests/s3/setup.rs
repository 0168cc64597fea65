//! Opening a bucket: keys, profiles, endpoints, and the errors that tell which is wrong.

use std::fs;
use std::time::Duration;

use hyper::Method;
use melfs::internals::store::{S3Options, S3Store, Store};
use melfs::{Error, Result};

use crate::bucket::{Bucket, variables};
use crate::objects::{assert_unreachable, names};
use crate::proxy::Action;
use crate::server::{ACCESS_KEY, BUCKET, SECRET_KEY, Server};

const OPTIONS: S3Options = S3Options {
    instance_role: false,
    outage_wait: Some(Duration::from_secs(1)),
    connections: None,
    limit_rate: None,
};

/// Opens the bucket's store with some variables changed. An empty value unsets one.
fn open_with(
    bucket: &Bucket,
    options: S3Options,
    changes: &[(&'static str, &str)],
) -> Result<S3Store> {
    let changes = changes
        .iter()
        .map(|&(name, value)| (name, value.to_owned()));
    S3Store::open(
        &bucket.location,
        options,
        &bucket.variables().into_iter().chain(changes).collect(),
    )
    .map_err(Error::from)
}

const NO_ID: (&str, &str) = ("AWS_ACCESS_KEY_ID", "");
const NO_SECRET: (&str, &str) = ("AWS_SECRET_ACCESS_KEY", "");

#[test]
fn missing_keys_are_named_before_any_request() {
    let bucket = Bucket::new();
    let metadata = (
        "AWS_EC2_METADATA_SERVICE_ENDPOINT",
        &*bucket.proxy.listener.endpoint,
    );
    for (changes, cause) in [
        (&[NO_ID, NO_SECRET][..], "there are no S3 keys"),
        (&[NO_ID], "set AWS_ACCESS_KEY_ID"),
        (&[NO_SECRET], "set AWS_SECRET_ACCESS_KEY"),
        (&[("AWS_SESSION_TOKEN", "two\nlines")], "copy them again"),
        (&[("AWS_PROFILE", "absent")], "no AWS profile"),
    ] {
        assert_unreachable(
            open_with(&bucket, OPTIONS, &[changes, &[metadata]].concat()),
            cause,
        );
    }
    assert_eq!(bucket.proxy.take_seen(), []);
}

#[test]
fn one_request_tells_wrong_keys_from_a_missing_bucket() {
    let mut bucket = Bucket::new();
    assert_unreachable(
        open_with(&bucket, OPTIONS, &[("AWS_SECRET_ACCESS_KEY", "wrong")]),
        "secret key is wrong",
    );
    assert_unreachable(
        open_with(&bucket, OPTIONS, &[("AWS_ACCESS_KEY_ID", "wrong")]),
        "access key is unknown",
    );
    bucket.location = "s3://absent/prefix".to_owned();
    assert_unreachable(open_with(&bucket, OPTIONS, &[]), "no such bucket");
    assert_eq!(bucket.proxy.take_seen().len(), 3);
}

#[test]
fn refusals_are_explained_and_not_repeated() {
    let bucket = Bucket::new();
    let elsewhere = vec![("x-amz-bucket-region", "eu-west-1".to_owned())];
    let redirect = vec![(
        "location",
        format!("{}/other", bucket.proxy.listener.endpoint),
    )];
    for (action, cause) in [
        (Action::Refuse(403, "AccessDenied"), "access is denied"),
        (
            Action::Refuse(400, "ExpiredToken"),
            "renew AWS_SESSION_TOKEN",
        ),
        (Action::Refuse(403, "RequestTimeTooSkewed"), "clock"),
        (
            Action::Answer(301, elsewhere, String::new()),
            "AWS_REGION=eu-west-1",
        ),
        (Action::Answer(308, redirect, String::new()), "redirects"),
        (Action::Refuse(400, "\u{1b}[2JOdd"), "Request 2JOdd)"),
    ] {
        bucket.proxy.always(action);
        assert_unreachable(open_with(&bucket, OPTIONS, &[]), cause);
        assert_eq!(bucket.proxy.take_seen().len(), 1);
    }
}

#[test]
fn a_temporary_redirect_is_waited_out_and_never_followed() {
    let bucket = Bucket::new();
    let location = format!("{}/other", bucket.proxy.listener.endpoint);
    let redirect = Action::Answer(307, vec![("location", location)], String::new());
    bucket.proxy.always(redirect.clone());
    assert_unreachable(open_with(&bucket, OPTIONS, &[]), "redirects");
    bucket.proxy.next([redirect]);
    open_with(&bucket, OPTIONS, &[]).unwrap();
    let seen = bucket.proxy.take_seen();
    assert!(seen.iter().all(|request| *request == seen[0]));
}

#[test]
fn a_dead_endpoint_is_named() {
    let bucket = Bucket::new();
    bucket.proxy.always(Action::Reset);
    let patient = S3Options {
        outage_wait: None,
        ..OPTIONS
    };
    let cause = format!("{}: no answer within 5s", bucket.proxy.listener.endpoint);
    assert_unreachable(open_with(&bucket, patient, &[]), &cause);
}

#[test]
fn https_never_falls_back_to_http() {
    let bucket = Bucket::new();
    let https = bucket.proxy.listener.endpoint.replace("http:", "https:");
    assert_unreachable(
        open_with(&bucket, OPTIONS, &[("AWS_ENDPOINT_URL", &https)]),
        &https,
    );
    assert_eq!(bucket.proxy.take_seen(), []);
}

#[test]
fn malformed_settings_are_usage_errors() {
    let mut bucket = Bucket::new();
    let host = bucket.proxy.listener.endpoint.replace("http://", "");
    for change in [
        ("AWS_ENDPOINT_URL", &*host),
        (
            "AWS_ENDPOINT_URL_S3",
            &format!("http://user:password@{host}"),
        ),
        ("AWS_ENDPOINT_URL", &format!("ftp://{host}")),
        ("AWS_REGION", "eu west"),
        ("AWS_CA_BUNDLE", "/dev/null"),
    ] {
        assert!(
            matches!(
                open_with(&bucket, OPTIONS, &[change]),
                Err(Error::Invalid(_))
            ),
            "{change:?}"
        );
    }
    for location in [
        "s3://",
        "s3:///a",
        "s3://a b/c",
        "s3://melfs//a",
        "s3://melfs/a/../b",
    ] {
        bucket.location = location.to_owned();
        assert!(
            matches!(open_with(&bucket, OPTIONS, &[]), Err(Error::Invalid(_))),
            "{location}"
        );
    }
    assert_eq!(bucket.proxy.take_seen(), []);
}

#[test]
fn a_profile_gives_the_keys_unless_variables_do() {
    let (bucket, home) = (Bucket::new(), tempfile::tempdir().unwrap());
    let config = "[default]\nregion = bad region\n[profile work]\nregion = us-east-1\n\
                  s3 =\n  addressing_style = path\n";
    let keys = format!(
        "# keys\r\n[work]\r\naws_access_key_id={ACCESS_KEY}\r\naws_secret_access_key = {SECRET_KEY}\r\n"
    );
    fs::create_dir(home.path().join(".aws")).unwrap();
    fs::write(home.path().join(".aws/config"), config).unwrap();
    fs::write(home.path().join(".aws/credentials"), keys).unwrap();
    let open = |profile, secret| {
        let id = if str::is_empty(secret) {
            ""
        } else {
            ACCESS_KEY
        };
        let home = ("HOME", home.path().to_str().unwrap());
        open_with(
            &bucket,
            OPTIONS,
            &[
                home,
                ("AWS_PROFILE", profile),
                (NO_ID.0, id),
                (NO_SECRET.0, secret),
            ],
        )
    };
    open("work", "").unwrap();
    assert_unreachable(open("work", "wrong"), "secret key is wrong");
    assert!(matches!(open("", ""), Err(Error::Invalid(cause)) if cause.contains("bad region")));
}

#[test]
fn a_server_that_shows_objects_late_is_unsuitable() {
    let bucket = Bucket::new();
    let store = bucket.store();
    let empty = Action::Answer(200, Vec::new(), "<ListBucketResult/>".to_owned());
    for (is_ranged, action, cause) in [
        (
            true,
            Action::Refuse(404, "NoSuchKey"),
            "right after writing",
        ),
        (false, empty, "does not list new objects"),
    ] {
        bucket.proxy.set_rule(move |seen| {
            match seen.method == Method::GET && seen.range.is_some() == is_ranged {
                true => action.clone(),
                false => Action::Pass,
            }
        });
        assert_unreachable(store.check_suitable(), cause);
    }
}

#[test]
fn foreign_keys_are_not_listed() {
    let server = Server::start();
    let environment = variables(&server.listener.endpoint).into_iter().collect();
    let store = S3Store::open(&format!("s3://{BUCKET}"), OPTIONS, &environment).unwrap();
    store.put("data/ours", b"x").unwrap();
    fs::create_dir(server.file("data/folder")).unwrap();
    for key in ["data/Icon\r", "data/my notes", "data/folder/file"] {
        fs::write(server.file(key), "x").unwrap();
    }
    assert_eq!(names(&store, "data"), ["data/ours"]);
}
