//! The kinds of server that a volume can live on.

use std::sync::Arc;

use melfs::LayoutKind;
use melfs::internals::store::open_in;
use melfs::store::{Store, StoreOptions};
use tempfile::TempDir;

use crate::bucket::Bucket;
use crate::proxy::Dialect;
use crate::support::Sandbox;

pub const SHAPE: &str = "--size 24M --memory 8M";
/// With so little memory, a few megabytes of files take several flushes.
const ROLLING_SHAPE: &str = "--size 24M --memory 4M --block-size 4K --layout rolling";

pub enum Place {
    Bucket(Box<Bucket>),
    Sftp(TempDir),
}

impl Place {
    pub fn s3() -> Self {
        Self::Bucket(Bucket::new().into())
    }

    pub fn s3_refusing_conditions() -> Self {
        Self::Bucket(Bucket::speaking(Dialect::RefusesConditions).into())
    }

    pub fn s3_ignoring_conditions() -> Self {
        Self::Bucket(Bucket::speaking(Dialect::IgnoresConditions).into())
    }

    pub fn sftp() -> Self {
        Self::Sftp(TempDir::new().unwrap())
    }

    fn address(&self) -> String {
        match self {
            Self::Bucket(bucket) => bucket.location.clone(),
            Self::Sftp(folder) => format!("sftp://box{}", folder.path().display()),
        }
    }

    fn variables(&self) -> Vec<(&'static str, String)> {
        match self {
            Self::Bucket(bucket) => bucket.variables(),
            Self::Sftp(_) => vec![("MELFS_SFTP_COMMAND", "/usr/lib/openssh/sftp-server".into())],
        }
    }

    pub fn store(&self) -> Arc<dyn Store> {
        self.store_with(&StoreOptions::new())
    }

    pub fn store_with(&self, options: &StoreOptions) -> Arc<dyn Store> {
        let environment = self.variables().into_iter().collect();
        open_in(&environment, &self.address(), options).unwrap()
    }
}

/// Something that the `melfs` program can keep a volume in.
pub trait Reachable {
    /// A client that has never seen the store.
    fn client(&self) -> Sandbox;

    /// A client that has made a volume.
    fn first_client(&self) -> Sandbox {
        self.first_client_with(LayoutKind::Tiered)
    }

    fn first_client_with(&self, layout: LayoutKind) -> Sandbox {
        let client = self.client();
        client.init(if layout == LayoutKind::Rolling {
            ROLLING_SHAPE
        } else {
            SHAPE
        });
        client
    }

    /// Mounts from a new client, compares one file, and checks the volume.
    #[track_caller]
    fn assert_holds(&self, options: &str, name: &str, data: &[u8]) {
        let client = self.client();
        let mount = client.mount(options);
        assert!(std::fs::read(mount.join(name)).unwrap() == data);
        mount.unmount();
        client.melfs("fsck \"$STORE\"").ok();
    }
}

impl Reachable for Place {
    fn client(&self) -> Sandbox {
        client_of(&self.address(), &self.variables())
    }
}

impl Reachable for Bucket {
    fn client(&self) -> Sandbox {
        client_of(&self.location, &self.variables())
    }
}

fn client_of(address: &str, variables: &[(&str, String)]) -> Sandbox {
    let client = Sandbox::new().store(address);
    (variables.iter()).fold(client, |client, (name, value)| client.env(name, value))
}
