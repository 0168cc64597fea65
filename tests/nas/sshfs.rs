//! A file server on this machine, and clients that reach it through sshfs.

use std::fs::File;
use std::path::{Path, PathBuf};
use std::process::{Child, Stdio};

use nix::mount::{MntFlags, umount2};

use crate::relay::Relay;
use crate::support::{Sandbox, wait_until};

/// The server. It shares its folder `disk`, which is a tmpfs that is quick to fill.
pub struct Nas(pub Sandbox);

impl Nas {
    pub fn new() -> Self {
        let server = Sandbox::new();
        (server.sh("mkdir disk; mount -t tmpfs -o size=64M tmpfs disk")).ok();
        Self(server)
    }

    /// A new machine, with state of its own, whose store is `nas/store`.
    pub fn client(&self) -> Client {
        let sandbox = Sandbox::new().store("nas/store");
        std::fs::create_dir(sandbox.path("nas")).unwrap();
        let mut client = Client {
            sshfs: None,
            relay: Relay::new(),
            shared: self.0.path("disk"),
            sandbox,
        };
        client.connect("");
        client
    }

    /// The file that [`fill`] should use.
    pub fn ballast(&self) -> PathBuf {
        self.0.path("disk/ballast")
    }

    /// Removes the ballast, and says whether there was any.
    pub fn make_room(&self) -> bool {
        std::fs::remove_file(self.ballast()).is_ok()
    }
}

/// Lets a file take up all the room on its disk.
pub fn fill(ballast: &Path) {
    let mut file = File::create(ballast).unwrap();
    let error = std::io::copy(&mut std::io::repeat(0), &mut file).unwrap_err();
    assert_eq!(error.kind(), std::io::ErrorKind::StorageFull);
}

pub struct Client {
    sshfs: Option<Child>,
    pub relay: Relay,
    shared: PathBuf,
    pub sandbox: Sandbox,
}

impl Client {
    /// Mounts the share on `nas`. `options` are added to sshfs's, such as `,ro`.
    pub fn connect(&mut self, options: &str) {
        let script = self.relay.script();
        let options = format!("reconnect,ssh_command=sh {}{options}", script.display());
        let source = format!("localhost:{}", self.shared.display());
        let mut sshfs = self.sandbox.command("sshfs");
        sshfs.args(["-f", "-o", &options, &source, "nas"]);
        let sshfs = self
            .sshfs
            .insert(sshfs.stderr(Stdio::null()).spawn().unwrap());
        wait_until("sshfs has mounted", || {
            assert_eq!(sshfs.try_wait().unwrap(), None, "sshfs has ended");
            self.sandbox.sh("mountpoint -q nas").code == Some(0)
        });
    }

    /// Ends sshfs and removes its mount, which leaves an empty folder.
    pub fn disconnect(&mut self) {
        if let Some(mut sshfs) = self.sshfs.take() {
            let _ = sshfs.kill();
            let _ = sshfs.wait();
            let _ = umount2(&self.sandbox.path("nas"), MntFlags::MNT_DETACH);
        }
    }
}

impl Drop for Client {
    fn drop(&mut self) {
        self.disconnect();
    }
}

/// A server with a volume that holds `tree`, and the client that made it.
pub fn with_volume() -> (Nas, Client) {
    let nas = Nas::new();
    let client = nas.client();
    crate::make_volume(&client.sandbox);
    (nas, client)
}
