//! Where S3 keys come from, and their renewal. Every service is a mock on loopback.

use std::fs;
use std::os::unix::fs::PermissionsExt;
use std::sync::Arc;
use std::time::Duration;

use melfs::internals::store::open_in;
use melfs::store::{Store, StoreOptions};
use serde_json::{Value, json};
use tempfile::TempDir;

use crate::key_services::{KeyServices, time_in};
use crate::objects::assert_unreachable;
use crate::support::wait_until;

const CONFIG: &str = r#"
[profile base]
aws_access_key_id = in-config
aws_secret_access_key = s
[profile tool]
credential_process = cat "HOME/my keys.json"
aws_access_key_id = in-config
aws_secret_access_key = s
[profile failing]
credential_process = sh -c 'echo vault is locked >&2; exit 3'
[profile inner]
role_arn = arn:inner
source_profile = base
[profile outer]
role_arn = arn:outer
source_profile = inner
external_id = a&b
role_session_name = me
duration_seconds = 900
[profile itself]
role_arn = arn:self
source_profile = itself
aws_access_key_id = own
aws_secret_access_key = s
[profile circle]
role_arn = arn:circle
source_profile = circle
[profile mfa]
role_arn = arn:mfa
source_profile = base
mfa_serial = 1
[profile machine]
role_arn = arn:machine
credential_source = Ec2InstanceMetadata
[profile web]
role_arn = arn:web
web_identity_token_file = ~/token
[profile sso]
sso_session = work
sso_account_id = 1
sso_role_name = Role
[sso-session work]
sso_region = eu-west-1
[profile old-sso]
sso_start_url = work
sso_region = eu-west-1
sso_account_id = 1
sso_role_name = Role
"#;
/// The name is the SHA-1 of `work`.
const LOGIN: &str = ".aws/sso/cache/e274eeff768c6396088ec6eb091f4bf4d47ab1e0.json";
const ASSUME: &str = "Action=AssumeRole&Version=2011-06-15&RoleArn=arn%3A";
const PORTAL: &str = "/sso/federation/credentials?account_id=1&role_name=Role";

struct User {
    services: KeyServices,
    home: TempDir,
    options: StoreOptions,
}

impl User {
    fn new() -> Self {
        let user = Self {
            services: KeyServices::start(),
            home: TempDir::new().unwrap(),
            options: StoreOptions::new().outage_wait(Duration::from_secs(30)),
        };
        fs::create_dir_all(user.home.path().join(".aws/sso/cache")).unwrap();
        user.write(".aws/config", CONFIG.replace("HOME", user.home()));
        user
    }

    fn home(&self) -> &str {
        self.home.path().to_str().unwrap()
    }

    fn write(&self, file: &str, text: impl ToString) {
        fs::write(self.home.path().join(file), text.to_string()).unwrap();
    }

    fn open_with(&self, variables: &[(&'static str, &str)]) -> melfs::Result<Arc<dyn Store>> {
        let own = variables.iter().copied().chain([("HOME", self.home())]);
        let own = own.map(|(name, value)| (name, value.to_owned()));
        let environment = self.services.variables().into_iter().chain(own).collect();
        open_in(&environment, "s3://bucket", &self.options)
    }

    fn open(&self, profile: &str) -> melfs::Result<Arc<dyn Store>> {
        self.open_with(&[("AWS_PROFILE", profile)])
    }

    /// The requests that opening the store takes.
    fn requests(&self, profile: &str) -> Vec<String> {
        self.open(profile).unwrap();
        self.services.take_log()
    }
}

fn process_output(id: &str, seconds: i64) -> Value {
    json!({"Version": 1, "AccessKeyId": id, "SecretAccessKey": "hunter2", "SessionToken": "t",
        "Expiration": time_in(seconds).replace('Z', "+00:00")})
}

#[test]
fn variables_come_before_the_credentials_file_the_process_and_the_config() {
    let user = User::new();
    assert_eq!(user.requests("base"), ["/s3 in-config"]);
    user.write("my keys.json", process_output("process", 3600));
    assert_eq!(user.requests("tool"), ["/s3 process t"]);
    user.write(
        ".aws/credentials",
        "[tool]\naws_access_key_id=file\naws_secret_access_key=s",
    );
    assert_eq!(user.requests("tool"), ["/s3 file"]);
    let keys = [
        ("AWS_ACCESS_KEY_ID", "variable"),
        ("AWS_SECRET_ACCESS_KEY", "s"),
    ];
    user.open_with(&[keys[0], keys[1], ("AWS_PROFILE", "outer")])
        .unwrap();
    assert_eq!(user.services.take_log(), ["/s3 variable"]);
}

#[test]
fn roles_are_assumed_along_their_chain() {
    let user = User::new();
    let outer = "outer&RoleSessionName=me&DurationSeconds=900&ExternalId=a%26b";
    let expected = [
        &*format!("/sts/ in-config {ASSUME}inner&RoleSessionName=melfs"),
        &*format!("/sts/ key1 {ASSUME}{outer}"),
        "/s3 key2 t",
    ];
    assert_eq!(user.requests("outer"), expected);
    assert!(user.requests("itself")[0].starts_with("/sts/ own "));
}

#[test]
fn a_web_identity_is_named_by_a_profile_or_by_variables() {
    let user = User::new();
    user.write("token", "jwt\n");
    let by_profile = user.requests("web");
    assert!(by_profile[0].starts_with("/sts/ nobody Action=AssumeRoleWithWebIdentity&"));
    assert!(by_profile[0].ends_with("&WebIdentityToken=jwt") && by_profile[1] == "/s3 key1 t");
    let file = format!("{}/token", user.home());
    user.open_with(&[
        ("AWS_WEB_IDENTITY_TOKEN_FILE", &file),
        ("AWS_ROLE_ARN", "arn:web"),
    ])
    .unwrap();
    assert_eq!(user.services.take_log(), [&by_profile[0], "/s3 key2 t"]);
}

#[test]
fn an_sso_login_is_used_and_refreshed() {
    let user = User::new();
    assert_unreachable(user.open("sso"), "aws sso login");
    let expires = time_in(3600).replace('Z', "UTC");
    user.write(LOGIN, json!({"accessToken": "old", "expiresAt": expires}));
    assert_eq!(
        user.requests("old-sso"),
        [&format!("{PORTAL} old"), "/s3 key1 t"]
    );
    let mut login = json!({"accessToken": "old", "expiresAt": time_in(-1), "region": "kept",
        "clientId": "i", "clientSecret": "c"});
    user.write(LOGIN, &login);
    assert_unreachable(user.open("sso"), "login has expired");

    login["refreshToken"] = "r1".into();
    user.write(LOGIN, &login);
    let requests = user.requests("sso");
    let sent: Value = serde_json::from_str(&requests[0]["/oidc/token nobody".len()..]).unwrap();
    let expected = json!({"grantType": "refresh_token", "refreshToken": "r1", "clientId": "i",
        "clientSecret": "c"});
    assert_eq!(sent, expected);
    assert_eq!(requests[1..], [&format!("{PORTAL} fresh"), "/s3 key2 t"]);
    assert_eq!(user.requests("sso")[0], format!("{PORTAL} fresh"));
    let path = user.home.path().join(LOGIN);
    let saved: Value = serde_json::from_slice(&fs::read(&path).unwrap()).unwrap();
    assert!(saved["refreshToken"] == "r2" && saved["region"] == "kept");
    assert_eq!(path.metadata().unwrap().permissions().mode() & 0o077, 0);
}

#[test]
fn a_metadata_service_is_asked_only_with_an_instance_role() {
    let mut user = User::new();
    let url = format!("{}/container", user.services.listener.endpoint);
    let container = [
        ("AWS_CONTAINER_CREDENTIALS_FULL_URI", &*url),
        ("AWS_CONTAINER_AUTHORIZATION_TOKEN", "pod"),
    ];
    assert_unreachable(user.open(""), "there are no S3 keys");
    assert_unreachable(user.open_with(&container), "there are no S3 keys");
    assert_unreachable(user.open("machine"), "allow an instance role");
    assert_eq!(user.services.take_log(), [""; 0]);

    user.options = user.options.instance_role(true);
    let roles = "/ec2/latest/meta-data/iam/security-credentials/";
    let expected = [
        "/ec2/latest/api/token nobody",
        &format!("{roles} pass"),
        &format!("{roles}web pass"),
        "/s3 key1 t",
    ];
    assert_eq!(user.requests(""), expected);
    assert!(user.requests("machine")[3].starts_with("/sts/ key2 "));
    user.open_with(&container).unwrap();
    assert_eq!(user.services.take_log(), ["/container pod", "/s3 key4 t"]);
    let disabled = user.open_with(&[("AWS_EC2_METADATA_DISABLED", "true")]);
    assert_unreachable(disabled, "AWS_EC2_METADATA_DISABLED");
    user.services.state.lock().refusal = Some(404);
    assert_unreachable(user.open(""), "no role");
}

#[test]
fn a_profile_that_gives_no_keys_says_why_and_shows_no_secret() {
    let user = User::new();
    user.services.state.lock().refusal = Some(403);
    for (profile, cause) in [
        ("failing", "vault is locked"),
        ("circle", "is its own source"),
        ("mfa", "needs an MFA code"),
        ("web", "cannot read"),
        (
            "inner",
            "cannot assume the role: 403 Forbidden AccessDenied",
        ),
    ] {
        assert_unreachable(user.open(profile), cause);
    }
    assert_eq!(user.services.take_log().len(), 1);
    for (output, cause) in [
        (json!({"Version": "hunter2"}), "not JSON of version 1"),
        (process_output("a", -5), "expired already"),
        (process_output("a b", 5), "copy them again"),
    ] {
        user.write("my keys.json", output);
        let message = user.open("tool").err().unwrap().to_string();
        assert!(
            message.contains(cause) && !message.contains("hunter2"),
            "{message}"
        );
    }
}

#[test]
fn keys_are_renewed_as_they_expire_and_through_an_outage_of_their_service() {
    let user = User::new();
    user.services.state.lock().lifetime = Some(2);
    let store = user.open("inner").unwrap();
    user.services.state.lock().refusal = Some(503);
    user.services.take_log();
    let has_seen = |start| (user.services.take_log().iter()).any(|line| line.starts_with(start));
    std::thread::scope(|scope| {
        scope.spawn(|| {
            wait_until("the next keys are in use", || {
                store.list("roots").unwrap();
                let state = user.services.state.lock();
                state.log.last().is_some_and(|line| line == "/s3 key2 t")
            });
        });
        for _ in 0..2 {
            wait_until("a renewal fails", || has_seen("/sts/"));
        }
        let mut state = user.services.state.lock();
        (state.refusal, state.lifetime) = (None, None);
    });
    user.services.take_log();
    store.list("roots").unwrap();
    assert_eq!(user.services.take_log(), ["/s3 key2 t"]);
}

#[test]
fn keys_that_the_server_calls_expired_are_read_again() {
    let user = User::new();
    let keys = |id| format!("[default]\naws_access_key_id={id}\naws_secret_access_key=s");
    user.write(".aws/credentials", keys("morning"));
    let store = user.open("").unwrap();
    user.services.state.lock().expired = Some("morning");
    user.write(".aws/credentials", keys("evening"));
    store.list("roots").unwrap();
    assert_eq!(user.services.take_log().pop().unwrap(), "/s3 evening");
}
