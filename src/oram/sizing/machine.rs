//! The memory that a volume gets if the user names none.

use std::fs;
use std::path::Path;

use super::settings::{MIB, VolumeSettings};

/// Traffic stays about the same if memory grows with the root of the size. With this factor, a
/// volume of 2G gets the least.
const PER_SIZE: u128 = 32 << 20;
const STEP: u64 = 64 * MIB;

/// For a volume with these settings, on this machine.
pub fn default_memory(settings: &VolumeSettings) -> u64 {
    memory_within(settings, machine_memory())
}

/// At most an eighth of the machine's, unless the index needs more.
fn memory_within(settings: &VolumeSettings, machine: u64) -> u64 {
    let wanted = (u128::from(settings.size) * PER_SIZE).isqrt() as u64;
    let needed = VolumeSettings::default()
        .memory
        .max(2 * settings.index_bytes());
    (wanted.min(machine / 8) / STEP * STEP).max(needed.next_multiple_of(STEP))
}

/// The machine's memory, or the lowest limit of this process's control groups.
fn machine_memory() -> u64 {
    let total = nix::sys::sysinfo::sysinfo().map_or(0, |machine| machine.ram_total());
    let groups = fs::read_to_string("/proc/self/cgroup").unwrap_or_default();
    let own = groups.lines().find_map(|line| line.strip_prefix("0::/"));
    let limits = Path::new(own.unwrap_or(""))
        .ancestors()
        .filter_map(|group| {
            let limit = Path::new("/sys/fs/cgroup").join(group).join("memory.max");
            fs::read_to_string(limit).ok()?.trim().parse().ok()
        });
    limits.fold(total, u64::min)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_default_grows_with_the_size_within_the_machine_and_always_works() {
        let mebibytes = |size_gib: u64, machine_gib: u64| {
            let mut settings = VolumeSettings {
                size: size_gib << 30,
                ..VolumeSettings::default()
            };
            settings.memory = memory_within(&settings, machine_gib << 30);
            assert_eq!(settings.check(), Ok(()));
            settings.memory / MIB
        };
        assert_eq!(
            [1, 2, 8, 100].map(|s| mebibytes(s, 64)),
            [256, 256, 512, 1792]
        );
        assert_eq!([1, 100, 1024].map(|s| mebibytes(s, 1)), [256, 256, 2048]);
    }
}
