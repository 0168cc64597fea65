//! Lets root work in a user's store without locking the user out.

use std::fs::File;
use std::os::unix::fs::MetadataExt;

use nix::errno::Errno;
use nix::unistd::{Gid, Uid, geteuid, setfsgid, setfsuid};

/// Whom new files and folders are to belong to, if not to this process.
#[derive(Clone, Copy)]
pub(super) struct StoreOwner(Option<(Uid, Gid)>);

impl StoreOwner {
    pub(super) fn of(directory: &File) -> Self {
        let found = directory.metadata().ok();
        let other = found.filter(|found| geteuid().is_root() && found.uid() != 0);
        Self(other.map(|found| (found.uid().into(), found.gid().into())))
    }

    /// Makes something with this thread acting as the owner, so that not even a crash leaves it as
    /// root's. Where the owner is not let in, root makes it.
    pub(super) fn create<T>(self, create: impl Fn() -> Result<T, Errno>) -> Result<T, Errno> {
        let Some((user, group)) = self.0 else {
            return create();
        };
        let (own_group, own_user) = (setfsgid(group), setfsuid(user));
        let created = create();
        setfsuid(own_user);
        setfsgid(own_group);
        match created {
            Err(Errno::EACCES | Errno::EPERM | Errno::EOVERFLOW) => create(),
            created => created,
        }
    }
}
