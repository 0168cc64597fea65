//! Where the bucket is and how to sign for it, checked before any request is sent.

use object_store::aws::{AmazonS3Builder, AmazonS3ConfigKey as Key};
use reqwest::{Certificate, Url};

use super::environment::Profile;
use super::error::S3Error;
use crate::store::environment::Environment;

/// Variables that tell where a role's keys come from. They count only if a role is asked for.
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

/// All that a client of the bucket needs.
pub(super) struct BucketConfig {
    pub(super) bucket: String,
    pub(super) region: String,
    /// Holds the keys, or knows where to fetch a role's.
    pub(super) key_source: AmazonS3Builder,
    pub(super) endpoint: String,
    /// The certificates to trust in place of the system's.
    pub(super) trusted: Option<Vec<Certificate>>,
}

impl BucketConfig {
    /// Whether the endpoint is without TLS.
    pub(super) fn is_plain(&self) -> bool {
        self.endpoint.starts_with("http:")
    }

    pub(super) fn load(
        bucket: &str,
        environment: &Environment,
        instance_role: bool,
    ) -> Result<Self, S3Error> {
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
        let key_source = if instance_role {
            with_role(builder, environment)
        } else {
            with_keys(builder, environment, &profile)?
        };
        let trusted = match setting(&["AWS_CA_BUNDLE"], "ca_bundle") {
            Some(path) => Some(read_certificates(path)?),
            None => (plain && !instance_role).then(Vec::new),
        };
        Ok(Self {
            bucket: bucket.to_owned(),
            region: region.to_owned(),
            key_source,
            endpoint,
            trusted,
        })
    }
}

fn check_region(region: Option<&str>) -> Result<&str, S3Error> {
    let region = region.unwrap_or("us-east-1");
    if region
        .bytes()
        .all(|byte| byte.is_ascii_alphanumeric() || b"-_".contains(&byte))
    {
        return Ok(region);
    }
    Err(S3Error::BadRegion(region.to_owned()))
}

fn check_endpoint(endpoint: &str) -> Result<String, S3Error> {
    let is_bare = |url: &Url| {
        let allowed = |byte: u8| byte.is_ascii_alphanumeric() || b"-_.~:/[]".contains(&byte);
        matches!(url.scheme(), "http" | "https") && url.as_str().bytes().all(allowed)
    };
    match Url::parse(endpoint) {
        Ok(url) if is_bare(&url) => Ok(url.as_str().trim_end_matches('/').to_owned()),
        _ => Err(S3Error::BadEndpoint),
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
) -> Result<AmazonS3Builder, S3Error> {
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
        return Err(S3Error::MalformedKeys);
    }
    let [Some(id), Some(secret), token] = keys else {
        return Err(missing_keys(keys, profile));
    };
    let builder = builder
        .with_access_key_id(id)
        .with_secret_access_key(secret);
    Ok(token.into_iter().fold(builder, AmazonS3Builder::with_token))
}

fn missing_keys(keys: [Option<&str>; 3], profile: &Profile) -> S3Error {
    let indirect = [
        "role_arn",
        "sso_session",
        "sso_start_url",
        "credential_process",
    ]
    .into_iter()
    .find(|setting| profile.get(setting).is_some());
    match (keys, indirect) {
        ([Some(_), ..], _) => S3Error::HalfOfKeys("AWS_SECRET_ACCESS_KEY"),
        ([_, Some(_), _], _) => S3Error::HalfOfKeys("AWS_ACCESS_KEY_ID"),
        (_, Some(setting)) => S3Error::IndirectKeys {
            profile: profile.name.clone(),
            setting,
        },
        (_, None) => S3Error::NoKeys,
    }
}

fn read_certificates(path: &str) -> Result<Vec<Certificate>, S3Error> {
    let bundle = std::fs::read(path).map_err(|source| S3Error::UnreadableBundle {
        path: path.to_owned(),
        source,
    })?;
    match Certificate::from_pem_bundle(&bundle) {
        Ok(certificates) if !certificates.is_empty() => Ok(certificates),
        _ => Err(S3Error::EmptyBundle(path.to_owned())),
    }
}
