//! HTTP for `object_store`, which trusts its server more than a volume may.
//!
//! No redirect is followed, no reply is buffered without a bound, and a refusal keeps its status
//! and code.

use std::time::Duration;

use http_body_util::{BodyDataStream, BodyExt, Limited};
use object_store::client::{
    HttpClient, HttpConnector, HttpError, HttpErrorKind, HttpRequest, HttpResponse,
    HttpResponseBody, HttpService,
};
use object_store::{ClientConfigKey, ClientOptions};
use reqwest::header::{CONTENT_RANGE, RANGE};
use reqwest::{Body, Certificate, Client, Method, Request, Response};

use super::failure::Refusal;
use super::xml;

/// The longest reply that is not an object's content. A page of a listing is about 400 KiB.
const LONGEST_REPLY: usize = 4 << 20;
const CONNECT_TIME: Duration = Duration::from_secs(10);

/// Makes clients, each with its own pool of connections.
#[derive(Debug)]
pub(super) struct Connector {
    pub(super) trusted: Option<Vec<Certificate>>,
}

impl HttpConnector for Connector {
    fn connect(&self, options: &ClientOptions) -> object_store::Result<HttpClient> {
        let allow_http = options.get_config_value(&ClientConfigKey::AllowHttp);
        let mut builder = Client::builder()
            .user_agent("melfs")
            .https_only(allow_http.as_deref() != Some("true"))
            .http1_only()
            .redirect(reqwest::redirect::Policy::none())
            .connect_timeout(CONNECT_TIME);
        if let Some(trusted) = &self.trusted {
            builder = builder.tls_certs_only(trusted.clone());
        }
        let client = builder
            .build()
            .map_err(|error| object_store::Error::Generic {
                store: "S3",
                source: error.into(),
            })?;
        Ok(HttpClient::new(Transport(client)))
    }
}

#[derive(Debug)]
struct Transport(Client);

#[async_trait::async_trait]
impl HttpService for Transport {
    async fn call(&self, request: HttpRequest) -> Result<HttpResponse, HttpError> {
        let ranged = request.headers().contains_key(RANGE);
        let query = request.uri().query().unwrap_or_default();
        let deleting = request.method() == Method::POST && query == "delete";
        let listing = query.contains("list-type=2");

        let response = self.0.execute(outgoing(request)?).await.map_err(broken)?;
        let response = incoming(response);
        if ranged && response.status().is_success() {
            return check_range(response);
        }
        let (head, body) = response.into_parts();
        let body = Limited::new(body, LONGEST_REPLY)
            .collect()
            .await
            .map_err(broken)?;
        let mut text = String::from_utf8_lossy(&body.to_bytes()).into_owned();
        if !head.status.is_success() || deleting && xml::reports_error(&text) {
            return Err(broken(Refusal::new(head.status, &head.headers, &text)));
        }
        if listing {
            text = xml::without_foreign_keys(&text);
        }
        Ok(HttpResponse::from_parts(head, text.into()))
    }
}

fn outgoing(request: HttpRequest) -> Result<Request, HttpError> {
    let request = request.map(|body| match body.as_bytes() {
        Some(bytes) => Body::from(bytes.clone()),
        None => Body::wrap_stream(BodyDataStream::new(body)),
    });
    request.try_into().map_err(broken)
}

fn incoming(response: Response) -> HttpResponse {
    let mut converted = HttpResponse::new(Vec::new().into());
    *converted.status_mut() = response.status();
    *converted.headers_mut() = response.headers().clone();
    converted.map(|_| HttpResponseBody::new(Body::from(response).map_err(broken)))
}

/// `object_store` adds one to the range's last byte, unchecked.
fn check_range(response: HttpResponse) -> Result<HttpResponse, HttpError> {
    let range = response
        .headers()
        .get(CONTENT_RANGE)
        .and_then(|range| range.to_str().ok());
    if range.is_some_and(|range| range.contains("18446744073709551615")) {
        return Err(broken("the reply holds an impossible range"));
    }
    Ok(response)
}

fn broken(error: impl Into<Box<dyn std::error::Error + Send + Sync>>) -> HttpError {
    HttpError::new_boxed(HttpErrorKind::Unknown, error.into())
}
