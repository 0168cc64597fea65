//! What `status` shows. Scripts rely on the JSON, so it has its own types, and fields are only added.

use std::fmt::{self, Display, Formatter};

use serde::{Deserialize, Serialize};

use super::pace_report::PaceReport;
use super::served::Served;
use crate::cli::failure::Failure;
use crate::cli::units::bytes;
use crate::oram;

#[derive(Serialize, Deserialize)]
pub struct StatusReport {
    store: String,
    mountpoint: String,
    mode: String,
    pid: u32,
    log: Option<String>,
    total_bytes: u64,
    used_bytes: u64,
    available_bytes: u64,
    files: u64,
    traffic: TrafficReport,
    pace: Option<PaceReport>,
    /// A rescue has none.
    #[serde(flatten)]
    hierarchy: Option<VolumeReport>,
}

/// Since the mount began.
#[derive(Serialize, Deserialize)]
struct TrafficReport {
    gets: u64,
    puts: u64,
    lists: u64,
    deletes: u64,
    bytes_read: u64,
    bytes_written: u64,
}

#[derive(Serialize, Deserialize)]
struct VolumeReport {
    size: u64,
    memory: u64,
    block_size: u32,
    levels: u32,
    generation: u64,
    accesses: u64,
    tables: Vec<TableReport>,
    rebuilds: Vec<RebuildReport>,
    // A daemon of melfs 0.1 sends none of the next four.
    #[serde(default)]
    layout: oram::LayoutKind,
    #[serde(default)]
    parity: bool,
    #[serde(default)]
    stored_bytes: u64,
    #[serde(default)]
    mended_objects: u64,
    stopped: Option<String>,
}

#[derive(Serialize, Deserialize)]
struct TableReport {
    level: u32,
    #[serde(default)]
    count: u64,
    entries: u64,
    slots: u64,
}

#[derive(Serialize, Deserialize)]
struct RebuildReport {
    level: u32,
    done: u64,
    total: u64,
    accesses_left: u64,
}

impl StatusReport {
    /// The daemon knows only where it first mounted.
    pub fn found_on(mut self, mountpoint: &std::path::Path) -> Self {
        self.mountpoint = mountpoint.display().to_string();
        self
    }

    pub(super) fn of(served: &Served) -> Self {
        let (usage, counts) = (served.fs.usage(), served.engine.store.counts());
        let volume = served.engine.volume.as_ref();
        let mode = match volume {
            None => "rescue",
            Some(_) if served.read_only => "read-only",
            Some(_) => "read-write",
        };
        Self {
            store: served.store.clone(),
            mountpoint: served.mountpoint.display().to_string(),
            mode: mode.into(),
            pid: std::process::id(),
            log: served.log.as_ref().map(|log| log.display().to_string()),
            total_bytes: usage.total_bytes,
            used_bytes: usage.used_bytes,
            available_bytes: usage.available_bytes,
            files: usage.files,
            traffic: TrafficReport {
                gets: counts.gets,
                puts: counts.puts,
                lists: counts.lists,
                deletes: counts.deletes,
                bytes_read: counts.bytes_read,
                bytes_written: counts.bytes_written,
            },
            pace: served
                .engine
                .paced
                .as_ref()
                .map(|paced| paced.status().into()),
            hierarchy: volume.map(|volume| volume.status().into()),
        }
    }
}

impl From<oram::VolumeStatus> for VolumeReport {
    fn from(status: oram::VolumeStatus) -> Self {
        let tables = status.tables.iter().map(|table| TableReport {
            level: table.level,
            count: table.count,
            entries: table.entries,
            slots: table.slots,
        });
        let rebuilds = status.rebuilds.iter().map(|rebuild| RebuildReport {
            level: rebuild.level,
            done: rebuild.done,
            total: rebuild.total,
            accesses_left: rebuild.accesses_left,
        });
        Self {
            size: status.settings.size,
            memory: status.settings.memory,
            block_size: status.settings.block_size,
            levels: status.levels,
            generation: status.generation,
            accesses: status.accesses,
            tables: tables.collect(),
            rebuilds: rebuilds.collect(),
            layout: status.settings.layout,
            parity: status.settings.parity,
            stored_bytes: status.stored_bytes,
            mended_objects: status.mended_objects,
            stopped: status.stopped.map(|cause| Failure::from(cause).message),
        }
    }
}

impl Display for StatusReport {
    fn fmt(&self, f: &mut Formatter<'_>) -> fmt::Result {
        let Self { traffic, files, .. } = self;
        let [used, total] = [self.used_bytes, self.total_bytes].map(bytes);
        let [read, written] = [traffic.bytes_read, traffic.bytes_written].map(bytes);
        let log = self.log.as_deref().unwrap_or("its standard error");
        writeln!(f, "store       {}", self.store)?;
        writeln!(f, "mountpoint  {} ({})", self.mountpoint, self.mode)?;
        writeln!(f, "daemon      process {}, logging to {log}", self.pid)?;
        writeln!(f, "used        {used} of {total}; files: {files}")?;
        writeln!(
            f,
            "read        {read} in {} GETs since mounting",
            traffic.gets
        )?;
        writeln!(
            f,
            "written     {written} in {} PUTs since mounting",
            traffic.puts
        )?;
        self.pace.iter().try_for_each(|pace| pace.fmt(f))?;
        self.hierarchy
            .iter()
            .try_for_each(|hierarchy| hierarchy.fmt(f))
    }
}

impl Display for VolumeReport {
    fn fmt(&self, f: &mut Formatter<'_>) -> fmt::Result {
        let [memory, block] = [self.memory, self.block_size.into()].map(bytes);
        writeln!(
            f,
            "accesses    {}, at generation {}",
            self.accesses, self.generation
        )?;
        let parity = if self.parity { "with" } else { "without" };
        let (layout, stored) = (self.layout.name(), bytes(self.stored_bytes));
        writeln!(
            f,
            "layout      {layout}, {parity} parity; {stored} on the store"
        )?;
        writeln!(
            f,
            "levels      {}, with {memory} of memory and blocks of {block}",
            self.levels
        )?;
        for TableReport {
            level,
            count,
            entries,
            slots,
        } in &self.tables
        {
            write!(
                f,
                "table       level {level}: {entries} entries in {slots} slots"
            )?;
            match count {
                2.. => writeln!(f, " of {count} tables")?,
                _ => writeln!(f)?,
            }
        }
        for rebuild in &self.rebuilds {
            let (level, left) = (rebuild.level, rebuild.accesses_left);
            let percent = 100 * rebuild.done / rebuild.total.max(1);
            writeln!(
                f,
                "rebuild     level {level}: {percent}% done, due in {left} accesses"
            )?;
        }
        if let mended @ 1.. = self.mended_objects {
            let next = "unmount, and run `melfs fsck --repair`";
            writeln!(
                f,
                "DAMAGED     objects that parity makes up for: {mended}; {next}"
            )?;
        }
        self.stopped
            .iter()
            .try_for_each(|cause| writeln!(f, "STOPPED     {cause}"))
    }
}
