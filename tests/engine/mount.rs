//! A real paced mount makes the same requests, tick by tick, whether it is idle or busy.

use std::collections::HashMap;

use melfs::internals::store::Request;
use serde::Deserialize;

use crate::outline::{Line, first_difference, outline};
use crate::support::{Sandbox, wait_until};

const PACE: u64 = 200;
const SECONDS: u64 = 4;
const BUSY: &str = "head -c 300K /dev/urandom > file; mkdir mnt/d; cp file mnt/d/a; sync mnt/d/a
    dd if=mnt/d/a iflag=direct bs=64K status=none | cmp - file; mv mnt/d/a mnt/b; ls -lR mnt";

#[derive(Deserialize)]
struct Traced {
    time: f64,
    #[serde(flatten)]
    request: Request,
}

/// Each request of a whole mount.
fn watch(is_paced: bool, script: &str) -> Vec<Line> {
    let sandbox = Sandbox::with_volume("--size 1M --memory 256K --block-size 4K --levels 3");
    let pace = is_paced.then(|| format!("--pace {PACE}"));
    let mount = sandbox.mount(&format!("--trace trace {}", pace.unwrap_or_default()));
    sandbox.sh(script).ok();
    let mut ticks = 0;
    wait_until("the seconds pass", || {
        ticks = sandbox.status()["pace"]["ticks"].as_u64().unwrap_or(0);
        !is_paced || ticks >= 50 * SECONDS
    });
    mount.unmount();
    let text = std::fs::read_to_string(sandbox.path("trace")).unwrap();
    let parse = |line| serde_json::from_str::<Traced>(line).unwrap();
    let trace: Vec<_> = text.lines().map(parse).collect();
    // A loaded machine may make ticks late, but a backlog must not make them early.
    assert!(trace.last().unwrap().time >= (ticks as f64 - 1.0) / 50.0);
    outline(trace.iter().map(|line| &line.request), &HashMap::new())
}

fn is_root(line: &Line) -> bool {
    matches!(line, Line::Put(name, _) if name.starts_with("roots/") && name.ends_with("-a"))
}

/// All up to the last commit before the unmount's. The mounts may differ in length.
fn while_mounted(lines: &[Line]) -> &[Line] {
    let mut roots = (0..lines.len()).rev().filter(|&at| is_root(&lines[at]));
    &lines[..roots.nth(1).unwrap()]
}

#[test]
fn a_paced_mount_looks_the_same_idle_and_busy() {
    let [idle, busy] = std::thread::scope(|scope| {
        let watchers = ["true", BUSY].map(|script| scope.spawn(move || watch(true, script)));
        watchers.map(|watcher| watcher.join().unwrap())
    });
    let (idle_lines, busy_lines) = (while_mounted(&idle), while_mounted(&busy));
    assert_eq!(first_difference(idle_lines, busy_lines), None);
    let compared = idle_lines.len().min(busy_lines.len());
    assert!(compared as u64 > 50 * SECONDS);
}

#[test]
fn an_unpaced_mount_does_not() {
    let [idle, busy] = ["true", BUSY].map(|script| watch(false, script));
    assert!(first_difference(&idle, &busy).is_some());
}
