//! The reference tree: what a filesystem should hold, in plain maps.

use std::collections::BTreeMap;
use std::rc::Rc;

use super::support::*;

#[derive(Clone, PartialEq)]
pub struct ModelFile {
    pub kind: FileKind,
    pub permissions: u32,
    /// The content, or a symbolic link's target.
    pub data: Vec<u8>,
    pub entries: BTreeMap<Vec<u8>, Ino>,
    pub xattrs: BTreeMap<Vec<u8>, Vec<u8>>,
}

impl ModelFile {
    pub fn new(kind: FileKind, permissions: u32, data: Vec<u8>) -> Self {
        Self {
            kind,
            permissions,
            data,
            entries: BTreeMap::new(),
            xattrs: BTreeMap::new(),
        }
    }
}

/// The files that have a name. Clones share what they have in common.
#[derive(Clone, PartialEq)]
pub struct Reference(pub BTreeMap<Ino, Rc<ModelFile>>);

type ModelName<'a> = (Ino, &'a [u8]);

impl Reference {
    /// Reads a whole filesystem, and checks its counts of links on the way.
    pub fn of(fs: &Filesystem) -> Self {
        let (mut files, mut waiting) = (BTreeMap::new(), vec![(ROOT, ROOT)]);
        while let Some((ino, parent)) = waiting.pop() {
            let attributes = fs.attributes(ino).unwrap();
            let mut file = ModelFile::new(attributes.kind, attributes.permissions, Vec::new());
            match file.kind {
                FileKind::File => file.data = content(fs, ino).unwrap(),
                FileKind::Symlink => file.data = fs.read_link(ino).unwrap(),
                FileKind::Directory => {
                    assert_eq!(page(fs, ino, 1, 1)[0].attributes.ino, parent);
                    file.entries = listing(fs, ino)
                        .into_iter()
                        .map(|entry| (entry.name, entry.attributes.ino))
                        .collect();
                    waiting.extend(file.entries.values().map(|&child| (child, ino)));
                }
                _ => {}
            }
            for name in fs.xattr_names(ino).unwrap() {
                file.xattrs
                    .insert(name.clone(), fs.xattr(ino, &name).unwrap());
            }
            files.insert(ino, Rc::new(file));
        }
        let reference = Self(files);
        for (&ino, links) in reference.links().iter() {
            assert_eq!(fs.attributes(ino).unwrap().links, *links);
        }
        reference
    }

    fn links(&self) -> BTreeMap<Ino, u32> {
        let mut links = BTreeMap::from([(ROOT, 2)]);
        for (&directory, file) in &self.0 {
            for &child in file.entries.values() {
                let subdirectory = u32::from(self.is_directory(child));
                *links.entry(child).or_default() += 1 + subdirectory;
                *links.entry(directory).or_default() += subdirectory;
            }
        }
        links
    }

    pub fn file(&mut self, ino: Ino) -> &mut ModelFile {
        Rc::make_mut(self.0.get_mut(&ino).unwrap())
    }

    pub fn is_directory(&self, ino: Ino) -> bool {
        self.0[&ino].kind == FileKind::Directory
    }

    pub fn find(&self, (directory, name): ModelName) -> Option<Ino> {
        self.0[&directory].entries.get(name).copied()
    }

    /// Points a name at a file, or removes it.
    pub fn set(&mut self, (directory, name): ModelName, ino: Option<Ino>) {
        let entries = &mut self.file(directory).entries;
        match ino {
            Some(ino) => entries.insert(name.to_vec(), ino),
            None => entries.remove(name),
        };
    }

    fn drop_if_nameless(&mut self, ino: Ino) {
        if !self
            .0
            .values()
            .any(|file| file.entries.values().any(|&child| child == ino))
        {
            self.0.remove(&ino);
        }
    }

    fn holds(&self, ancestor: Ino, ino: Ino) -> bool {
        ancestor == ino
            || self.0[&ancestor]
                .entries
                .values()
                .any(|&child| self.holds(child, ino))
    }

    fn removable(&self, ino: Ino, as_directory: bool) -> Result<(), Errno> {
        match (self.is_directory(ino), as_directory) {
            (true, false) => Err(Errno::EISDIR),
            (false, true) => Err(Errno::ENOTDIR),
            _ if !self.0[&ino].entries.is_empty() => Err(Errno::ENOTEMPTY),
            _ => Ok(()),
        }
    }

    pub fn remove(&mut self, name: ModelName, as_directory: bool) -> Result<(), Errno> {
        let ino = self.find(name).ok_or(Errno::ENOENT)?;
        self.removable(ino, as_directory)?;
        self.set(name, None);
        self.drop_if_nameless(ino);
        Ok(())
    }

    pub fn rename(&mut self, from: ModelName, to: ModelName, how: Rename) -> Result<(), Errno> {
        let (source, target) = (self.find(from).ok_or(Errno::ENOENT)?, self.find(to));
        match (how, target) {
            (Rename::NoReplace, Some(_)) => return Err(Errno::EEXIST),
            (Rename::Exchange, None) => return Err(Errno::ENOENT),
            _ if target == Some(source) => return Ok(()),
            _ if self.holds(source, to.0) => return Err(Errno::EINVAL),
            (Rename::Exchange, Some(target)) if self.holds(target, from.0) => {
                return Err(Errno::EINVAL);
            }
            (Rename::Replace, Some(target)) => self.removable(target, self.is_directory(source))?,
            _ => {}
        }
        self.set(from, target.filter(|_| how == Rename::Exchange));
        self.set(to, Some(source));
        target
            .into_iter()
            .for_each(|target| self.drop_if_nameless(target));
        Ok(())
    }
}
