//! `kill -9` at random moments, under writes and fsyncs.

use std::fs::File;
use std::io::{self, Write};
use std::path::Path;
use std::process::Stdio;
use std::sync::mpsc::channel;
use std::time::Duration;

use rand::rngs::StdRng;
use rand::{RngExt, SeedableRng};

use crate::support::{LAYOUTS, Mount, Sandbox, program};
use crate::{SMALL, assert_intact, filled};

/// Step `n` replaces file `n % FILES`, so the newest step decides what every file must hold.
const FILES: u64 = 8;

fn content(step: u64) -> Vec<u8> {
    let mut rng = StdRng::seed_from_u64(step);
    let mut bytes = vec![0; 8 << rng.random_range(0..16)];
    rng.fill(&mut bytes[..]);
    bytes[..8].copy_from_slice(&step.to_le_bytes());
    bytes
}

/// Returns only when the step is acknowledged.
fn take_step(mount: &Path, step: u64) -> io::Result<()> {
    let mut file = File::create(mount.join("next"))?;
    file.write_all(&content(step))?;
    file.sync_all()?;
    std::fs::rename(mount.join("next"), mount.join((step % FILES).to_string()))?;
    File::open(mount)?.sync_all()
}

/// Keeps rebuilds going, with writes that nobody waits for.
fn churn(mount: &Path) -> io::Result<()> {
    loop {
        std::fs::write(mount.join("churn"), vec![7; 1 << 20])?;
        std::thread::sleep(Duration::from_millis(30));
    }
}

/// The step that the files show, after checking that they are as it left them.
fn newest_step(mount: &Path) -> u64 {
    let read = |step: u64| std::fs::read(mount.join((step % FILES).to_string())).unwrap();
    let steps = (0..FILES).map(|file| u64::from_le_bytes(read(file)[..8].try_into().unwrap()));
    let newest = steps.max().unwrap();
    for step in newest + 1 - FILES..=newest {
        assert!(
            read(step) == content(step),
            "step {step} of {newest} is wrong"
        );
    }
    newest
}

/// Kills a command after up to `most` milliseconds.
fn interrupt(sandbox: &Sandbox, arguments: &str, most: u64, rng: &mut StdRng) {
    let mut command = sandbox.command(program());
    command
        .args(arguments.split(' '))
        .stdout(Stdio::null())
        .stderr(Stdio::null());
    let mut child = command.spawn().unwrap();
    std::thread::sleep(Duration::from_millis(rng.random_range(0..most)));
    child.kill().unwrap();
    child.wait().unwrap();
}

/// Takes steps from `first` until the daemon is killed, and gives the one that was cut short.
fn work_until_killed(mount: Mount<'_>, first: u64, rng: &mut StdRng) -> u64 {
    let (path, (acknowledge, acknowledged)) = (&mount.path.clone(), channel());
    std::thread::scope(|scope| {
        scope.spawn(|| churn(path));
        let writer = scope.spawn(move || {
            let steps = (first..).take_while(|step| take_step(path, *step).is_ok());
            first + steps.inspect(|_| acknowledge.send(()).unwrap()).count() as u64
        });
        acknowledged
            .iter()
            .take(rng.random_range(0..4))
            .for_each(drop);
        std::thread::sleep(Duration::from_millis(rng.random_range(0..300)));
        let was_working = !writer.is_finished();
        mount.kill();
        assert!(was_working, "a write failed before the kill");
        writer.join().unwrap()
    })
}

fn survive(kills: u64, shape: &str) {
    let sandbox = Sandbox::with_volume(&format!("{SMALL} {shape}"));
    let (path, mut rng) = (sandbox.path("mnt"), StdRng::seed_from_u64(kills));
    let mut mount = sandbox.mount("");
    (0..FILES).for_each(|step| take_step(&path, step).unwrap());
    let mut newest = FILES - 1;
    for kill in 0..kills {
        let cut_short = work_until_killed(mount, newest + 1, &mut rng);
        match kill % 4 {
            0 => _ = sandbox.melfs("fsck store").ok(),
            1 => interrupt(&sandbox, "mount --foreground store mnt", 100, &mut rng),
            2 if kill % 8 == 2 => sandbox.forget_state(),
            _ => {}
        }
        mount = sandbox.mount("");
        newest = newest_step(&path);
        assert!(
            (cut_short - 1..=cut_short).contains(&newest),
            "kill {kill}: {newest} of {cut_short}"
        );
    }

    sandbox.sh("rm -r mnt/*").ok();
    mount.unmount();
    sandbox.melfs("fsck store").ok();
    println!("{shape}: {kills} kills, {newest} steps");
}

#[test]
fn twenty_kills_lose_nothing_that_was_acknowledged() {
    survive(20, "--layout tiered");
}

#[test]
fn kills_of_a_rolling_volume_lose_nothing_with_any_number_of_levels() {
    for levels in [2, 3, 5] {
        survive(8, &format!("--layout rolling --levels {levels}"));
    }
}

#[test]
#[ignore = "a soak of some minutes"]
fn five_hundred_kills_lose_nothing_that_was_acknowledged() {
    std::thread::scope(|scope| {
        for layout in LAYOUTS {
            scope.spawn(move || survive(500, &format!("--layout {layout}")));
        }
    });
}

#[test]
fn a_killed_resize_loses_nothing() {
    let (sandbox, mut rng) = (filled(), StdRng::seed_from_u64(1));
    for (size, layout) in (33..39).zip(LAYOUTS.iter().cycle()) {
        interrupt(
            &sandbox,
            &format!("resize store --size {size}M --layout {layout}"),
            150,
            &mut rng,
        );
        assert_intact(&sandbox, "");
    }
    sandbox.melfs("fsck store").ok();
}
