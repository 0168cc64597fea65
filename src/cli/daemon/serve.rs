//! Serves a mount, from opening the volume to its last commit.

use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::mpsc::{Sender, channel};
use std::sync::{Arc, OnceLock};

use parking_lot::{Mutex, MutexGuard};
use sd_notify::NotifyState;

use super::background::Caller;
use super::device_stack::DeviceStack;
use super::ending::{self, Ending, OwnMount};
use super::job::MountJob;
use super::report::StatusReport;
use super::served::Served;
use crate::cli::control::{Connection, ControlRequest, Socket};
use crate::cli::failure::{Failure, OrCannot, Outcome};
use crate::cli::mountpoint::Mounted;
use crate::cli::progress::{self, Progress};
use crate::cli::{limits, output};
use crate::crypto::Key;
use crate::fs::{self, Filesystem};
use crate::fuse::{self, MountOptions};

/// What the daemon's threads share.
struct Daemon {
    served: Served,
    mount: OnceLock<OwnMount>,
    closing: AtomicBool,
    /// Each `unmount` that waits for the last commit.
    watchers: Mutex<Vec<Connection>>,
    endings: Sender<Ending>,
}

/// Serves the mount until it ends. With a caller, it leaves the terminal once the mount is ready.
pub fn serve(job: MountJob<'_>, key: Key, caller: Option<Caller>) -> Outcome {
    let engine = DeviceStack::open(&job, key.clone())?;
    let read_only = job.options.read_only;
    let fs = match Filesystem::open(engine.device(), &key, fs::FsOptions { read_only }) {
        Ok(fs) => Arc::new(fs),
        Err(error) => return engine.close().and(Err(error.into())),
    };
    engine.mounted();
    let (endings, ended) = channel();
    let daemon = Arc::new(Daemon {
        served: Served {
            store: job.location.name.clone(),
            mountpoint: job.mountpoint.clone(),
            read_only,
            log: caller.as_ref().and_then(Caller::log_path),
            engine,
            fs,
        },
        mount: OnceLock::new(),
        closing: AtomicBool::new(false),
        watchers: Mutex::default(),
        endings,
    });
    let mut socket = None;
    let served = daemon
        .start(&job.options, caller)
        .and_then(|(mount, listening)| {
            socket = listening;
            mount.wait(&daemon.served.fs, &ended, job.args.idle)
        });
    let outcome = daemon.close().and(served);
    daemon.tell_watchers(&outcome);
    drop(socket);
    outcome
}

impl Daemon {
    /// The volume matters more than its socket, so a mount goes on without one.
    fn listen(self: &Arc<Self>, mount: &Mounted) -> Option<Socket> {
        let daemon = Arc::clone(self);
        let answer = move |request, line| daemon.answer(&request, line);
        let socket = Socket::listen(mount, &self.served.store, answer);
        let warn = |error: &_| {
            log::warn!(
                "cannot make the control socket: {error}; `melfs status` will not work for this \
                 mount. Set XDG_STATE_HOME to a writable directory"
            );
        };
        socket.inspect_err(warn).ok()
    }

    fn answer(&self, request: &ControlRequest, mut line: Connection) {
        match request {
            ControlRequest::Status => _ = line.send(&StatusReport::of(&self.served)),
            ControlRequest::Progress => _ = line.send(&self.progress()),
            ControlRequest::Closing => _ = line.send(&self.is_closing()),
            ControlRequest::Watch => {
                let mut watchers = self.watchers.lock();
                let _ = line.send(&());
                watchers.push(line);
            }
            ControlRequest::Stop => _ = self.endings.send(Ending::Stop),
            #[cfg(feature = "internals")]
            ControlRequest::Panic => panic!("a test asked for it"),
        }
    }

    fn is_closing(&self) -> bool {
        let is_unmounted = self.mount.get().is_some_and(|mount| !mount.link.is_up());
        is_unmounted || self.closing.load(Ordering::SeqCst)
    }

    /// The engine's long work, or else the accesses that wait for a tick.
    fn progress(&self) -> Option<Progress> {
        progress::latest().or_else(|| {
            let backlog = self.served.engine.paced.as_ref()?.status().backlog;
            (backlog > 0).then(|| Progress::left("writing the backlog", backlog))
        })
    }

    /// The list stays locked, so that a latecomer is never promised an outcome.
    fn tell_watchers(&self, outcome: &Outcome) {
        for watcher in MutexGuard::leak(self.watchers.lock()) {
            let _ = watcher.send(outcome);
        }
    }

    fn start(
        self: &Arc<Self>,
        options: &MountOptions,
        caller: Option<Caller>,
    ) -> Outcome<(OwnMount, Option<Socket>)> {
        let Served {
            fs,
            engine,
            mountpoint,
            ..
        } = &self.served;
        let volume = engine.volume.as_ref();
        limits::check(volume.map_or(0, |volume| volume.status().settings.memory))?;
        ending::forward_signals(self.endings.clone())?;
        let session = fuse::mount(Arc::clone(fs), mountpoint, options)?;
        let mounted = Mounted::at(mountpoint)
            .ok_or_else(|| Failure::other("the mount is not in /proc/self/mountinfo"))?;
        let (device, link) = (mounted.device, session.link());
        let mount = self.mount.get_or_init(|| OwnMount { device, link }).clone();
        // The socket comes first, so that a mount which answers is known to have one.
        let socket = self.listen(&mounted);
        let endings = self.endings.clone();
        let serve = move || endings.send(Ending::Unmounted(session.serve()));
        let thread = std::thread::Builder::new().spawn(serve);
        thread.or_cannot("start a thread")?;
        if let Some(caller) = caller {
            caller.release();
        }
        output::start_serving();
        let _ = sd_notify::notify(false, &[NotifyState::Ready]);
        log::info!(
            "mounted {} on {}",
            self.served.store,
            self.served.mountpoint.display()
        );
        // Only the caller's terminal has seen what opening the volume found.
        if let Some(mended @ 1..) = volume.map(|volume| volume.status().mended_objects) {
            log::warn!(
                "damaged objects that parity makes up for: {mended}; run `melfs fsck --repair`"
            );
        }
        Ok((mount, socket))
    }

    fn close(&self) -> Outcome {
        self.closing.store(true, Ordering::SeqCst);
        let _ = sd_notify::notify(false, &[NotifyState::Stopping]);
        let flushed = self.served.fs.close().map_err(Failure::from);
        let closed = self.served.engine.close();
        // When both fail, the engine knows the cause and the filesystem only its effect.
        closed.and(flushed).map_err(|failure| {
            let lost = "the last commit failed, so changes since the one before are lost";
            Failure::new(failure.code, format!("{lost}: {}", failure.message))
        })?;
        log::info!("closed; everything is committed");
        Ok(())
    }
}
