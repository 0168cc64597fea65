//! Where the client keeps its own files. All of them are disposable.

use std::fs::{DirBuilder, File, OpenOptions, Permissions};
use std::io;
use std::os::unix::ffi::OsStrExt;
use std::os::unix::fs::{DirBuilderExt, MetadataExt, OpenOptionsExt, PermissionsExt};
use std::path::{Path, PathBuf};

use nix::unistd::{User, geteuid};
use sha2::{Digest, Sha256};

use super::mountpoint::resolve;

/// A longer log is set aside at the next mount.
const MOST_LOG_BYTES: u64 = 1 << 20;

/// `$XDG_STATE_HOME/melfs`.
pub fn state_dir() -> Option<PathBuf> {
    base_dir("XDG_STATE_HOME", ".local/state")
}

/// Our folder in one of the XDG directories. As their specification says, a relative value is
/// ignored.
///
/// Where sudo has kept a user's variables, root takes its own home instead: files of root's in the
/// user's folder would be of no use to the user, and in the way.
fn base_dir(variable: &str, in_home: &str) -> Option<PathBuf> {
    let given = std::env::var_os(variable).map(PathBuf::from);
    let base = match given.filter(|path| path.is_absolute()) {
        Some(base) => base,
        None => std::env::home_dir()?.join(in_home),
    };
    let ours = resolve(&base.join("melfs")).ok()?;
    let nearest = ours.ancestors().find_map(|path| path.metadata().ok())?;
    if geteuid().is_root() && nearest.uid() != 0 {
        let home = User::from_uid(geteuid()).ok()??.dir;
        return resolve(&home.join(in_home).join("melfs")).ok();
    }
    Some(ours)
}

/// A folder of the state directory that only this user can enter.
pub fn private_folder(name: &str) -> io::Result<PathBuf> {
    let state = state_dir().ok_or_else(|| io::Error::other("XDG_STATE_HOME and HOME are unset"))?;
    make_private(state.join(name))
}

/// Where the cached blocks of a store go.
pub fn cache_path(store: &str) -> io::Result<PathBuf> {
    let cache = base_dir("XDG_CACHE_HOME", ".cache");
    let cache = cache.ok_or_else(|| io::Error::other("XDG_CACHE_HOME and HOME are unset"))?;
    Ok(make_private(cache)?.join(digest(store)))
}

fn make_private(folder: PathBuf) -> io::Result<PathBuf> {
    DirBuilder::new()
        .recursive(true)
        .mode(0o700)
        .create(&folder)?;
    std::fs::set_permissions(&folder, Permissions::from_mode(0o700))?;
    Ok(folder)
}

/// Sixteen digits that stand for a path or a location in a file's name.
pub fn digest(text: impl AsRef<std::ffi::OsStr>) -> String {
    hex::encode(&Sha256::digest(text.as_ref().as_bytes())[..8])
}

/// The log of mounts on `/home/me/vault` is `logs/home-me-vault.log`.
pub fn log_path(mountpoint: &Path) -> io::Result<PathBuf> {
    let name = mountpoint
        .to_string_lossy()
        .trim_start_matches('/')
        .replace('/', "-");
    let tail = &name[name.ceil_char_boundary(name.len().saturating_sub(200))..];
    Ok(private_folder("logs")?.join(format!("{tail}.log")))
}

pub fn open_log(mountpoint: &Path) -> io::Result<(PathBuf, File)> {
    let path = log_path(mountpoint)?;
    if path.metadata().is_ok_and(|log| log.len() > MOST_LOG_BYTES) {
        std::fs::rename(&path, path.with_added_extension("old"))?;
    }
    let file = OpenOptions::new()
        .append(true)
        .create(true)
        .mode(0o600)
        .open(&path)?;
    Ok((path, file))
}
