//! Which names an object may have. Anything else in a store is foreign.

use super::StoreError;

/// The folder for objects that try a server out.
pub(super) const TRIALS: &str = "check";

/// A name that no object or folder may have.
#[derive(Debug, thiserror::Error)]
#[error("{0:?} is not a name that a store can hold")]
pub struct InvalidName(String);

impl From<InvalidName> for StoreError {
    fn from(error: InvalidName) -> Self {
        Self::Unreachable(error.to_string())
    }
}

/// Whether `part` can be an object's folder or file name.
pub(super) fn is_valid_part(part: &str) -> bool {
    let allowed = |byte: u8| byte.is_ascii_alphanumeric() || b"-_.".contains(&byte);
    (1..=255).contains(&part.len()) && !part.starts_with('.') && part.bytes().all(allowed)
}

/// Refuses a folder name that could lead out of the store.
pub(super) fn check_folder(folder: &str) -> Result<&str, InvalidName> {
    if is_valid_part(folder) {
        Ok(folder)
    } else {
        Err(InvalidName(folder.to_owned()))
    }
}

/// An object's folder and file name.
pub(super) fn split(name: &str) -> Result<(&str, &str), InvalidName> {
    name.split_once('/')
        .filter(|(folder, file)| is_valid_part(folder) && is_valid_part(file))
        .ok_or_else(|| InvalidName(name.to_owned()))
}

/// Whether no two puts ever have this name. Under `data/`, a name holds its writer's session and a
/// random id.
pub(super) fn has_one_writer(name: &str) -> bool {
    name.starts_with("data/")
}

/// A fresh name for an object that tries a server out.
pub(super) fn for_trial() -> String {
    format!("{TRIALS}/{:032x}", rand::random::<u128>())
}
