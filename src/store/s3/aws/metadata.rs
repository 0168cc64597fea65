//! Keys of the role of this container or EC2 instance, from its metadata service.

use reqwest::Method;

use super::error::{AwsError, AwsResult, ServiceError};
use super::keys::{AccessKeys, KeysDocument};
use super::service::{Answer, KeyService};
use super::settings::{AwsSettings, check_endpoint};

const CONTAINER_SERVICE: &str = "http://169.254.170.2";
const INSTANCE_SERVICE: &str = "http://169.254.169.254";
const ROLES: &str = "/latest/meta-data/iam/security-credentials/";

/// The container's service if a variable names one, and else the instance's.
pub(super) async fn fetch(settings: &AwsSettings) -> AwsResult<AccessKeys> {
    let variable = |name| settings.environment.get(name);
    let relative = variable("AWS_CONTAINER_CREDENTIALS_RELATIVE_URI");
    let relative = relative.map(|path| format!("{CONTAINER_SERVICE}{path}"));
    let full = variable("AWS_CONTAINER_CREDENTIALS_FULL_URI").map(String::from);
    let document = match relative.or(full) {
        Some(url) => {
            let token = container_token(settings)?;
            of_container(&KeyService::nearby(url, settings)?, token).await
        }
        None if settings.is_on("ec2_metadata_disabled") => Err(ServiceError::Disabled),
        None => {
            let url = settings.get("ec2_metadata_service_endpoint");
            let url = check_endpoint("metadata", url.unwrap_or(INSTANCE_SERVICE))?;
            of_instance(&KeyService::nearby(url, settings)?).await
        }
    };
    document.map_err(AwsError::NoRole)?.keys()
}

fn container_token(settings: &AwsSettings) -> AwsResult<Option<String>> {
    let variable = |name| settings.environment.get(name);
    let Some(file) = variable("AWS_CONTAINER_AUTHORIZATION_TOKEN_FILE") else {
        return Ok(variable("AWS_CONTAINER_AUTHORIZATION_TOKEN").map(String::from));
    };
    let path = settings.path(file);
    let token = std::fs::read_to_string(&path).map(Some);
    token.map_err(|source| AwsError::Unreadable { path, source })
}

async fn of_container(service: &KeyService, token: Option<String>) -> Answer<KeysDocument> {
    let mut request = service.request(Method::GET, "")?;
    if let Some(token) = token {
        request = request.header("authorization", token.trim());
    }
    service.json(request).await
}

async fn of_instance(service: &KeyService) -> Answer<KeysDocument> {
    let request = service.request(Method::PUT, "/latest/api/token")?;
    let request = request.header("x-aws-ec2-metadata-token-ttl-seconds", "60");
    let token = service.send(request.build()?).await?;
    let get = |role: &str| {
        let request = service.request(Method::GET, &format!("{ROLES}{role}"))?;
        Answer::Ok(request.header("x-aws-ec2-metadata-token", token.trim()))
    };
    let role = service.send(get("")?.build()?).await?;
    service.json(get(role.trim())?).await
}
