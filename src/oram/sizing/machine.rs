//! The memory that a volume gets if the user names none.

use super::settings::{MIB, VolumeSettings};

/// Traffic stays about the same if memory grows with the root of the size. With this factor, a
/// volume of 2G gets the least.
const PER_SIZE: u128 = 32 << 20;
const STEP: u64 = 64 * MIB;

/// At most an eighth of what the `machine` has, unless the index needs more.
pub fn default_memory(settings: &VolumeSettings, machine: u64) -> u64 {
    let wanted = (u128::from(settings.size) * PER_SIZE).isqrt() as u64;
    let needed = VolumeSettings::default()
        .memory
        .max(2 * settings.index_bytes());
    (wanted.min(machine / 8) / STEP * STEP).max(needed.next_multiple_of(STEP))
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
            settings.memory = default_memory(&settings, machine_gib << 30);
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
