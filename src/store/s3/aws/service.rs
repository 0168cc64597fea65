//! Sends a request to a service that hands out keys.

use std::time::Duration;

use reqwest::{Client, ClientBuilder, Method, Request, RequestBuilder};
use serde::de::DeserializeOwned;

use super::error::{AwsError, ServiceError};
use super::settings::AwsSettings;
use crate::store::s3::http;

pub(super) type Answer<T> = Result<T, ServiceError>;

/// Far more than keys take.
const LONGEST_REPLY: usize = 1 << 20;
const TIME_LIMIT: Duration = Duration::from_secs(30);
/// A metadata service is on the machine's own link, or else there is none.
const NEARBY_TIME_LIMIT: Duration = Duration::from_secs(3);

pub(super) struct KeyService {
    client: Answer<Client>,
    url: String,
}

impl KeyService {
    pub(super) fn at(url: String, settings: &AwsSettings) -> Result<Self, AwsError> {
        Self::new(url, settings, |builder| builder.timeout(TIME_LIMIT))
    }

    /// A service that is never reached through a proxy.
    pub(super) fn nearby(url: String, settings: &AwsSettings) -> Result<Self, AwsError> {
        Self::new(url, settings, |builder| {
            builder.no_proxy().timeout(NEARBY_TIME_LIMIT)
        })
    }

    fn new(
        url: String,
        settings: &AwsSettings,
        adjust: fn(ClientBuilder) -> ClientBuilder,
    ) -> Result<Self, AwsError> {
        let builder = adjust(http::builder(&url, settings.trusted(&url)?.as_deref()));
        let client = builder.build().map_err(ServiceError::from);
        Ok(Self { client, url })
    }

    fn client(&self) -> Answer<&Client> {
        (self.client.as_ref()).map_err(|error| ServiceError::Connection(error.to_string()))
    }

    pub(super) fn request(&self, method: Method, path: &str) -> Answer<RequestBuilder> {
        Ok(self
            .client()?
            .request(method, format!("{}{path}", self.url)))
    }

    /// The body of a reply that says yes.
    pub(super) async fn send(&self, request: Request) -> Answer<String> {
        let (mut reply, mut body) = (self.client()?.execute(request).await?, Vec::new());
        while let Some(chunk) = reply.chunk().await? {
            body.extend_from_slice(&chunk);
            if body.len() > LONGEST_REPLY {
                return Err(ServiceError::Nonsense);
            }
        }
        let (status, body) = (reply.status(), String::from_utf8_lossy(&body));
        if status.is_success() {
            return Ok(body.into());
        }
        let (_, code) = body.split_once("<Code>").unwrap_or_default();
        let code = code.chars().take_while(char::is_ascii_alphanumeric);
        let code = code.take(64).collect();
        Err(ServiceError::Refused { status, code })
    }

    pub(super) async fn json<T: DeserializeOwned>(&self, request: RequestBuilder) -> Answer<T> {
        // The parser's message could quote a key.
        serde_json::from_str(&self.send(request.build()?).await?).or(Err(ServiceError::Nonsense))
    }
}

impl From<reqwest::Error> for ServiceError {
    fn from(error: reqwest::Error) -> Self {
        Self::Connection(http::root_cause(&error))
    }
}
