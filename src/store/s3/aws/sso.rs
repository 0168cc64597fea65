//! Keys from IAM Identity Center, in return for the token that `aws sso login` has left.

use std::io::Write;
use std::os::unix::fs::{MetadataExt, fchown};
use std::path::{Path, PathBuf};
use std::time::{Duration, SystemTime, UNIX_EPOCH};

use reqwest::Method;
use serde::Deserialize;
use serde_json::{Map, Value, json};
use sha1::{Digest, Sha1};

use super::error::{AwsError, AwsResult};
use super::keys::{AccessKeys, parse_time};
use super::service::{Answer, KeyService};
use super::settings::{AwsSettings, Profile};
use crate::store::s3::http::query;

/// A token with less time left is refreshed.
const REFRESH_WITHIN: Duration = Duration::from_secs(300);

#[derive(Deserialize)]
#[serde(rename_all = "camelCase")]
struct PortalReply {
    role_credentials: PortalKeys,
}

#[derive(Deserialize)]
#[serde(rename_all = "camelCase")]
struct PortalKeys {
    access_key_id: String,
    secret_access_key: String,
    session_token: String,
    /// In milliseconds since 1970.
    expiration: u64,
}

#[derive(Deserialize)]
#[serde(rename_all = "camelCase")]
struct RefreshedToken {
    access_token: String,
    expires_in: u32,
    refresh_token: Option<String>,
}

pub(super) async fn fetch(settings: &AwsSettings, profile: Profile<'_>) -> AwsResult<AccessKeys> {
    let (login, region) = match profile.get("sso_session") {
        Some(name) => (
            name,
            settings.section("sso-session", name)?.get("sso_region"),
        ),
        None => (profile.require("sso_start_url")?, None),
    };
    let region = region.map_or_else(|| profile.require("sso_region"), Ok)?;
    let account = ("account_id", profile.require("sso_account_id")?);
    let role = ("role_name", profile.require("sso_role_name")?);
    let token = CachedLogin::read(settings, login)?
        .token(settings, region)
        .await?;
    let portal = KeyService::at(settings.endpoint("sso", "portal.sso", region)?, settings)?;
    let path = format!("/federation/credentials?{}", query([account, role]));
    let ask = async {
        let request = portal.request(Method::GET, &path)?;
        portal
            .json::<PortalReply>(request.header("x-amz-sso_bearer_token", token))
            .await
    };
    let keys = ask.await.map_err(AwsError::SsoRefused)?.role_credentials;
    let expires = UNIX_EPOCH.checked_add(Duration::from_millis(keys.expiration));
    let token = Some(&*keys.session_token);
    AccessKeys::new(&keys.access_key_id, &keys.secret_access_key, token, expires)
}

/// A file in `~/.aws/sso/cache`, which AWS's tools share.
struct CachedLogin {
    path: PathBuf,
    fields: Map<String, Value>,
}

impl CachedLogin {
    fn read(settings: &AwsSettings, login: &str) -> AwsResult<Self> {
        let name = hex::encode(Sha1::digest(login));
        let path = settings.path(&format!("~/.aws/sso/cache/{name}.json"));
        match std::fs::read(&path).map(|text| serde_json::from_slice(&text)) {
            Ok(Ok(fields)) => Ok(Self { path, fields }),
            _ => Err(AwsError::SignedOut(format!(
                "there is no SSO login for {login}"
            ))),
        }
    }

    fn text(&self, field: &str) -> Option<&str> {
        self.fields.get(field)?.as_str()
    }

    fn lasts(&self, time: Duration) -> bool {
        let expires = self.text("expiresAt").and_then(parse_time);
        expires.is_some_and(|expires| expires > SystemTime::now() + time)
    }

    async fn token(mut self, settings: &AwsSettings, region: &str) -> AwsResult<String> {
        if !self.lasts(REFRESH_WITHIN) && self.text("refreshToken").is_some() {
            let service = KeyService::at(settings.endpoint("sso_oidc", "oidc", region)?, settings)?;
            match self.refresh(&service).await {
                Err(error) if !self.lasts(Duration::ZERO) => {
                    return Err(AwsError::SsoRefused(error));
                }
                _ => {}
            }
        }
        let token = self
            .text("accessToken")
            .filter(|_| self.lasts(Duration::ZERO));
        (token.map(String::from)).ok_or(AwsError::SignedOut("the SSO login has expired".into()))
    }

    async fn refresh(&mut self, service: &KeyService) -> Answer<()> {
        let body = json!({
            "grantType": "refresh_token",
            "clientId": self.text("clientId"),
            "clientSecret": self.text("clientSecret"),
            "refreshToken": self.text("refreshToken"),
        });
        let request = service.request(Method::POST, "/token")?;
        let request = request.header("content-type", "application/json");
        let new: RefreshedToken = service.json(request.body(body.to_string())).await?;
        let expires = SystemTime::now() + Duration::from_secs(new.expires_in.into());
        let expires = humantime::format_rfc3339_seconds(expires).to_string();
        let fields = [("accessToken", new.access_token), ("expiresAt", expires)];
        let fields =
            (fields.into_iter()).chain(new.refresh_token.map(|token| ("refreshToken", token)));
        self.fields
            .extend(fields.map(|(name, value)| (name.into(), value.into())));
        // The old refresh token may be void now, for AWS's tools too.
        if let Err(error) = self.save() {
            log::warn!(
                "cannot save the SSO login in {}: {error}",
                self.path.display()
            );
        }
        Ok(())
    }

    /// Replaces the file whole. It stays its owner's, and only they can read it.
    fn save(&self) -> std::io::Result<()> {
        let old = self.path.metadata()?;
        let mut file =
            tempfile::NamedTempFile::new_in(self.path.parent().unwrap_or(Path::new("")))?;
        fchown(&file, Some(old.uid()), None)?;
        file.write_all(&serde_json::to_vec(&self.fields)?)?;
        file.as_file().sync_all()?;
        Ok(file.persist(&self.path).map(drop)?)
    }
}
