//! Resolves and compares paths, without entering a mount.

use std::io;
use std::os::unix::fs::MetadataExt;
use std::path::{Component, Path, PathBuf};

use nix::errno::Errno;

use crate::cli::failure::{Failure, OrCannot, Outcome};

/// Resolves the mountpoint that the user typed.
pub fn find(given: &Path) -> Outcome<PathBuf> {
    resolve(given).or_cannot(format!("find the mountpoint {}", given.display()))
}

pub fn not_mounted(path: &Path) -> Failure {
    let next = "`melfs list` shows those that are";
    Failure::other(format!(
        "no volume is mounted on {}; {next}",
        path.display()
    ))
}

/// An absolute path free of symlinks. Unlike `canonicalize`, it works on a stale mountpoint and on
/// a path that does not exist yet.
pub fn resolve(path: &Path) -> io::Result<PathBuf> {
    let mut resolved = PathBuf::new();
    follow(&mut resolved, &std::path::absolute(path)?, &mut 40)?;
    Ok(resolved)
}

fn follow(resolved: &mut PathBuf, path: &Path, links_left: &mut u32) -> io::Result<()> {
    for component in path.components() {
        match component {
            Component::CurDir => continue,
            Component::ParentDir => _ = resolved.pop(),
            _ => resolved.push(component),
        }
        if let Ok(target) = resolved.read_link() {
            *links_left = links_left.checked_sub(1).ok_or(Errno::ELOOP)?;
            resolved.pop();
            follow(resolved, &target, links_left)?;
        }
    }
    Ok(())
}

/// Whether one resolved path is the other or lies under it, through a bind mount too.
pub fn is_within(inner: &Path, outer: &Path) -> bool {
    let identity = |path: &Path| path.metadata().ok().map(|found| (found.dev(), found.ino()));
    let is_above = |outer| {
        inner
            .ancestors()
            .any(|above| identity(above) == Some(outer))
    };
    inner.starts_with(outer) || identity(outer).is_some_and(is_above)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn paths_resolve_through_dangling_links_but_not_loops() {
        let scratch = tempfile::tempdir().unwrap();
        let root = scratch.path().canonicalize().unwrap();
        std::os::unix::fs::symlink("new/deep", root.join("link")).unwrap();
        std::os::unix::fs::symlink("loop", root.join("loop")).unwrap();
        assert_eq!(
            resolve(&root.join("link/../x/")).unwrap(),
            root.join("new/x")
        );
        assert!(resolve(&root.join("loop")).is_err());
    }
}
