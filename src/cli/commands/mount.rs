//! `melfs mount`: checks the mountpoint, unlocks the volume, and hands it to a daemon.

use std::path::Path;

use super::init;
use crate::cli::args::Mount;
use crate::cli::daemon::background::{self, Caller};
use crate::cli::daemon::{self, MountJob};
use crate::cli::failure::{Failure, OrCannot, Outcome, code};
use crate::cli::local;
use crate::cli::location::Location;
use crate::cli::mountpoint::{self, Mounted, is_within};
use crate::crypto::Key;
use crate::fuse::MountOptions;

pub fn run(args: &Mount) -> Outcome {
    let job = job(args)?;
    if background::is_daemon() {
        let (caller, key) = Caller::meet(&job.mountpoint)?;
        return daemon::serve(job, key, Some(caller));
    }
    clear(&job.mountpoint)?;
    refuse_overlap(&job)?;
    require_directory(&job.mountpoint, args.create)?;
    let key = unlock(args, &job.location)?;
    if args.foreground {
        daemon::serve(job, key, None)
    } else {
        background::launch(key)
    }
}

fn job(args: &Mount) -> Outcome<MountJob<'_>> {
    let location = Location::new(&args.store)?;
    let mut options = MountOptions::parse(&args.options.join(","))?;
    options.read_only |= args.rescue;
    options.report_use = args.idle.is_some();
    options.source.clone_from(&location.name);
    let mountpoint = mountpoint::find(&args.mountpoint)?;
    Ok(MountJob {
        args,
        location,
        mountpoint,
        options,
    })
}

/// Removes what a killed daemon left on the mountpoint.
fn clear(path: &Path) -> Outcome {
    while let Some(mount) = Mounted::at(path) {
        if !mount.is_stale() && mount.is_listed() {
            let (source, path) = (mount.source.display(), path.display());
            let message = format!("{source} is already mounted on {path}; unmount it first");
            return Err(Failure::new(code::IN_USE, message));
        }
        mount.detach()?;
    }
    Ok(())
}

/// A daemon that reached its own files through its own mount would wait for itself.
fn refuse_overlap(job: &MountJob<'_>) -> Outcome {
    let mountpoint = &job.mountpoint;
    let refuse = |relation: &str, other: &Path| {
        let (mountpoint, other) = (mountpoint.display(), other.display());
        let next = "mount it somewhere else";
        Err(Failure::usage(format!(
            "the mountpoint {mountpoint} {relation} {other}; {next}"
        )))
    };
    if let Some(store) = job.location.directory() {
        match (is_within(mountpoint, &store), is_within(&store, mountpoint)) {
            (true, true) => return refuse("is the store", &store),
            (true, false) => return refuse("is inside the store", &store),
            (false, true) => return refuse("would hide the store", &store),
            (false, false) => {}
        }
    }
    match local::state_dir() {
        Some(state) if is_within(&state, mountpoint) => refuse(
            "would hide the client's own files (XDG_STATE_HOME) in",
            &state,
        ),
        _ => Ok(()),
    }
}

fn require_directory(path: &Path, create: bool) -> Outcome {
    let shown = path.display();
    if create {
        std::fs::create_dir_all(path).or_cannot(format!("make the mountpoint {shown}"))?;
    }
    if !path.is_dir() {
        return Err(Failure::other(format!(
            "the mountpoint {shown} is not a directory; make it first"
        )));
    }
    Ok(())
}

fn unlock(args: &Mount, location: &Location) -> Outcome<Key> {
    if args.create
        && let Some(key) = init::create(location, &args.volume, &args.credential.password, false)?
    {
        return Ok(key);
    }
    let (_, keyring) = location.unlock(&args.credential)?;
    Ok(keyring.master().clone())
}
