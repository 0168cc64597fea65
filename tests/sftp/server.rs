//! OpenSSH's SFTP server on a small disk of its own, behind a relay that can cut the connection.

use std::path::PathBuf;
use std::sync::Arc;
use std::time::Duration;

use melfs::internals::store::open_in;
use melfs::store::{Store, StoreOptions};

use crate::relay::Relay;
use crate::support::Sandbox;

pub const SFTP_SERVER: &str = "/usr/lib/openssh/sftp-server";

pub struct Server {
    pub relay: Relay,
    pub machine: Sandbox,
}

impl Server {
    pub fn new() -> Self {
        let machine = Sandbox::new();
        (machine.sh("mkdir disk; mount -t tmpfs -o size=96M tmpfs disk")).ok();
        let relay = Relay::new();
        Self { relay, machine }
    }

    /// A path in the store, as the server sees it.
    pub fn path(&self, name: &str) -> PathBuf {
        self.machine.path("disk/my store").join(name)
    }

    fn address(&self) -> String {
        format!("sftp://box{}", self.path("").display())
    }

    fn through_relay(&self) -> String {
        format!("exec sh {}", self.relay.script().display())
    }

    pub fn open(&self, command: &str, options: StoreOptions) -> melfs::Result<Arc<dyn Store>> {
        let environment = [("MELFS_SFTP_COMMAND", command)].into_iter().collect();
        open_in(&environment, &self.address(), &options.create(true))
    }

    /// The store, on one connection through the relay.
    pub fn store(&self, wait: Duration) -> Arc<dyn Store> {
        let options = StoreOptions::new().outage_wait(wait).connections(1);
        self.open(&self.through_relay(), options).unwrap()
    }

    /// A machine that has never seen the store.
    pub fn client(&self) -> Sandbox {
        let sandbox = Sandbox::new().store(&self.address());
        sandbox.env("MELFS_SFTP_COMMAND", &self.through_relay())
    }

    pub fn fill_disk(&self) {
        (self.machine.sh("cat /dev/zero > disk/ballast")).fails(1, "No space");
    }

    pub fn make_room(&self) {
        self.machine.sh("rm disk/ballast").ok();
    }
}
