//! Which names an object may have. Anything else in a store is foreign.

use super::StoreError;

/// Whether `part` can be an object's folder or file name.
pub(super) fn is_valid_part(part: &str) -> bool {
    let allowed = |byte: u8| byte.is_ascii_alphanumeric() || b"-_.".contains(&byte);
    (1..=255).contains(&part.len()) && !part.starts_with('.') && part.bytes().all(allowed)
}

/// Refuses a folder name that could lead out of the store.
pub(super) fn check_folder(folder: &str) -> Result<&str, StoreError> {
    if is_valid_part(folder) {
        Ok(folder)
    } else {
        Err(invalid(folder))
    }
}

/// An object's folder and file name.
pub(super) fn split(name: &str) -> Result<(&str, &str), StoreError> {
    name.split_once('/')
        .filter(|(folder, file)| is_valid_part(folder) && is_valid_part(file))
        .ok_or_else(|| invalid(name))
}

fn invalid(name: &str) -> StoreError {
    StoreError::Unreachable(format!("{name:?} is not a name that a store can hold"))
}
