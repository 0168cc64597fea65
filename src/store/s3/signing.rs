//! Gets the keys, from the settings or from a role, and signs requests with them.
//!
//! `object_store` does both. Its own requests to the bucket are not used, since it takes any reply
//! with status 200 on trust, and resumes a cut body with a new range.

use std::sync::Arc;

use http_body_util::{BodyDataStream, BodyExt, Limited};
use object_store::aws::{AwsAuthorizer, AwsCredential, AwsCredentialProvider};
use object_store::client::{
    HttpClient, HttpConnector, HttpError, HttpErrorKind, HttpRequest, HttpResponse, HttpService,
};
use object_store::{ClientConfigKey, ClientOptions, RetryConfig};
use reqwest::{Body, Certificate, Client};

use super::config::BucketConfig;
use super::error::{RequestError, S3Error};
use super::http;

/// Far more than a role's keys take.
const LONGEST_REPLY: usize = 1 << 20;

/// Signs for one region.
pub(super) struct Signer {
    keys: AwsCredentialProvider,
    region: String,
}

impl Signer {
    /// Sends nothing yet.
    pub(super) fn new(config: &BucketConfig) -> Result<Self, S3Error> {
        let never = RetryConfig {
            max_retries: 0,
            ..RetryConfig::default()
        };
        let builder = config.key_source.clone().with_retry(never);
        let built = builder
            .with_http_connector(RoleConnector(config.trusted.clone()))
            .build();
        let client = built.map_err(|error| S3Error::Client(error.into()))?;
        Ok(Self {
            keys: Arc::clone(client.credentials()),
            region: config.region.clone(),
        })
    }

    /// The keys. A role's are fetched when they are first needed, and again before they expire.
    pub(super) async fn keys(&self) -> Result<Arc<AwsCredential>, RequestError> {
        let keys = self.keys.get_credential().await?;
        // Signing panics on text that a header cannot hold.
        let is_plain = |text: &String| text.bytes().all(|byte| byte.is_ascii_graphic());
        if !keys.token.iter().chain([&keys.key_id]).all(is_plain) {
            return Err(RequestError::MalformedRoleKeys);
        }
        Ok(keys)
    }

    /// Adds the date and the signature to a request whose body has this SHA-256.
    pub(super) async fn sign(
        &self,
        request: &mut HttpRequest,
        body_hash: &[u8],
    ) -> Result<(), RequestError> {
        let keys = self.keys().await?;
        let authorizer = AwsAuthorizer::new(&keys, "s3", &self.region);
        Ok(authorizer.try_authorize(request, Some(body_hash))?)
    }
}

/// Makes the clients that fetch a role's keys. It holds the certificates to trust, if not the
/// system's.
#[derive(Debug)]
struct RoleConnector(Option<Vec<Certificate>>);

impl HttpConnector for RoleConnector {
    fn connect(&self, options: &ClientOptions) -> object_store::Result<HttpClient> {
        let allow_http = options.get_config_value(&ClientConfigKey::AllowHttp);
        let builder = http::builder(allow_http.as_deref() == Some("true"), self.0.as_deref());
        let client = builder
            .build()
            .map_err(|error| object_store::Error::Generic {
                store: "S3",
                source: error.into(),
            })?;
        Ok(HttpClient::new(RoleClient(client)))
    }
}

/// Buffers no reply without a bound.
#[derive(Debug)]
struct RoleClient(Client);

#[async_trait::async_trait]
impl HttpService for RoleClient {
    async fn call(&self, request: HttpRequest) -> Result<HttpResponse, HttpError> {
        let request = request.map(|body| match body.as_bytes() {
            Some(bytes) => Body::from(bytes.clone()),
            None => Body::wrap_stream(BodyDataStream::new(body)),
        });
        let request = request.try_into().map_err(broken)?;
        let reply = self.0.execute(request).await.map_err(broken)?;
        let (status, headers) = (reply.status(), reply.headers().clone());
        let body = Limited::new(Body::from(reply), LONGEST_REPLY).collect();
        let mut response = HttpResponse::new(body.await.map_err(broken)?.to_bytes().into());
        (*response.status_mut(), *response.headers_mut()) = (status, headers);
        Ok(response)
    }
}

fn broken(error: impl Into<Box<dyn std::error::Error + Send + Sync>>) -> HttpError {
    HttpError::new_boxed(HttpErrorKind::Unknown, error.into())
}
