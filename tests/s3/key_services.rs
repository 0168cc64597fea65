//! One mock on loopback for STS, SSO, the metadata services and an empty bucket.

use std::sync::Arc;
use std::time::{Duration, SystemTime};

use bytes::Bytes;
use hyper::{Request, Response};
use parking_lot::Mutex;
use serde_json::json;

use crate::listener::{Listener, whole};

pub fn time_in(seconds: i64) -> String {
    let time = SystemTime::now() - Duration::from_secs(3600);
    let time = time + Duration::from_secs((3600 + seconds) as u64);
    humantime::format_rfc3339_millis(time).to_string()
}

#[derive(Default)]
pub struct MockState {
    /// A line for each request: its path, who signed or authorised it, and its body.
    pub log: Vec<String>,
    /// The seconds that new keys last, if not an hour.
    pub lifetime: Option<i64>,
    /// A key that the bucket calls expired.
    pub expired: Option<&'static str>,
    /// The status for every request to a service.
    pub refusal: Option<u16>,
    issued: u32,
}

pub struct KeyServices {
    pub listener: Listener,
    pub state: Arc<Mutex<MockState>>,
}

impl KeyServices {
    pub fn start() -> Self {
        let state = Arc::<Mutex<MockState>>::default();
        let shared = Arc::clone(&state);
        let listener = Listener::start(move |request| {
            let state = Arc::clone(&shared);
            async move {
                let request = whole(request).await?;
                let (status, body) = state.lock().answer(&request);
                Ok(Response::builder().status(status).body(body.into())?)
            }
        });
        Self { listener, state }
    }

    /// Every address that melfs could ask for keys is the mock's.
    pub fn variables(&self) -> Vec<(&'static str, String)> {
        let at = |path| format!("{}/{path}", self.listener.endpoint);
        vec![
            ("AWS_ENDPOINT_URL", at("any")),
            ("AWS_ENDPOINT_URL_S3", at("s3")),
            ("AWS_ENDPOINT_URL_STS", at("sts")),
            ("AWS_ENDPOINT_URL_SSO", at("sso")),
            ("AWS_ENDPOINT_URL_SSO_OIDC", at("oidc")),
            ("AWS_EC2_METADATA_SERVICE_ENDPOINT", at("ec2")),
        ]
    }

    pub fn take_log(&self) -> Vec<String> {
        std::mem::take(&mut self.state.lock().log)
    }
}

impl MockState {
    fn answer(&mut self, request: &Request<Bytes>) -> (u16, String) {
        let proofs = [
            "authorization",
            "x-amz-sso_bearer_token",
            "x-aws-ec2-metadata-token",
        ];
        let proof = proofs.iter().find_map(|name| request.headers().get(*name));
        let proof = proof.map_or("nobody", |proof| proof.to_str().unwrap());
        let signer = proof.trim_start_matches("AWS4-HMAC-SHA256 Credential=");
        let signer = signer.split('/').next().unwrap();
        let (uri, body) = (request.uri(), String::from_utf8_lossy(request.body()));
        let error = |code| format!("<Error><Code>{code}</Code></Error>");
        if uri.path().starts_with("/s3/") {
            let token = request.headers().get("x-amz-security-token");
            let token = token.map_or("", |token| token.to_str().unwrap());
            self.log.push(format!("/s3 {signer} {token}").trim().into());
            return match self.expired == Some(signer) {
                true => (400, error("ExpiredToken")),
                false => (200, "<ListBucketResult/>".into()),
            };
        }
        self.log
            .push(format!("{uri} {signer} {body}").trim().into());
        match self.refusal {
            Some(status) => (status, error("AccessDenied")),
            None => (200, self.document(uri.path(), &body)),
        }
    }

    fn document(&mut self, path: &str, form: &str) -> String {
        let expires = time_in(self.lifetime.unwrap_or(3600));
        let mut issue = || {
            self.issued += 1;
            format!("key{}", self.issued)
        };
        match path {
            "/sts/" => {
                let action = form.split(['=', '&']).nth(1).unwrap();
                format!(
                    "<{action}Response xmlns='x'><{action}Result><AssumedRoleUser/><Credentials>\
                     <AccessKeyId>{}</AccessKeyId><SecretAccessKey>s</SecretAccessKey>\
                     <SessionToken>t</SessionToken><Expiration>{expires}</Expiration>\
                     </Credentials></{action}Result></{action}Response>",
                    issue()
                )
            }
            "/sso/federation/credentials" => json!({"roleCredentials": {"accessKeyId": issue(),
                "secretAccessKey": "s", "sessionToken": "t", "expiration": 1u64 << 42}})
            .to_string(),
            "/oidc/token" => {
                json!({"accessToken": "fresh", "expiresIn": 3600, "refreshToken": "r2"}).to_string()
            }
            "/ec2/latest/api/token" => "pass".into(),
            "/ec2/latest/meta-data/iam/security-credentials/" => "web\n".into(),
            _ => json!({"AccessKeyId": issue(), "SecretAccessKey": "s", "Token": "t",
                "Expiration": expires})
            .to_string(),
        }
    }
}
