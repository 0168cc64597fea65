//! A scratch volume, and the program that mounts it. Nothing outside its folder is touched.

use std::fs::File;
use std::io::{BufRead, BufReader};
use std::path::{Path, PathBuf};
use std::process::{Command, Stdio};

use serde::Deserialize;
use tempfile::TempDir;

use super::error::{Audited, MountAuditError};
use super::features::TimedRequest;

/// A daemon that has lost its audit unmounts by itself after this long.
const ORPHANED: &str = "5m";

pub struct ScratchVolume<'a> {
    program: &'a Path,
    folder: TempDir,
}

/// Dropping it unmounts.
pub struct ScratchMount<'a> {
    volume: &'a ScratchVolume<'a>,
    trace: Option<BufReader<File>>,
    /// The start of a line that the daemon was still writing.
    unfinished: String,
}

/// A part of `melfs status --json`.
#[derive(Deserialize)]
pub struct ScratchStatus {
    pub accesses: u64,
    pace: Option<ScratchPace>,
}

#[derive(Deserialize)]
struct ScratchPace {
    backlog: u64,
    epoch: Option<u32>,
}

impl ScratchStatus {
    pub fn is_at_rest(&self) -> bool {
        (self.pace.as_ref()).is_none_or(|pace| pace.backlog == 0 && pace.epoch.is_none())
    }
}

impl<'a> ScratchVolume<'a> {
    /// `shape` is flags for `melfs init`.
    pub fn new(program: &'a Path, shape: &[&str]) -> Audited<Self> {
        let folder = tempfile::Builder::new().prefix("melfs-audit-").tempdir()?;
        std::fs::create_dir(folder.path().join("mnt"))?;
        let volume = Self { program, folder };
        volume.melfs(&[&["init", "store", "--hash-memory", "64K"], shape].concat())?;
        Ok(volume)
    }

    pub fn mount(&self, flags: &[&str]) -> Audited<ScratchMount<'_>> {
        let command = [
            "mount", "store", "mnt", "--trace", "trace", "--idle", ORPHANED,
        ];
        self.melfs(&[&command, flags].concat())?;
        let mut mount = ScratchMount {
            volume: self,
            trace: None,
            unfinished: String::new(),
        };
        let trace = File::open(self.folder.path().join("trace"))?;
        mount.trace = Some(BufReader::new(trace));
        Ok(mount)
    }

    fn melfs(&self, arguments: &[&str]) -> Audited<Vec<u8>> {
        let folder = std::path::absolute(self.folder.path())?;
        let output = Command::new(self.program)
            .args(arguments)
            .current_dir(&folder)
            .env("XDG_STATE_HOME", folder.join("state"))
            .env("MELFS_PASSWORD", "only noise is kept here")
            .stdin(Stdio::null())
            .output()?;
        let said = String::from_utf8_lossy(&output.stderr).trim().into();
        match output.status.success() {
            true => Ok(output.stdout),
            false => Err(MountAuditError::Command(arguments[0].into(), said)),
        }
    }
}

impl ScratchMount<'_> {
    pub fn path(&self, name: &str) -> PathBuf {
        self.volume.folder.path().join("mnt").join(name)
    }

    pub fn status(&self) -> Audited<ScratchStatus> {
        let json = self.volume.melfs(&["status", "mnt", "--json"])?;
        Ok(serde_json::from_slice(&json)?)
    }

    /// What the store has seen since the last call.
    pub fn take_trace(&mut self) -> Audited<Vec<TimedRequest>> {
        let mut requests = Vec::new();
        while let Some(trace) = &mut self.trace
            && trace.read_line(&mut self.unfinished)? > 0
        {
            if self.unfinished.ends_with('\n') {
                requests.push(serde_json::from_str(&std::mem::take(&mut self.unfinished))?);
            }
        }
        Ok(requests)
    }
}

impl Drop for ScratchMount<'_> {
    fn drop(&mut self) {
        if let Err(error) = self.volume.melfs(&["unmount", "mnt"]) {
            log::warn!("{error}");
        }
    }
}
