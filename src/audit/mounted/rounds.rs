//! What the user does in each round, and for how long the store watches.

use std::fs::File;
use std::os::unix::fs::FileExt;
use std::path::Path;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::thread::sleep;
use std::time::{Duration, Instant};

use nix::fcntl::{PosixFadviseAdvice, posix_fadvise};

use super::distinguisher::{EXAMPLES, Sighted, best_tally};
use super::error::{Audited, MountAuditError};
use super::features::features;
use super::games::{Deed, FILES, MountMode, Question};
use super::report::MountScore;
use super::scratch::{ScratchMount, ScratchVolume};

const BLOCK: usize = 16 << 10;
/// Little enough that every level is rebuilt during the games.
const MEMORY: &str = "32M";
/// The file that is streamed, round and round. It is too long for the filesystem's cache.
const STREAM: usize = 32 << 20;
const PIECE: usize = 128 << 10;
/// Files that were made one after another are read ahead together, so empty ones keep them apart.
const SPACERS: usize = 40;
const WINDOW: Duration = Duration::from_secs(1);
const PATIENCE: Duration = Duration::from_secs(120);

/// An audit on scratch mounts.
pub struct MountAudit<'a> {
    /// The `melfs` program.
    pub program: &'a Path,
    /// Guesses in each game.
    pub rounds: u32,
    /// Further flags for `melfs init`.
    pub shape: &'a [&'a str],
    /// Once this is set, the audit cleans up and fails.
    pub is_interrupted: &'a AtomicBool,
    /// Gets the rounds that are done, and their number in all.
    pub progress: &'a (dyn Fn(u64, u64) + Sync),
}

/// The rounds on one mount.
struct Watcher<'a> {
    mount: ScratchMount<'a>,
    mode: MountMode,
    is_interrupted: &'a AtomicBool,
    count_round: &'a dyn Fn(),
}

impl MountAudit<'_> {
    /// The first two games share their rounds.
    pub(super) fn play(&self, mode: MountMode, count_round: &dyn Fn()) -> Audited<Vec<MountScore>> {
        let rounds = 0..EXAMPLES + self.rounds as usize;
        let deeds: Vec<_> = rounds.clone().map(|_| Deed::random(FILES)).collect();
        let size = 2 * STREAM + deeds.iter().map(|d| d.bytes() + 4 * BLOCK).sum::<usize>() / 8 * 9;
        let size = format!("{}M", size >> 20);
        let shape = [&["--size", &size, "--memory", MEMORY], self.shape].concat();
        let volume = ScratchVolume::new(self.program, &shape)?;
        prepare(&volume.mount(&[])?, &deeds)?;
        let mut watcher = Watcher {
            mount: volume.mount(mode.flags())?,
            mode,
            is_interrupted: self.is_interrupted,
            count_round,
        };
        watcher.await_rest()?;
        let files = deeds.iter().enumerate();
        let files = files.map(|(round, &deed)| watcher.use_file(round, deed));
        let files = files.collect::<Audited<Vec<_>>>()?;
        let mut offset = 0;
        let streams = rounds.map(|_| watcher.idle_or_stream(Deed::random(1), &mut offset));
        let streams = streams.collect::<Audited<Vec<_>>>()?;
        drop(watcher);
        let score = |question, seen| MountScore::new(question, mode, best_tally(question, seen));
        Ok(vec![
            score(Question::WhichFile, &files),
            score(Question::ReadOrWrite, &files),
            score(Question::IdleOrStreaming, &streams),
        ])
    }
}

fn noise(bytes: usize) -> Vec<u8> {
    rand::random::<[u8; 1024]>().repeat(bytes.div_ceil(1024))[..bytes].into()
}

/// Every round that reads gets a file of its own, so that no cache has it.
fn prepare(mount: &ScratchMount<'_>, deeds: &[Deed]) -> Audited<()> {
    std::fs::write(mount.path("stream"), noise(STREAM))?;
    for (round, deed) in deeds.iter().enumerate() {
        std::fs::create_dir(mount.path(&round.to_string()))?;
        for spacer in 0..SPACERS {
            File::create(mount.path(&format!("{round}/empty-{spacer}")))?;
        }
        if !deed.is_second_kind {
            std::fs::write(mount.path(&format!("{round}/file")), noise(deed.bytes()))?;
            // Small files share blocks, so the rest of this one's is filled.
            for filler in 0..BLOCK / deed.bytes() {
                std::fs::write(
                    mount.path(&format!("{round}/{filler}")),
                    noise(deed.bytes()),
                )?;
            }
        }
    }
    Ok(())
}

impl Watcher<'_> {
    fn use_file(&mut self, round: usize, deed: Deed) -> Audited<Sighted> {
        let (path, content) = (
            self.mount.path(&format!("{round}/file")),
            noise(deed.bytes()),
        );
        self.watch(deed, WINDOW, |_| match deed.is_second_kind {
            true => std::fs::write(path, &content),
            false => std::fs::read(path).map(drop),
        })
    }

    fn idle_or_stream(&mut self, deed: Deed, offset: &mut usize) -> Audited<Sighted> {
        let (file, mut piece) = (File::open(self.mount.path("stream"))?, vec![0; PIECE]);
        // Where streaming is not hidden, a glimpse shows it.
        let window = if self.mode == MountMode::Fixed {
            WINDOW
        } else {
            WINDOW / 5
        };
        self.watch(deed, window, |end| {
            while deed.is_second_kind && Instant::now() < end {
                if *offset == 0 {
                    posix_fadvise(&file, 0, 0, PosixFadviseAdvice::POSIX_FADV_DONTNEED)?;
                }
                file.read_exact_at(&mut piece, *offset as u64)?;
                *offset = (*offset + PIECE) % STREAM;
            }
            Ok(())
        })
    }

    /// Watches for `window`, and to the end of a burst. `act` is told the window's end.
    fn watch(
        &mut self,
        deed: Deed,
        window: Duration,
        act: impl FnOnce(Instant) -> std::io::Result<()>,
    ) -> Audited<Sighted> {
        let before = self.mount.status()?.accesses;
        self.mount.take_trace()?;
        let end = Instant::now() + window;
        act(end)?;
        sleep(end.saturating_duration_since(Instant::now()));
        let mut accesses = self.await_rest()? - before;
        let mut trace = self.mount.take_trace()?;
        if self.mode == MountMode::Fixed {
            // The store cannot see when the work was over, so the round's length must not show it.
            let end = trace.first().map_or(0.0, |line| line.time) + window.as_secs_f64();
            trace.retain(|line| line.time < end);
            accesses = 0;
        }
        let features = features(&trace, accesses);
        (self.count_round)();
        Ok(Sighted { deed, features })
    }

    /// Returns the number of accesses so far.
    fn await_rest(&self) -> Audited<u64> {
        let start = Instant::now();
        while !self.is_interrupted.load(Relaxed) {
            match self.mount.status() {
                Ok(status) if status.is_at_rest() => return Ok(status.accesses),
                Ok(_) if start.elapsed() > PATIENCE => return Err(MountAuditError::Restless),
                Err(error) if !self.is_interrupted.load(Relaxed) => return Err(error),
                _ => sleep(Duration::from_millis(100)),
            }
        }
        Err(MountAuditError::Interrupted)
    }
}
