//! The environment variables that bear on reaching a store.

use std::collections::BTreeMap;

use nix::unistd::{Uid, User};

/// Environment variables. An empty one counts as unset.
#[derive(Clone)]
pub struct Environment(BTreeMap<String, String>);

impl<K: Into<String>, V: Into<String>> FromIterator<(K, V)> for Environment {
    fn from_iter<I: IntoIterator<Item = (K, V)>>(variables: I) -> Self {
        let owned = |(name, value): (K, V)| (name.into(), value.into());
        Self(variables.into_iter().map(owned).collect())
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
            (environment.0).insert("HOME".into(), user.dir.display().to_string());
        }
        environment
    }

    pub(super) fn get(&self, name: &str) -> Option<&str> {
        let value = self.0.get(name)?.trim();
        (!value.is_empty()).then_some(value)
    }
}
