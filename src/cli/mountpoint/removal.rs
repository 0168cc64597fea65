//! Unmounts every copy of a mount, or none.

use std::time::Duration;

use super::table::{DeviceNumber, Mounted};
use super::users::user_of_copy;
use crate::cli::failure::{Failure, Outcome, code};
use crate::fuse;

/// Unmounts a filesystem and its bind mounts. It fails with the code for "in use" if a process
/// keeps a file open in any of them. One that is just passing through gets a moment.
pub fn unmount_all(device: DeviceNumber) -> Outcome {
    let mounts = device.mounts();
    for _ in 0..10 {
        match unmount_unused(device, &mounts) {
            Err(failure) if failure.code == code::IN_USE => {
                std::thread::sleep(Duration::from_millis(50));
            }
            outcome => return outcome,
        }
    }
    unmount_unused(device, &mounts)
}

fn unmount_unused(device: DeviceNumber, mounts: &[Mounted]) -> Outcome {
    let Some(first) = mounts.iter().find(|mount| mount.is_listed()) else {
        return Ok(());
    };
    if first.is_covered() {
        return Err(covered(first));
    }
    if let Some(process) = user_of_copy(device) {
        let path = first.path.display();
        let message = format!("{path} is busy; close what process {process} has open in it");
        return Err(Failure::new(code::IN_USE, message));
    }
    // A bind mount that is covered cannot be named. It goes stale, and the volume still closes.
    let mut reachable = mounts.iter().rev().filter(|mount| !mount.is_covered());
    reachable.try_for_each(|mount| remove(mount, false))
}

/// Takes a mount out of the tree at once, whoever is using it.
pub fn detach(mount: &Mounted) -> Outcome {
    if mount.is_covered() && mount.is_listed() {
        return Err(covered(mount));
    }
    remove(mount, true)
}

/// The same for each of these. It gives the first failure.
pub fn detach_all(mounts: &[Mounted]) -> Outcome {
    let outcomes: Vec<_> = mounts.iter().rev().map(detach).collect();
    outcomes.into_iter().collect()
}

/// Someone else may get there first.
fn remove(mount: &Mounted, lazy: bool) -> Outcome {
    match mount.is_listed().then(|| fuse::unmount(&mount.path, lazy)) {
        Some(Err(error)) if mount.is_listed() => Err(error.into()),
        _ => Ok(()),
    }
}

fn covered(mount: &Mounted) -> Failure {
    let path = mount.path.display();
    let message = format!("another mount covers the volume on {path}; unmount that one first");
    Failure::new(code::IN_USE, message)
}
