//! The environment variables that bear on reaching a store.

use std::collections::BTreeMap;
use std::path::PathBuf;
use std::process::Command;

use nix::unistd::{Uid, User};

/// Environment variables, of which an empty one counts as unset.
#[derive(Clone)]
pub struct Environment {
    variables: BTreeMap<String, String>,
    /// Where the paths in them start from. A daemon leaves the directory that it was started in.
    directory: PathBuf,
}

impl<K: Into<String>, V: Into<String>> FromIterator<(K, V)> for Environment {
    fn from_iter<I: IntoIterator<Item = (K, V)>>(variables: I) -> Self {
        let owned = |(name, value): (K, V)| (name.into(), value.into());
        Self {
            variables: variables.into_iter().map(owned).collect(),
            directory: std::env::current_dir().unwrap_or_default(),
        }
    }
}

impl Environment {
    /// Those of this process. Without `HOME`, as under mount(8), the user's entry gives it.
    pub fn of_process() -> Self {
        let is_ours = |name: &str| {
            name == "HOME" || name.starts_with("AWS_") || name.starts_with("MELFS_SFTP_")
        };
        // A value that is not UTF-8 must fail, and not count as unset: the default endpoint is AWS.
        let mut environment: Self = std::env::vars_os()
            .filter(|(name, _)| name.to_str().is_some_and(is_ours))
            .map(|(name, value)| (name.display().to_string(), value.display().to_string()))
            .collect();
        if environment.get("HOME").is_none()
            && let Ok(Some(user)) = User::from_uid(Uid::effective())
        {
            (environment.variables).insert("HOME".into(), user.dir.display().to_string());
        }
        environment
    }

    pub(super) fn get(&self, name: &str) -> Option<&str> {
        let value = self.variables.get(name)?.trim();
        (!value.is_empty()).then_some(value)
    }

    pub(super) fn resolve(&self, path: &str) -> PathBuf {
        self.directory.join(path)
    }

    /// Lets a command of the user's run where they would have run it, and without the password.
    pub(super) fn prepare(&self, command: &mut Command) {
        command.env_remove("MELFS_PASSWORD");
        if self.directory.is_dir() {
            command.current_dir(&self.directory);
        }
    }
}
