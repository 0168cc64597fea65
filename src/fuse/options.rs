//! The options of `mount -o`.

use std::collections::BTreeMap;
use std::time::Duration;

use fuser::{MountOption, SessionACL};
use nix::unistd::{getegid, geteuid};

use super::error::FuseError;

/// These speak to `mount` or fstab, or ask for what is always so.
const WITHOUT_EFFECT: [&str; 21] = [
    "",
    "defaults",
    "auto",
    "noauto",
    "nofail",
    "user",
    "users",
    "nouser",
    "owner",
    "group",
    "_netdev",
    "default_permissions",
    "acl",
    "user_xattr",
    "atime",
    "noatime",
    "nodiratime",
    "relatime",
    "norelatime",
    "lazytime",
    "subtype=melfs",
];

/// How to mount. By default only the owner may enter, and the mount is `nosuid,nodev`.
#[derive(Clone, Debug, Default)]
pub struct MountOptions {
    /// `ro`. Open the filesystem with the same setting.
    pub read_only: bool,
    /// What `mount` and `df` show as the source, unless `fsname=` says otherwise.
    pub source: String,
    /// Have the kernel pass on opens and recheck attributes, so that `Filesystem::idle_for` also
    /// sees use that the kernel's caches could serve.
    pub report_use: bool,
    /// `nonempty`: the user knows that the mountpoint holds files.
    pub may_hide_files: bool,
    /// `own`: show every file as this user's and group's.
    pub own: Option<(u32, u32)>,
    access: SessionACL,
    /// By topic, such as `suid` for both `suid` and `nosuid`, so that the later of the two holds.
    flags: BTreeMap<String, MountOption>,
}

impl MountOptions {
    /// Reads a list in which every option must be known.
    #[cfg(any(test, feature = "internals"))]
    pub fn parse(list: &str) -> Result<Self, FuseError> {
        Self::parse_with(list, Err)
    }

    /// Reads a list with commas between the options. `unknown` decides whether one that melfs does
    /// not know is an error.
    pub fn parse_with(
        list: &str,
        unknown: impl Fn(FuseError) -> Result<(), FuseError>,
    ) -> Result<Self, FuseError> {
        let mut options = Self::default();
        list.split(',')
            .try_for_each(|option| options.add(option.trim()).or_else(&unknown))?;
        if options.flags.contains_key("auto_unmount") && options.access == SessionACL::Owner {
            return Err(FuseError::AutoUnmountNeedsAccess);
        }
        Ok(options)
    }

    fn add(&mut self, option: &str) -> Result<(), FuseError> {
        match option {
            "ro" | "rw" => self.read_only = option == "ro",
            "allow_other" => self.access = SessionACL::All,
            "allow_root" => self.access = SessionACL::RootAndOwner,
            "own" => self.own = Some((geteuid().as_raw(), getegid().as_raw())),
            "nonempty" => self.may_hide_files = true,
            _ if WITHOUT_EFFECT.contains(&option) => {}
            _ if ["x-", "X-", "comment=", "user="]
                .iter()
                .any(|prefix| option.starts_with(prefix)) => {}
            _ => {
                let unknown = || FuseError::UnknownOption(option.into());
                let (topic, flag) = flag(option).ok_or_else(unknown)?;
                self.flags.insert(topic.into(), flag);
            }
        }
        Ok(())
    }

    /// How long the kernel may trust a name or an attribute.
    ///
    /// To the kernel, `allow_root` is `allow_other`. Only the daemon turns other users away, so
    /// nothing may be answered without it.
    pub fn trust_time(&self) -> Duration {
        match self.access {
            SessionACL::RootAndOwner => Duration::ZERO,
            _ if self.report_use => Duration::from_secs(1),
            _ => Duration::from_secs(24 * 3600),
        }
    }

    /// Whether the kernel must pass on each open.
    pub fn hears_opens(&self) -> bool {
        self.report_use || self.access == SessionACL::RootAndOwner
    }

    /// Whether every change, or every change to a directory, must be durable when it returns.
    pub(super) fn is_synchronous(&self) -> bool {
        self.flags
            .values()
            .any(|flag| matches!(flag, MountOption::Sync | MountOption::DirSync))
    }

    pub(super) fn config(&self) -> fuser::Config {
        let mut flags = self.flags.clone();
        let source = if self.source.is_empty() {
            "melfs"
        } else {
            &self.source
        };
        flags
            .entry("fsname".into())
            .or_insert(MountOption::FSName(source.into()));
        flags.entry("dev".into()).or_insert(MountOption::NoDev);
        flags.entry("suid".into()).or_insert(MountOption::NoSuid);
        let mut config = fuser::Config::default();
        config.acl = self.access;
        config.mount_options = vec![
            // As a plain option it reaches the kernel too, and not only fusermount3.
            MountOption::CUSTOM("subtype=melfs".into()),
            MountOption::DefaultPermissions,
            MountOption::NoAtime,
            if self.read_only {
                MountOption::RO
            } else {
                MountOption::RW
            },
        ];
        config.mount_options.extend(flags.into_values());
        config
    }
}

/// An option that the kernel acts on, with its topic.
fn flag(option: &str) -> Option<(&str, MountOption)> {
    Some(match option {
        "dev" => ("dev", MountOption::Dev),
        "nodev" => ("dev", MountOption::NoDev),
        "suid" => ("suid", MountOption::Suid),
        "nosuid" => ("suid", MountOption::NoSuid),
        "exec" => ("exec", MountOption::Exec),
        "noexec" => ("exec", MountOption::NoExec),
        "sync" => ("sync", MountOption::Sync),
        "async" => ("sync", MountOption::Async),
        "dirsync" => (option, MountOption::DirSync),
        "auto_unmount" => (option, MountOption::AutoUnmount),
        _ => match option.split_once('=')? {
            ("fsname", name) => ("fsname", MountOption::FSName(name.into())),
            (topic @ ("context" | "fscontext" | "defcontext" | "rootcontext"), _) => {
                (topic, MountOption::CUSTOM(option.into()))
            }
            _ => return None,
        },
    })
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::error::Error;

    fn flags(list: &str) -> Vec<MountOption> {
        MountOptions::parse(list).unwrap().config().mount_options
    }

    #[test]
    fn the_default_is_private_and_unprivileged() {
        assert_eq!(
            MountOptions::parse("").unwrap().config().acl,
            SessionACL::Owner
        );
        for flag in [
            MountOption::NoSuid,
            MountOption::NoDev,
            MountOption::DefaultPermissions,
        ] {
            assert!(flags("defaults,noauto,x-systemd.automount").contains(&flag));
        }
    }

    #[test]
    fn the_last_word_holds() {
        let flags = flags("ro,noexec,nosuid,suid,exec,rw");
        assert!(
            [MountOption::RW, MountOption::Exec, MountOption::Suid]
                .iter()
                .all(|flag| flags.contains(flag))
        );
        assert!(!flags.contains(&MountOption::NoExec) && !flags.contains(&MountOption::NoSuid));
    }

    #[test]
    fn a_bad_option_is_named() {
        for (list, culprit) in [
            ("ro,alow_other", "alow_other"),
            ("auto_unmount", "needs allow_other"),
        ] {
            let error = Error::from(MountOptions::parse(list).unwrap_err());
            assert!(
                matches!(&error, Error::Invalid(text) if text.contains(culprit)),
                "{error}"
            );
        }
    }
}
