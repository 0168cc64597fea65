//! AWS settings, from variables and from a profile.

use std::collections::BTreeMap;
use std::path::{Path, PathBuf};

use ini::{Ini, ParseOption};

use super::error::S3Error;
use crate::store::environment::Environment;

fn file(environment: &Environment, variable: &str, default: &str) -> Option<PathBuf> {
    let in_home = || Some(Path::new(environment.get("HOME")?).join(default));
    environment
        .get(variable)
        .map(PathBuf::from)
        .or_else(in_home)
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
        let config = read(file(environment, "AWS_CONFIG_FILE", ".aws/config"))?;
        let keys = read(file(
            environment,
            "AWS_SHARED_CREDENTIALS_FILE",
            ".aws/credentials",
        ))?;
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
