//! `melfs mount`: checks the mountpoint, unlocks the volume, and hands it to a daemon.

use std::path::Path;

use super::{init, rekey};
use crate::cli::args::Mount;
use crate::cli::daemon::background::{self, Caller};
use crate::cli::daemon::{self, MountJob};
use crate::cli::failure::{Failure, OrCannot, Outcome, code};
use crate::cli::location::Location;
use crate::cli::mountpoint::{self, Mounted, is_within};
use crate::cli::{limits, local};
use crate::crypto::Key;
use crate::fuse::MountOptions;
use crate::keys;
use crate::store::DirectoryStore;

pub fn run(args: &Mount) -> Outcome {
    let job = job(args)?;
    if background::is_daemon() {
        let (caller, key) = Caller::meet(&job.mountpoint)?;
        return daemon::serve(job, key, Some(caller));
    }
    // The daemon checks again, once it knows the volume's memory.
    limits::check(0)?;
    clear(&job.mountpoint)?;
    refuse_overlap(&job)?;
    refuse_swapped(&job)?;
    require_directory(&job.mountpoint, args.create)?;
    warn_of_hidden_files(&job);
    let key = unlock(args, &job.location)?;
    if args.foreground {
        daemon::serve(job, key, None)
    } else {
        background::launch(key)
    }
}

fn job(args: &Mount) -> Outcome<MountJob<'_>> {
    let location = Location::new(&args.store)?;
    let list = args.options.join(",") + if args.own { ",own" } else { "" };
    let mut options = MountOptions::parse_with(&list, |error| {
        match args.sloppy {
            true if !background::is_daemon() => log::warn!("going on without an {error}"),
            true => {}
            false => return Err(error),
        }
        Ok(())
    })?;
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
    while let Some(mount) = Mounted::at(path).filter(|mount| !mount.is_covered()) {
        if !mount.is_stale() && mount.is_listed() {
            let (source, path) = (mount.source.display(), path.display());
            let message = format!("{source} is already mounted on {path}; unmount it first");
            return Err(Failure::new(code::IN_USE, message));
        }
        mountpoint::detach(&mount)?;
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

/// With `--create`, swapped arguments would make a volume in the mountpoint and hide the store.
fn refuse_swapped(job: &MountJob<'_>) -> Outcome {
    let given = job.args.mountpoint.to_string_lossy();
    let is_address = (given.split_once("://")).is_some_and(|(scheme, _)| !scheme.contains('/'));
    let holds_volume = || {
        let store = DirectoryStore::open(&job.mountpoint, false);
        store.is_ok_and(|store| keys::exists(&store).unwrap_or(false))
    };
    if is_address || job.mountpoint.join("keys").is_dir() && holds_volume() {
        return Err(Failure::usage(format!(
            "the mountpoint {given} is a store; give the store first, and then the mountpoint"
        )));
    }
    Ok(())
}

/// They may have been saved while the volume was not mounted, and so be in the clear.
fn warn_of_hidden_files(job: &MountJob<'_>) {
    let has_files = (job.mountpoint.read_dir()).is_ok_and(|mut entries| entries.next().is_some());
    if has_files && !job.options.may_hide_files {
        log::warn!(
            "{} is not empty. What is in it is no part of the volume and not encrypted, and stays \
             hidden until you unmount (-o nonempty turns this warning off)",
            job.mountpoint.display()
        );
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
    let (store, mut keyring) = location.unlock(&args.credential)?;
    if keyring.previous().is_some() && !args.rescue {
        return rekey::before_mount(location, &store, &mut keyring, &args.overrides);
    }
    Ok(keyring.master().clone())
}
