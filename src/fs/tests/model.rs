//! Random operations against the reference tree, across commits, reopenings and crashes.

use rand::RngExt;
use rand::seq::IteratorRandom;

use super::reference::{ModelFile, Reference};
use super::support::*;

struct ModelRun {
    random: StdRng,
    block_size: usize,
    fs: Filesystem,
    expected: Reference,
    /// Files that are kept open, whatever becomes of their names.
    held: Vec<Ino>,
}

impl ModelRun {
    fn new(seed: u64, device: &Arc<TestDevice>) -> Self {
        let fs = open(device);
        let (block_size, expected) = (fs.usage().block_size as usize, Reference::of(&fs));
        Self {
            random: StdRng::seed_from_u64(seed),
            block_size,
            fs,
            expected,
            held: Vec::new(),
        }
    }

    fn pick(&mut self, kind: FileKind) -> Option<Ino> {
        let files = self.expected.0.iter().filter(|(_, file)| file.kind == kind);
        files.map(|(&ino, _)| ino).choose(&mut self.random)
    }

    /// A name that exists about as often as not. Long ones make the tree deep.
    fn name(&mut self) -> (Ino, Vec<u8>) {
        let directory = self.pick(FileKind::Directory).unwrap();
        let existing = self.expected.0[&directory]
            .entries
            .keys()
            .choose(&mut self.random)
            .cloned();
        let length = [1, 12, 255][self.random.random_range(0..3)];
        let invented = (0..length)
            .map(|_| self.random.random_range(b'0'..=0xff))
            .collect();
        (
            directory,
            existing
                .filter(|_| self.random.random_bool(0.4))
                .unwrap_or(invented),
        )
    }

    /// An offset or a length: small, large, or next to the edge of a block.
    fn amount(&mut self) -> usize {
        match self.random.random_range(0..4) {
            0 => self.random.random_range(0..200),
            1 => self.random.random_range(0..self.block_size),
            2 => (self.random.random_range(0..6) * self.block_size
                + self.random.random_range(0..3))
            .saturating_sub(1),
            _ => self.random.random_range(0..9 * self.block_size),
        }
    }

    fn bytes(&mut self, length: usize) -> Vec<u8> {
        noise(self.random.random(), length)
    }

    fn step(&mut self) {
        match (self.random.random_range(0..20), self.pick(FileKind::File)) {
            (0..=5, Some(ino)) => self.write(ino),
            (6, Some(ino)) => self.truncate(ino),
            (7 | 8, Some(ino)) => self.allocate(ino),
            (9, Some(ino)) => self.read(ino),
            (10, Some(ino)) => self.link(ino),
            (11, Some(ino)) => self.decorate(ino),
            (12 | 13, _) => self.rename(),
            (14 | 15, _) => self.remove(),
            _ => self.create(),
        }
        if self.held.len() > 5 {
            self.fs.forget(self.held.remove(0), 1).unwrap();
        }
    }

    fn create(&mut self) {
        use FileKind::*;
        let kind =
            [File, File, File, File, Directory, Symlink, Fifo][self.random.random_range(0..7)];
        let length = if kind == Symlink {
            self.random.random_range(1..4096)
        } else {
            0
        };
        let ((directory, name), target) = (self.name(), self.bytes(length));
        let made = self.fs.create(
            directory,
            Some(&name),
            NewInode {
                target: &target,
                ..new(kind)
            },
        );
        if self.expected.find((directory, &name)).is_some() {
            return assert_eq!(errno(made), Some(Errno::EEXIST));
        }
        let ino = made.unwrap().ino;
        assert!(
            self.expected
                .0
                .insert(ino, ModelFile::new(kind, 0o644, target).into())
                .is_none()
        );
        self.expected.set((directory, &name), Some(ino));
        self.held.push(ino);
    }

    fn link(&mut self, ino: Ino) {
        let (directory, name) = self.name();
        let linked = errno(self.fs.link(ino, directory, &name));
        assert_eq!(
            linked,
            self.expected
                .find((directory, &name))
                .map(|_| Errno::EEXIST)
        );
        if linked.is_none() {
            self.expected.set((directory, &name), Some(ino));
            self.held.push(ino);
        }
    }

    fn remove(&mut self) {
        let ((directory, name), as_directory) = (self.name(), self.random.random_bool(0.3));
        let removed = if as_directory {
            self.fs.rmdir(directory, &name)
        } else {
            self.fs.unlink(directory, &name)
        };
        assert_eq!(
            errno(removed),
            self.expected.remove((directory, &name), as_directory).err()
        );
    }

    fn rename(&mut self) {
        let (from, to) = (self.name(), self.name());
        let (from, to) = ((from.0, &from.1[..]), (to.0, &to.1[..]));
        let how =
            [Rename::Replace, Rename::NoReplace, Rename::Exchange][self.random.random_range(0..3)];
        assert_eq!(
            errno(self.fs.rename(from, to, how)),
            self.expected.rename(from, to, how).err()
        );
    }

    fn write(&mut self, ino: Ino) {
        let append = self.random.random_bool(0.4);
        let offset = if append {
            self.expected.0[&ino].data.len()
        } else {
            self.amount()
        };
        let length = self.amount().max(1);
        let bytes = self.bytes(length);
        assert_eq!(self.fs.write(ino, offset as u64, &bytes), Ok(length));
        let data = &mut self.expected.file(ino).data;
        data.resize(data.len().max(offset + length), 0);
        data[offset..][..length].copy_from_slice(&bytes);
    }

    fn read(&mut self, ino: Ino) {
        let (offset, length) = (self.amount(), self.amount());
        let data = &self.expected.0[&ino].data;
        let expected = &data[offset.min(data.len())..(offset + length).min(data.len())];
        assert!(self.fs.read(ino, offset as u64, length).unwrap() == expected);
        let next_data = self
            .fs
            .seek(ino, offset as u64, Seek::Data)
            .map_or(data.len(), |found| found as usize);
        assert!(
            data[offset.min(data.len())..next_data]
                .iter()
                .all(|&byte| byte == 0)
        );
    }

    fn truncate(&mut self, ino: Ino) {
        let size = self.amount();
        assert_eq!(
            resize(&self.fs, ino, size as u64).unwrap().size,
            size as u64
        );
        self.expected.file(ino).data.resize(size, 0);
    }

    fn allocate(&mut self, ino: Ino) {
        let (offset, length) = (self.amount(), self.amount().max(1));
        let promising = Allocate {
            zero: self.random.random(),
            promise: true,
            extend: self.random.random(),
        };
        let how = if self.random.random() {
            PUNCH
        } else {
            promising
        };
        self.fs
            .allocate(ino, offset as u64, length as u64, how)
            .unwrap();
        let data = &mut self.expected.file(ino).data;
        if how.extend {
            data.resize(data.len().max(offset + length), 0);
        }
        if how.zero {
            data.iter_mut()
                .skip(offset)
                .take(length)
                .for_each(|byte| *byte = 0);
        }
    }

    /// Changes the mode, or an extended attribute.
    fn decorate(&mut self, ino: Ino) {
        let name = format!("user.{}", self.random.random_range(0..3)).into_bytes();
        let (choice, length) = (
            self.random.random_range(0..4),
            self.random.random_range(0..0o7777),
        );
        let (value, file) = (self.bytes(length), self.expected.file(ino));
        if choice == 0 {
            file.permissions = length as u32;
            let changes = AttributeChanges {
                permissions: Some(file.permissions),
                ..AttributeChanges::default()
            };
            self.fs.set_attributes(ino, changes).unwrap();
        } else if choice == 1 {
            assert_eq!(
                self.fs.remove_xattr(ino, &name).is_ok(),
                file.xattrs.remove(&name).is_some()
            );
        } else {
            self.fs
                .set_xattr(ino, &name, &value, SetXattr::default())
                .unwrap();
            file.xattrs.insert(name, value);
        }
    }
}

fn remove_all(fs: &Filesystem, directory: Ino) {
    for entry in listing(fs, directory) {
        if entry.attributes.kind == FileKind::Directory {
            remove_all(fs, entry.attributes.ino);
            fs.rmdir(directory, &entry.name).unwrap();
        } else {
            fs.unlink(directory, &entry.name).unwrap();
        }
    }
}

#[test]
fn it_matches_the_reference_across_commits_and_reopenings() {
    for (seed, block_size, steps) in [
        (1, 4 * KIB, 9000),
        (2, 4 * KIB, 3000),
        (3, 16 * KIB, 3000),
        (4, MIB, 150),
    ] {
        let device = TestDevice::new(block_size, 20_000);
        let mut run = ModelRun::new(seed, &device);
        for step in 1..=steps {
            run.step();
            if run.random.random_ratio(1, 20 * (seed * seed) as u32) {
                run.fs.sync().unwrap();
            }
            if step % (steps / 6) == 0 {
                run.fs = reopen(&device, run.fs);
                run.held.clear();
                assert!(
                    Reference::of(&run.fs) == run.expected,
                    "seed {seed}, step {step}"
                );
            }
        }
        remove_all(&run.fs, ROOT);
        let usage = reopen(&device, run.fs).usage();
        assert!(
            usage.files == 1 && usage.used_bytes <= 8 * usage.block_size,
            "{usage:?}"
        );
    }
}

#[test]
fn a_crash_after_any_write_leaves_a_state_that_once_existed() {
    for seed in 10..13 {
        let device = TestDevice::new(4 * KIB, 4000);
        device.inner().history = Some(Vec::new());
        let mut run = ModelRun::new(seed, &device);
        // Each sync, as the writes before it and the state that it promised.
        let (mut states, mut promises) = (vec![run.expected.clone()], vec![(0, 0)]);
        for _ in 0..250 {
            run.step();
            states.push(run.expected.clone());
            if run.random.random_ratio(1, 12) {
                run.fs.sync().unwrap();
                promises.push((
                    device.inner().history.as_ref().unwrap().len(),
                    states.len() - 1,
                ));
            }
        }
        drop(run);
        let (history, survivor) = (
            device.inner().history.take().unwrap(),
            TestDevice::new(4 * KIB, 4000),
        );
        for (before, (block, bytes)) in history.into_iter().enumerate() {
            survivor.inner().stored.insert(block, bytes);
            assert_clean(&survivor);
            let found = Reference::of(&open(&survivor.copy()));
            let oldest = promises
                .iter()
                .rfind(|(writes, _)| *writes <= before + 1)
                .unwrap()
                .1;
            assert!(
                states[oldest..].contains(&found),
                "seed {seed}, write {before}"
            );
        }
    }
}

#[test]
fn threads_that_share_a_small_volume_read_back_what_they_wrote() {
    let (device, fs) = fresh(4 * KIB, 2500);
    let work = |thread: u64| {
        let mut expected = noise(thread, MIB);
        let ino = put(&fs, ROOT, &thread.to_string(), &expected);
        let mut random = StdRng::seed_from_u64(thread);
        for round in 0..600 {
            let (offset, length) = (
                random.random_range(0..MIB - 50_000),
                random.random_range(1..50_000),
            );
            expected[offset..][..length].copy_from_slice(&noise(round, length));
            assert_eq!(
                fs.write(ino, offset as u64, &expected[offset..][..length]),
                Ok(length)
            );
            if round % 40 == thread {
                fs.sync().unwrap();
                assert!(content(&fs, ino).unwrap() == expected);
            }
        }
    };
    std::thread::scope(|scope| (0..8).for_each(|thread| drop(scope.spawn(move || work(thread)))));
    reopen(&device, fs);
}
