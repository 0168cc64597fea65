//! The region, the endpoints and the certificates. A variable wins over the profile.

use std::path::PathBuf;

use reqwest::{Certificate, Url};

use super::error::{AwsError, AwsResult};
use super::files::{Section, SettingsFile};
use crate::store::environment::Environment;

/// The variables, and both files as they were when this was loaded.
pub(in crate::store::s3) struct AwsSettings {
    pub(super) environment: Environment,
    config: SettingsFile,
    credentials: SettingsFile,
}

/// One profile's sections of the two files.
#[derive(Clone, Copy)]
pub(super) struct Profile<'a> {
    pub(super) name: &'a str,
    pub(super) in_credentials: Option<&'a Section>,
    /// `[profile NAME]`, and then `[default]` if that is its name.
    pub(super) in_config: [Option<&'a Section>; 2],
}

impl<'a> Profile<'a> {
    fn sections(self) -> impl Iterator<Item = &'a Section> {
        (self.in_credentials.into_iter()).chain(self.in_config.into_iter().flatten())
    }

    pub(super) fn get(self, setting: &str) -> Option<&'a str> {
        self.sections().find_map(|section| section.get(setting))
    }

    pub(super) fn flaw(self, flaw: impl Into<String>) -> AwsError {
        let (profile, flaw) = (self.name.to_owned(), flaw.into());
        AwsError::BadProfile { profile, flaw }
    }

    pub(super) fn require(self, setting: &str) -> AwsResult<&'a str> {
        (self.get(setting)).ok_or_else(|| self.flaw(format!("lacks {setting}")))
    }
}

impl AwsSettings {
    /// Fails if a variable names a profile that is not there.
    pub(in crate::store::s3) fn load(environment: &Environment) -> AwsResult<Self> {
        let read = |variable, default| {
            let path = environment.get(variable).unwrap_or(default);
            SettingsFile::read(expand_home(environment, path).as_deref())
        };
        let settings = Self {
            environment: environment.clone(),
            config: read("AWS_CONFIG_FILE", "~/.aws/config")?,
            credentials: read("AWS_SHARED_CREDENTIALS_FILE", "~/.aws/credentials")?,
        };
        (settings
            .chosen_name()
            .map(|name| settings.profile_named(name)))
        .transpose()?;
        Ok(settings)
    }

    fn chosen_name(&self) -> Option<&str> {
        self.variable(&["AWS_PROFILE", "AWS_DEFAULT_PROFILE"])
    }

    /// The profile in use. The default one may be empty.
    pub(super) fn profile(&self) -> Profile<'_> {
        self.look_up(self.chosen_name().unwrap_or("default"))
    }

    pub(super) fn profile_named<'a>(&'a self, name: &'a str) -> AwsResult<Profile<'a>> {
        let profile = Some(self.look_up(name)).filter(|profile| profile.sections().count() > 0);
        profile.ok_or_else(|| AwsError::NoSuchProfile(name.to_owned()))
    }

    fn look_up<'a>(&'a self, name: &'a str) -> Profile<'a> {
        let bare = self.config.section(name).filter(|_| name == "default");
        Profile {
            name,
            in_credentials: self.credentials.section(name),
            in_config: [self.config.section(&format!("profile {name}")), bare],
        }
    }

    /// A section of the config that a profile names, such as `[sso-session work]`.
    pub(super) fn section(&self, kind: &str, name: &str) -> AwsResult<&Section> {
        let heading = format!("{kind} {name}");
        (self.config.section(&heading)).ok_or(AwsError::NoSuchSection(heading))
    }

    pub(super) fn variable(&self, names: &[&str]) -> Option<&str> {
        names.iter().find_map(|name| self.environment.get(name))
    }

    /// The variable `AWS_` and the setting's name in capitals, or else the setting.
    pub(super) fn get(&self, setting: &str) -> Option<&str> {
        let variable = format!("AWS_{}", setting.to_ascii_uppercase());
        (self.environment.get(&variable)).or_else(|| self.profile().get(setting))
    }

    pub(super) fn is_on(&self, setting: &str) -> bool {
        (self.get(setting)).is_some_and(|value| value.eq_ignore_ascii_case("true"))
    }

    pub(super) fn path(&self, path: &str) -> PathBuf {
        expand_home(&self.environment, path).unwrap_or_else(|| path.into())
    }

    pub(in crate::store::s3) fn region(&self) -> AwsResult<&str> {
        let variable = self.variable(&["AWS_REGION", "AWS_DEFAULT_REGION"]);
        check_region(
            variable
                .or(self.profile().get("region"))
                .unwrap_or("us-east-1"),
        )
    }

    /// The URL of a service such as `sts`, with no slash at its end. Unless another is configured,
    /// it is AWS's own, whose name starts with `host`.
    pub(super) fn endpoint(&self, service: &str, host: &str, region: &str) -> AwsResult<String> {
        let region = check_region(region)?;
        let country = if region.starts_with("cn-") { ".cn" } else { "" };
        match self.configured_endpoint(service)? {
            Some(url) => check_endpoint(service, url),
            None => Ok(format!("https://{host}.{region}.amazonaws.com{country}")),
        }
    }

    fn configured_endpoint(&self, service: &str) -> AwsResult<Option<&str>> {
        if self.is_on("ignore_configured_endpoint_urls") {
            return Ok(None);
        }
        let own = format!("AWS_ENDPOINT_URL_{}", service.to_ascii_uppercase());
        if let Some(url) = self.variable(&[&own, "AWS_ENDPOINT_URL"]) {
            return Ok(Some(url));
        }
        let (profile, nested) = (self.profile(), format!("{service}.endpoint_url"));
        let services = profile
            .get("services")
            .map(|name| self.section("services", name));
        let in_services = services
            .transpose()?
            .and_then(|section| section.get(&nested));
        // Some providers' guides nest it in the profile, for a plugin of AWS's tools.
        Ok((in_services.or(profile.get("endpoint_url"))).or(profile.get(&nested)))
    }

    /// The URL of S3, and that of a bucket in it.
    pub(in crate::store::s3) fn bucket_urls(&self, bucket: &str) -> AwsResult<(String, String)> {
        let part = |setting, part| if self.is_on(setting) { part } else { "" };
        let fips = part("use_fips_endpoint", "-fips");
        let host = format!("s3{fips}{}", part("use_dualstack_endpoint", ".dualstack"));
        let endpoint = self.endpoint("s3", &host, self.region()?)?;
        let bucket_url = match self.profile().get("s3.addressing_style") {
            Some("virtual") if is_host_label(bucket) && has_host_name(&endpoint) => {
                endpoint.replacen("://", &format!("://{bucket}."), 1)
            }
            _ => format!("{endpoint}/{bucket}"),
        };
        Ok((endpoint, bucket_url))
    }

    /// The certificates to trust for `url`, if not the system's. Plain HTTP needs none.
    pub(in crate::store::s3) fn trusted(&self, url: &str) -> AwsResult<Option<Vec<Certificate>>> {
        let Some(path) = self.get("ca_bundle") else {
            return Ok(url.starts_with("http:").then(Vec::new));
        };
        let bad = |cause: String| AwsError::BadBundle {
            path: path.into(),
            cause,
        };
        let bundle = std::fs::read(self.path(path)).map_err(|error| bad(error.to_string()))?;
        match Certificate::from_pem_bundle(&bundle) {
            Ok(certificates) if !certificates.is_empty() => Ok(Some(certificates)),
            _ => Err(bad("it holds no certificate".into())),
        }
    }
}

fn expand_home(environment: &Environment, path: &str) -> Option<PathBuf> {
    match path.strip_prefix("~/") {
        Some(rest) => Some(PathBuf::from(environment.get("HOME")?).join(rest)),
        None => Some(environment.resolve(path)),
    }
}

fn check_region(region: &str) -> AwsResult<&str> {
    let is_plain = |byte: u8| byte.is_ascii_alphanumeric() || b"-_".contains(&byte);
    match region.bytes().all(is_plain) {
        true => Ok(region),
        false => Err(AwsError::BadRegion(region.to_owned())),
    }
}

pub(super) fn check_endpoint(service: &str, endpoint: &str) -> AwsResult<String> {
    let is_bare = |url: &Url| {
        let allowed = |byte: u8| byte.is_ascii_alphanumeric() || b"-_.~:/[]".contains(&byte);
        matches!(url.scheme(), "http" | "https") && url.as_str().bytes().all(allowed)
    };
    match Url::parse(endpoint) {
        Ok(url) if is_bare(&url) => Ok(url.as_str().trim_end_matches('/').to_owned()),
        _ => Err(AwsError::BadEndpoint(service.to_ascii_uppercase())),
    }
}

fn is_host_label(bucket: &str) -> bool {
    (bucket.bytes()).all(|byte| matches!(byte, b'a'..=b'z' | b'0'..=b'9' | b'-'))
}

fn has_host_name(url: &str) -> bool {
    Url::parse(url).is_ok_and(|url| url.domain().is_some())
}

#[cfg(test)]
mod tests {
    use super::*;

    const CONFIG: &str = "
[profile plain]
region = cn-north-1
dynamodb =
  endpoint_url = http://other
[profile own]
endpoint_url = http://profile
s3 =
  addressing_style = virtual
[profile both]
endpoint_url = http://profile
services = local
[profile typo]
services = locl
[services local]
sts =
  endpoint_url = http://sts
s3 =
  endpoint_url = http://services/
";

    #[test]
    fn the_most_specific_endpoint_wins_and_variables_come_first() {
        let home = tempfile::tempdir().unwrap();
        std::fs::write(home.path().join("config"), CONFIG).unwrap();
        let url = |profile, variables: &[(&str, &str)]| {
            let home = ("HOME", home.path().to_str().unwrap());
            let files = [
                home,
                ("AWS_CONFIG_FILE", "~/config"),
                ("AWS_DEFAULT_PROFILE", profile),
            ];
            let environment = files.iter().chain(variables).copied().collect();
            AwsSettings::load(&environment)?
                .bucket_urls("b")
                .map(|(_, url)| url)
        };
        let all = ("AWS_ENDPOINT_URL", "http://127.0.0.1");
        let ignore = ("AWS_IGNORE_CONFIGURED_ENDPOINT_URLS", "True");
        let dual = ("AWS_USE_DUALSTACK_ENDPOINT", "true");
        for (profile, variables, expected) in [
            ("plain", &[][..], "https://s3.cn-north-1.amazonaws.com.cn/b"),
            ("own", &[], "http://b.profile"),
            ("own", &[all], "http://127.0.0.1/b"),
            ("both", &[], "http://services/b"),
            (
                "both",
                &[all, ("AWS_ENDPOINT_URL_S3", "http://s3")],
                "http://s3/b",
            ),
            (
                "both",
                &[all, ignore, dual],
                "https://s3.dualstack.us-east-1.amazonaws.com/b",
            ),
        ] {
            assert_eq!(url(profile, variables).unwrap(), expected);
        }
        assert!(matches!(url("typo", &[]), Err(AwsError::NoSuchSection(_))));
    }
}
