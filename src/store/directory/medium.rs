//! What kind of filesystem a directory is on.

use std::fs::{File, read, read_to_string};
use std::os::fd::AsRawFd;

use nix::errno::Errno;
use nix::sys::statfs::fstatfs;

const EXT4: u32 = 0x0000_ef53;
const XFS: u32 = 0x5846_5342;

/// The numbers by which statfs(2) names the kernel's own filesystems for local disks and memory.
const LOCAL: [u32; 22] = [
    EXT4, // also ext2 and ext3
    XFS,
    0x9123_683e, // Btrfs
    0x2fc1_2fc1, // ZFS
    0xca45_1a4e, // bcachefs
    0xf2f5_2010, // F2FS
    0x3153_464a, // JFS
    0x5265_4973, // ReiserFS
    0x0000_3434, // NILFS
    0x2405_1905, // UBIFS
    0x0000_4d44, // FAT
    0x2011_bab0, // exFAT
    0x5346_544e, // NTFS
    0x7366_746e, // NTFS, by the driver ntfs3
    0x0000_482b, // HFS+
    0x1501_3346, // UDF
    0x0000_9660, // ISO 9660
    0x7371_7368, // SquashFS
    0xe0f5_e1e2, // EROFS
    0x0102_1994, // tmpfs
    0x8584_58f6, // ramfs
    0x794c_7630, // overlayfs, which does not write to a network
];

/// The filesystem under a directory. Two are equal if they give access to the same files, as a
/// share does after it was mounted again.
#[derive(PartialEq, Eq)]
pub(super) struct Medium {
    magic: u32,
    /// `None` for a local disk, and where `/proc` is not there to ask.
    share: Option<Share>,
}

#[derive(PartialEq, Eq)]
struct Share {
    /// Such as `nfs4` or `fuse.sshfs`.
    kind: String,
    /// Such as `server:/export`.
    source: String,
}

impl Medium {
    pub(super) fn of(directory: &File) -> Result<Self, Errno> {
        let magic = fstatfs(directory)?.filesystem_type().0 as u32;
        let share = (!LOCAL.contains(&magic)).then(|| Share::of(directory));
        let share = share.flatten();
        Ok(Self { magic, share })
    }

    /// Whether it is known to be local. Network filesystems, FUSE and unknown ones are not.
    pub(super) fn is_local(&self) -> bool {
        LOCAL.contains(&self.magic)
    }

    /// Whether it is ext4 or XFS, which overwrite a file in place.
    pub(super) fn writes_in_place(&self) -> bool {
        matches!(self.magic, EXT4 | XFS)
    }

    pub(super) fn is_rclone(&self) -> bool {
        (self.share.as_ref()).is_some_and(|share| share.kind == "fuse.rclone")
    }
}

impl Share {
    /// Finds the directory's line in the table of mounts, whose format is in proc(5).
    fn of(directory: &File) -> Option<Self> {
        let details =
            read_to_string(format!("/proc/self/fdinfo/{}", directory.as_raw_fd())).ok()?;
        let id = details.lines().find_map(|l| l.strip_prefix("mnt_id:"))?;
        let id = id.trim();
        let table = read("/proc/self/mountinfo").ok()?;
        let table = String::from_utf8_lossy(&table);
        let line = table.lines().find(|l| l.split(' ').next() == Some(id))?;
        let mut fields = line.split_once(" - ")?.1.split(' ');
        let (kind, source) = (fields.next()?, fields.next()?);
        // The next disk that is plugged in gets the same device name, so only this very mount is
        // known to hold the same files.
        let source = if kind == "fuseblk" { id } else { source };
        Some(Self {
            kind: kind.to_owned(),
            source: source.to_owned(),
        })
    }
}
