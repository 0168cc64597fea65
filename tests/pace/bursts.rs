//! Small work of any kind makes one and the same burst, and rest makes nothing.

use std::fs::File;
use std::io::Write;
use std::time::Duration;

use melfs::internals::store::Request;

use crate::support::{Sandbox, wait_until};

const SMALL: usize = 3000;
const LARGE: usize = 2_000_000;

#[derive(Clone, Copy, Debug)]
enum Work {
    Read(usize),
    Write(usize),
    WriteAndSync(usize),
}

/// What one piece of work showed the store. Only random places are left out.
#[derive(Debug, PartialEq)]
struct Seen {
    accesses: u64,
    commits: u64,
    bursts: u64,
    puts: Vec<u64>,
}

fn content(bytes: usize) -> Vec<u8> {
    (0..bytes).map(|at| (at % 251) as u8).collect()
}

/// A volume with a file of each size.
fn original(shape: &str) -> Sandbox {
    let sandbox = Sandbox::with_volume(&format!("--size 32M --memory 16M {shape}"));
    let mount = sandbox.mount("");
    for bytes in [SMALL, LARGE] {
        std::fs::write(mount.join(bytes.to_string()), content(bytes)).unwrap();
    }
    mount.unmount();
    sandbox
}

fn await_rest(sandbox: &Sandbox) -> serde_json::Value {
    wait_until("the burst ends", || {
        std::thread::sleep(Duration::from_millis(100));
        sandbox.status()["pace"]["epoch"].is_null()
    });
    sandbox.status()
}

fn trace(sandbox: &Sandbox) -> Vec<Request> {
    let text = std::fs::read_to_string(sandbox.path("trace")).unwrap();
    let parse = |line| serde_json::from_str(line).unwrap();
    text.lines().map(parse).collect()
}

/// Does the work on a copy of the volume, and checks after the unmount that it was kept.
fn watch(original: &Sandbox, options: &str, work: Work) -> Seen {
    let sandbox = Sandbox::new();
    let store = original.path("store");
    sandbox.sh(&format!("cp -a '{}' .", store.display())).ok();
    let mount = sandbox.mount(&format!("--trace trace {options}"));
    let (Work::Read(bytes) | Work::Write(bytes) | Work::WriteAndSync(bytes)) = work;
    let (mut path, content) = (mount.join(bytes.to_string()), content(bytes));
    let (before, earlier) = (await_rest(&sandbox), trace(&sandbox).len());
    if let Work::Read(_) = work {
        assert!(std::fs::read(&path).unwrap() == content);
    } else {
        path.set_extension("new");
        let mut file = File::create(&path).unwrap();
        file.write_all(&content).unwrap();
        if let Work::WriteAndSync(_) = work {
            file.sync_all().unwrap();
        }
    }
    let after = await_rest(&sandbox);
    let more = |field| {
        let [before, after] = [&before, &after].map(|s| s.pointer(field).and_then(|n| n.as_u64()));
        after.unwrap_or(0) - before.unwrap_or(0)
    };
    let puts = trace(&sandbox).into_iter().skip(earlier);
    let puts = puts.filter_map(|request| match request {
        Request::Put { size, .. } => Some(size),
        _ => None,
    });
    let seen = Seen {
        accesses: more("/accesses"),
        commits: more("/generation"),
        bursts: more("/pace/bursts"),
        puts: puts.collect(),
    };
    // Under a pace nothing is unmounted, since the burst must have committed the work.
    match options {
        "" => mount.unmount(),
        _ => mount.kill(),
    }
    let mount = sandbox.mount("");
    assert!(std::fs::read(&path).unwrap() == content);
    mount.unmount();
    seen
}

#[test]
fn reading_or_writing_3_kb_or_2_mb_makes_the_same_accesses_and_commits() {
    for layout in ["tiered", "rolling"] {
        let original = original(&format!("--layout {layout}"));
        let first = watch(&original, "--pace auto", Work::Read(SMALL));
        assert_eq!((first.accesses, first.bursts), (512, 1));
        assert!(first.commits >= 4);
        for work in [
            Work::Read(LARGE),
            Work::Write(SMALL),
            Work::Write(LARGE),
            Work::WriteAndSync(SMALL),
        ] {
            assert_eq!(watch(&original, "--pace auto", work), first, "{work:?}");
        }
    }
}

#[test]
fn unpaced_or_beyond_the_cover_the_size_shows() {
    let original = original("");
    for options in ["", "--pace auto --cover 64K"] {
        let [small, large] = [SMALL, LARGE].map(|size| watch(&original, options, Work::Read(size)));
        assert!(small.accesses < large.accesses, "{options}");
    }
}

#[test]
fn at_rest_nothing_is_sent() {
    let sandbox = original("");
    let mount = sandbox.mount("--pace auto --trace trace");
    sandbox.sh("cat mnt/3000 >mnt/copy").ok();
    let (status, requests) = (await_rest(&sandbox), trace(&sandbox).len());
    // Longer than any timer of the filesystem.
    sandbox.sh("sleep 5; sync mnt/copy; df mnt").ok();
    assert_eq!(trace(&sandbox).len(), requests);
    assert_eq!(sandbox.status()["pace"], status["pace"]);
    assert!(status["pace"]["dummy_share"].as_f64().unwrap() > 0.8);
    mount.unmount();
}

#[test]
fn a_long_write_takes_further_epochs_and_is_kept() {
    let sandbox = original("");
    let mount = sandbox.mount("--pace auto");
    sandbox
        .sh("head -c 16M /dev/urandom >file; cp file mnt")
        .ok();
    assert!(sandbox.status()["pace"]["epoch"].as_u64() > Some(1));
    mount.unmount();
    let mount = sandbox.mount("");
    sandbox.sh("cmp file mnt/file").ok();
    mount.unmount();
}
