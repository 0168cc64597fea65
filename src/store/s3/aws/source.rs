//! Chooses where the keys come from, in the order of AWS's own tools, and fetches them.

use super::error::{AwsError, AwsResult};
use super::files::Section;
use super::keys::AccessKeys;
use super::settings::{AwsSettings, Profile};
use super::sts::Role;
use super::{metadata, process, sso};

const ID: &str = "AWS_ACCESS_KEY_ID";
const SECRET: &str = "AWS_SECRET_ACCESS_KEY";
/// A longer chain of `source_profile` is a circle.
const LONGEST_CHAIN: usize = 16;

pub(super) struct KeySource<'a> {
    pub(super) settings: &'a AwsSettings,
    /// Whether the machine's role was asked for. Nothing else reaches a metadata service.
    pub(super) instance_role: bool,
}

impl KeySource<'_> {
    /// Whether the keys are in variables, which never change.
    pub(super) fn is_fixed(&self) -> bool {
        !self.instance_role && self.settings.variable(&[ID, SECRET]).is_some()
    }

    pub(super) async fn fetch(&self) -> AwsResult<AccessKeys> {
        if self.is_fixed() {
            return self.of_variables();
        }
        let (settings, profile) = (self.settings, self.settings.profile());
        let token_file = settings.variable(&["AWS_WEB_IDENTITY_TOKEN_FILE"]);
        if let (Some(file), Some(arn)) = (token_file, settings.get("role_arn"))
            && !assumes_role(profile)
        {
            let session_name = settings.get("role_session_name");
            let role = Role {
                session_name,
                ..role(profile, arn)
            };
            return role.assume_with_token(settings, file).await;
        }
        if self.instance_role && !assumes_role(profile) {
            return metadata::fetch(settings).await;
        }
        self.of_chain(profile).await
    }

    /// Follows `source_profile` down to some keys, and assumes the roles on the way back.
    async fn of_chain(&self, mut profile: Profile<'_>) -> AwsResult<AccessKeys> {
        let mut roles = Vec::new();
        let mut keys = loop {
            // A source's own keys come before its role, so a profile may be its own source.
            let has_keys = !roles.is_empty() && profile.get("aws_access_key_id").is_some();
            if has_keys || !assumes_role(profile) {
                break self.of_profile(profile).await?;
            }
            if profile.get("mfa_serial").is_some() {
                return Err(AwsError::NeedsCode(profile.name.into()));
            }
            roles.push(role(profile, profile.require("role_arn")?));
            match (
                profile.get("source_profile"),
                profile.get("credential_source"),
            ) {
                _ if roles.len() > LONGEST_CHAIN => return Err(profile.flaw("is its own source")),
                (Some(source), None) => profile = self.settings.profile_named(source)?,
                (None, Some(source)) => break self.of_credential_source(profile, source).await?,
                _ => return Err(profile.flaw("needs either source_profile or credential_source")),
            }
        };
        for role in roles.iter().rev() {
            keys = role.assume(self.settings, &keys).await?;
        }
        Ok(keys)
    }

    async fn of_credential_source(
        &self,
        profile: Profile<'_>,
        source: &str,
    ) -> AwsResult<AccessKeys> {
        match &*source.to_ascii_lowercase() {
            "environment" => self.of_variables(),
            "ec2instancemetadata" | "ecscontainer" => match self.instance_role {
                true => metadata::fetch(self.settings).await,
                false => Err(AwsError::MetadataNotAllowed(profile.name.into())),
            },
            _ => Err(profile.flaw("has an unknown credential_source")),
        }
    }

    async fn of_profile(&self, profile: Profile<'_>) -> AwsResult<AccessKeys> {
        if let Some(file) = profile.get("web_identity_token_file") {
            let role = role(profile, profile.require("role_arn")?);
            return role.assume_with_token(self.settings, file).await;
        }
        if (profile
            .get("sso_account_id")
            .or(profile.get("sso_role_name")))
        .is_some()
        {
            return sso::fetch(self.settings, profile).await;
        }
        let has_keys = |section: &&Section| {
            (section
                .get("aws_access_key_id")
                .or(section.get("aws_secret_access_key")))
            .is_some()
        };
        let in_config = profile.in_config.into_iter().flatten().find(has_keys);
        let in_credentials = profile.in_credentials.filter(has_keys);
        match (in_credentials, profile.get("credential_process"), in_config) {
            (Some(section), _, _) | (None, None, Some(section)) => {
                written_keys(|name| section.get(&name.to_ascii_lowercase()))
            }
            (None, Some(command), _) => process::fetch(self.settings, command).await,
            (None, None, None) => Err(AwsError::NoKeys),
        }
    }

    fn of_variables(&self) -> AwsResult<AccessKeys> {
        written_keys(|name| self.settings.environment.get(name))
    }
}

/// Whether the profile has a role that takes other keys to assume.
fn assumes_role(profile: Profile<'_>) -> bool {
    profile.get("role_arn").is_some() && profile.get("web_identity_token_file").is_none()
}

fn role<'a>(profile: Profile<'a>, arn: &'a str) -> Role<'a> {
    Role {
        arn,
        session_name: profile.get("role_session_name"),
        external_id: profile.get("external_id"),
        duration_seconds: profile.get("duration_seconds"),
    }
}

/// Takes all parts from one place, never some from each.
fn written_keys<'a>(get: impl Fn(&str) -> Option<&'a str>) -> AwsResult<AccessKeys> {
    let token = get("AWS_SESSION_TOKEN").or(get("AWS_SECURITY_TOKEN"));
    match (get(ID), get(SECRET)) {
        (Some(id), Some(secret)) => AccessKeys::new(id, secret, token, None),
        (Some(_), None) => Err(AwsError::HalfOfKeys(SECRET)),
        (None, Some(_)) => Err(AwsError::HalfOfKeys(ID)),
        (None, None) => Err(AwsError::NoKeys),
    }
}
