//! Where the bucket is and how to sign for it, checked before any request is sent.

use object_store::aws::{AmazonS3Builder, AmazonS3ConfigKey as Key};
use object_store::path::Path;
use reqwest::{Certificate, Url};

use super::environment::{Environment, Profile};
use crate::error::{Error, Result};
use crate::store::{StoreError, name};

/// Variables that tell where a role's keys come from. They count only with `--instance-role`.
const ROLE_VARIABLES: [(&str, Key); 8] = [
    ("AWS_EC2_METADATA_SERVICE_ENDPOINT", Key::MetadataEndpoint),
    (
        "AWS_CONTAINER_CREDENTIALS_RELATIVE_URI",
        Key::ContainerCredentialsRelativeUri,
    ),
    (
        "AWS_CONTAINER_CREDENTIALS_FULL_URI",
        Key::ContainerCredentialsFullUri,
    ),
    (
        "AWS_CONTAINER_AUTHORIZATION_TOKEN_FILE",
        Key::ContainerAuthorizationTokenFile,
    ),
    ("AWS_WEB_IDENTITY_TOKEN_FILE", Key::WebIdentityTokenFile),
    ("AWS_ROLE_ARN", Key::RoleArn),
    ("AWS_ROLE_SESSION_NAME", Key::RoleSessionName),
    ("AWS_ENDPOINT_URL_STS", Key::StsEndpoint),
];

/// A bucket, and the store's prefix in it.
pub(super) struct Address {
    pub(super) bucket: String,
    /// Empty, or ends with a slash.
    prefix: String,
}

impl Address {
    pub(super) fn parse(location: &str) -> Result<Self> {
        let (_, rest) = location.split_once("://").unwrap_or_default();
        let (bucket, prefix) = rest.split_once('/').unwrap_or((rest, ""));
        let prefix = Path::parse(prefix)
            .ok()
            .filter(|_| !prefix.starts_with('/'));
        match prefix {
            Some(prefix) if name::is_valid_part(bucket) => Ok(Self {
                bucket: bucket.to_owned(),
                prefix: prefix
                    .parts()
                    .map(|part| format!("{}/", part.as_ref()))
                    .collect(),
            }),
            _ => Err(Error::Invalid(format!(
                "{location:?} is not a store; give s3://bucket/prefix, with no empty, . or .. part"
            ))),
        }
    }

    /// What the keys of a folder's objects start with.
    pub(super) fn folder(&self, folder: &str) -> Result<String, StoreError> {
        Ok(format!("{}{}/", self.prefix, name::check_folder(folder)?))
    }

    pub(super) fn key(&self, name: &str) -> Result<Path, StoreError> {
        name::split(name)?;
        Path::parse(format!("{}{name}", self.prefix))
            .map_err(|error| StoreError::Unreachable(error.to_string()))
    }
}

/// All that a client of the bucket needs.
pub(super) struct Config {
    pub(super) builder: AmazonS3Builder,
    pub(super) endpoint: String,
    /// The certificates to trust in place of the system's.
    pub(super) trusted: Option<Vec<Certificate>>,
}

impl Config {
    pub(super) fn load(
        bucket: &str,
        environment: &Environment,
        instance_role: bool,
    ) -> Result<Self> {
        let profile = Profile::load(environment)?;
        let setting = |variables: &[&str], setting| {
            let variable = variables.iter().find_map(|name| environment.get(name));
            variable.or_else(|| profile.get(setting))
        };
        let region = check_region(setting(&["AWS_REGION", "AWS_DEFAULT_REGION"], "region"))?;
        let endpoint = match setting(&["AWS_ENDPOINT_URL_S3", "AWS_ENDPOINT_URL"], "endpoint_url") {
            Some(endpoint) => check_endpoint(endpoint)?,
            None if region.starts_with("cn-") => format!("https://s3.{region}.amazonaws.com.cn"),
            None => format!("https://s3.{region}.amazonaws.com"),
        };
        let plain = endpoint.starts_with("http:");
        let builder = AmazonS3Builder::new()
            .with_bucket_name(bucket)
            .with_region(region)
            .with_endpoint(&endpoint)
            .with_allow_http(plain);
        // A builder without keys asks the metadata service, so that takes the explicit option.
        let builder = if instance_role {
            with_role(builder, environment)
        } else {
            with_keys(builder, environment, &profile)?
        };
        let trusted = match setting(&["AWS_CA_BUNDLE"], "ca_bundle") {
            Some(path) => Some(read_certificates(path)?),
            None => (plain && !instance_role).then(Vec::new),
        };
        Ok(Self {
            builder,
            endpoint,
            trusted,
        })
    }
}

fn check_region(region: Option<&str>) -> Result<&str> {
    let region = region.unwrap_or("us-east-1");
    if region
        .bytes()
        .all(|byte| byte.is_ascii_alphanumeric() || b"-_".contains(&byte))
    {
        return Ok(region);
    }
    Err(Error::Invalid(format!(
        "{region:?} is not a region; set AWS_REGION to one like eu-west-1"
    )))
}

fn check_endpoint(endpoint: &str) -> Result<String> {
    let is_bare = |url: &Url| {
        let allowed = |byte: u8| byte.is_ascii_alphanumeric() || b"-_.~:/[]".contains(&byte);
        matches!(url.scheme(), "http" | "https") && url.as_str().bytes().all(allowed)
    };
    match Url::parse(endpoint) {
        Ok(url) if is_bare(&url) => Ok(url.as_str().trim_end_matches('/').to_owned()),
        // The value is not shown, since it may hold a password.
        _ => Err(Error::Invalid(
            "the S3 endpoint is not a plain URL; set AWS_ENDPOINT_URL to one like \
             https://host:port, or http://host:port for a server without TLS"
                .to_owned(),
        )),
    }
}

fn with_role(builder: AmazonS3Builder, environment: &Environment) -> AmazonS3Builder {
    ROLE_VARIABLES
        .iter()
        .fold(builder, |builder, (variable, key)| {
            match environment.get(variable) {
                Some(value) => builder.with_config(*key, value.trim_end_matches('/')),
                None => builder,
            }
        })
}

/// Takes the keys from the variables or from the profile, never some from each.
fn with_keys(
    builder: AmazonS3Builder,
    environment: &Environment,
    profile: &Profile,
) -> Result<AmazonS3Builder> {
    let names = [
        "AWS_ACCESS_KEY_ID",
        "AWS_SECRET_ACCESS_KEY",
        "AWS_SESSION_TOKEN",
    ];
    let keys = match names.map(|name| environment.get(name)) {
        [None, None, _] if profile.get("role_arn").is_some() => [None; 3],
        [None, None, _] => names.map(|name| profile.get(&name.to_ascii_lowercase())),
        keys => keys,
    };
    if !keys
        .iter()
        .flatten()
        .all(|key| key.bytes().all(|byte| byte.is_ascii_graphic()))
    {
        return Err(Error::Unreachable(
            "the S3 keys hold a space or a character that is not ASCII; copy them again".to_owned(),
        ));
    }
    let [Some(id), Some(secret), token] = keys else {
        return Err(Error::Unreachable(missing_keys(keys, profile)));
    };
    let builder = builder
        .with_access_key_id(id)
        .with_secret_access_key(secret);
    Ok(token.into_iter().fold(builder, AmazonS3Builder::with_token))
}

fn missing_keys(keys: [Option<&str>; 3], profile: &Profile) -> String {
    let indirect = [
        "role_arn",
        "sso_session",
        "sso_start_url",
        "credential_process",
    ]
    .into_iter()
    .find(|setting| profile.get(setting).is_some());
    match (keys, indirect) {
        ([Some(_), ..], _) => {
            "half of the S3 keys is missing; set AWS_SECRET_ACCESS_KEY".to_owned()
        }
        ([_, Some(_), _], _) => "half of the S3 keys is missing; set AWS_ACCESS_KEY_ID".to_owned(),
        (_, Some(setting)) => format!(
            "there are no S3 keys: profile {:?} gets them by {setting}, which melfs does not \
             follow; set them with `eval \"$(aws configure export-credentials --format env)\"`",
            profile.name
        ),
        (_, None) => "there are no S3 keys; set AWS_ACCESS_KEY_ID and AWS_SECRET_ACCESS_KEY, or \
                      AWS_PROFILE, or pass --instance-role"
            .to_owned(),
    }
}

fn read_certificates(path: &str) -> Result<Vec<Certificate>> {
    let refuse = |cause: &dyn std::fmt::Display| {
        Error::Invalid(format!(
            "cannot use {path}: {cause}; set AWS_CA_BUNDLE to a PEM file"
        ))
    };
    let bundle = std::fs::read(path).map_err(|error| refuse(&error))?;
    match Certificate::from_pem_bundle(&bundle) {
        Ok(certificates) if !certificates.is_empty() => Ok(certificates),
        _ => Err(refuse(&"it holds no certificate")),
    }
}
