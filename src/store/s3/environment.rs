//! AWS settings, from variables and from a profile.

use std::collections::BTreeMap;
use std::path::{Path, PathBuf};

use ini::{Ini, ParseOption};

use super::error::S3Error;

/// Environment variables. An empty one counts as unset.
#[derive(Clone)]
pub struct Environment(BTreeMap<String, String>);

impl<K: Into<String>, V: Into<String>> FromIterator<(K, V)> for Environment {
    fn from_iter<I: IntoIterator<Item = (K, V)>>(variables: I) -> Self {
        Self(
            variables
                .into_iter()
                .map(|(name, value)| (name.into(), value.into()))
                .collect(),
        )
    }
}

impl Environment {
    /// The variables of this process that bear on S3.
    pub fn of_process() -> Self {
        // A value that is not UTF-8 must fail, and not count as unset: the default endpoint is AWS.
        std::env::vars_os()
            .map(|(name, value)| (name.display().to_string(), value.display().to_string()))
            .filter(|(name, _)| name == "HOME" || name.starts_with("AWS_"))
            .collect()
    }

    pub(super) fn get(&self, name: &str) -> Option<&str> {
        self.0
            .get(name)
            .map(|value| value.trim())
            .filter(|value| !value.is_empty())
    }

    fn file(&self, variable: &str, default: &str) -> Option<PathBuf> {
        let in_home = || Some(Path::new(self.get("HOME")?).join(default));
        self.get(variable).map(PathBuf::from).or_else(in_home)
    }
}

/// The settings of one profile, from both of AWS's files.
pub(super) struct Profile {
    pub(super) name: String,
    settings: BTreeMap<String, String>,
}

impl Profile {
    /// The profile that `AWS_PROFILE` names, which must exist, or else the default one, if any.
    pub(super) fn load(environment: &Environment) -> Result<Self, S3Error> {
        let chosen = environment.get("AWS_PROFILE");
        let name = chosen.unwrap_or("default");
        let config = read(environment.file("AWS_CONFIG_FILE", ".aws/config"))?;
        let keys = read(environment.file("AWS_SHARED_CREDENTIALS_FILE", ".aws/credentials"))?;
        let sections = [
            config.section(Some(name)).filter(|_| name == "default"),
            config.section(Some(format!("profile {name}"))),
            keys.section(Some(name)),
        ];
        if chosen.is_some() && sections.iter().all(Option::is_none) {
            return Err(S3Error::NoSuchProfile(name.to_owned()));
        }
        let settings = sections
            .into_iter()
            .flatten()
            .flat_map(|section| section.iter());
        Ok(Self {
            name: name.to_owned(),
            settings: settings
                .filter(|(_, value)| !value.is_empty())
                .map(|(key, value)| (key.to_ascii_lowercase(), value.to_owned()))
                .collect(),
        })
    }

    pub(super) fn get(&self, setting: &str) -> Option<&str> {
        self.settings.get(setting).map(String::as_str)
    }
}

fn read(path: Option<PathBuf>) -> Result<Ini, S3Error> {
    let Some(path) = path.filter(|path| path.is_file()) else {
        return Ok(Ini::new());
    };
    let verbatim = ParseOption {
        enabled_quote: false,
        enabled_escape: false,
        ..ParseOption::default()
    };
    Ini::load_from_file_opt(&path, verbatim)
        .map_err(|source| S3Error::UnreadableProfile { path, source })
}
