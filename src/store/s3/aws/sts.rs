//! Keys of an assumed role, in return for other keys or for a web identity's token.

use reqwest::Method;
use serde::Deserialize;
use sha2::{Digest, Sha256};

use super::error::{AwsError, AwsResult, ServiceError};
use super::keys::{AccessKeys, KeysDocument};
use super::service::{Answer, KeyService};
use super::settings::AwsSettings;
use crate::store::s3::http::query;

/// What STS is told of a role.
pub(super) struct Role<'a> {
    pub(super) arn: &'a str,
    pub(super) session_name: Option<&'a str>,
    pub(super) external_id: Option<&'a str>,
    pub(super) duration_seconds: Option<&'a str>,
}

#[derive(Deserialize)]
struct RoleReply {
    #[serde(rename = "AssumeRoleResult", alias = "AssumeRoleWithWebIdentityResult")]
    result: RoleResult,
}

#[derive(Deserialize)]
#[serde(rename_all = "PascalCase")]
struct RoleResult {
    credentials: KeysDocument,
}

impl Role<'_> {
    pub(super) async fn assume(
        &self,
        settings: &AwsSettings,
        keys: &AccessKeys,
    ) -> AwsResult<AccessKeys> {
        let form = self.form("AssumeRole", ("ExternalId", self.external_id));
        call(settings, form, Some(keys)).await
    }

    /// The token is read each time, since its owner replaces it.
    pub(super) async fn assume_with_token(
        &self,
        settings: &AwsSettings,
        file: &str,
    ) -> AwsResult<AccessKeys> {
        let path = settings.path(file);
        let token = std::fs::read_to_string(&path);
        let token = token.map_err(|source| AwsError::Unreadable { path, source })?;
        let form = self.form(
            "AssumeRoleWithWebIdentity",
            ("WebIdentityToken", Some(token.trim())),
        );
        call(settings, form, None).await
    }

    fn form(&self, action: &str, proof: (&str, Option<&str>)) -> String {
        let fields = [
            ("Action", Some(action)),
            ("Version", Some("2011-06-15")),
            ("RoleArn", Some(self.arn)),
            ("RoleSessionName", self.session_name.or(Some("melfs"))),
            ("DurationSeconds", self.duration_seconds),
            proof,
        ];
        query(
            fields
                .into_iter()
                .filter_map(|(name, value)| Some((name, value?))),
        )
    }
}

async fn call(
    settings: &AwsSettings,
    form: String,
    keys: Option<&AccessKeys>,
) -> AwsResult<AccessKeys> {
    let region = settings.region()?;
    let service = KeyService::at(settings.endpoint("sts", "sts", region)?, settings)?;
    let document = post(&service, form, keys, region).await;
    document.map_err(AwsError::RoleRefused)?.keys()
}

async fn post(
    service: &KeyService,
    form: String,
    keys: Option<&AccessKeys>,
    region: &str,
) -> Answer<KeysDocument> {
    let (hash, request) = (Sha256::digest(&form), service.request(Method::POST, "/")?);
    let request = request.header("content-type", "application/x-www-form-urlencoded");
    let mut request = request.body(form).build()?;
    if let Some(keys) = keys {
        request = (keys.sign(request, ["sts", region], &hash)).ok_or(ServiceError::Nonsense)?;
    }
    let reply = quick_xml::de::from_str::<RoleReply>(&service.send(request).await?);
    Ok(reply.or(Err(ServiceError::Nonsense))?.result.credentials)
}
