//! Carries out what a survey planned. A repair that is cut short can be run again.

use super::paths::{LOST_AND_FOUND, found_name};
use super::survey::{Fix, Survey};
use crate::error::Result;
use crate::fs::directory::Entry;
use crate::fs::error::{FsResult, Step};
use crate::fs::inode::{FileKind, Ino, Inode};
use crate::fs::pack::Pack;
use crate::fs::room::Need;
use crate::fs::space::store_page;
use crate::fs::state::State;
use crate::fs::tree::Kind;
use crate::fs::{Filesystem, ROOT};

impl Filesystem {
    pub(super) fn mend(&self, survey: Survey) -> Result<()> {
        let disk = &self.core.disk;
        for &(bad, sound) in &survey.bad_copies {
            let bytes = disk.read_uncached(&[sound]).remove(0)?;
            disk.write_after_all(vec![(bad, bytes.into())])?;
        }
        // Nothing may be allocated until the bitmap is right, so this is one step.
        self.edit(|state| state.restore_structure(&survey))?;
        for fix in &survey.fixes {
            match fix {
                Fix::Reindex(directory) => self.reindex(*directory)?,
                _ => self.step(|state| state.fix(fix, &survey))?,
            }
        }
        Ok(())
    }

    fn step<T>(&self, mut change: impl FnMut(&mut State) -> Step<T>) -> FsResult<T> {
        self.edit(|state| state.admit(Need::Nothing).and_then(|()| change(state)))
    }

    fn reindex(&self, directory: Ino) -> FsResult<()> {
        self.step(|state| state.tree.clear(Kind::Name.from(directory, 0)))?;
        let mut from = 0;
        while let Some(entry) = self.view(|state| {
            state
                .tree
                .first(Kind::Entry.from(directory, from), Entry::decode)
        })? {
            self.step(|state| state.put_entry(&entry))?;
            from = entry.key().offset + 1;
        }
        Ok(())
    }
}

impl State {
    fn restore_structure(&mut self, survey: &Survey) -> Step<()> {
        self.begin();
        self.tree.top.nodes = survey.nodes;
        for &(lowest, height) in &survey.gaps {
            self.tree.replace_lost(lowest, height)?;
        }
        for number in survey.wrong_pages() {
            store_page(
                &mut self.tree,
                number,
                survey.held.get(&number).unwrap_or(&[0; _]),
            )?;
        }
        self.space.used = survey.used();
        self.totals.promised = survey.promised;
        self.totals.inodes = survey.files.len() as u64;
        Ok(())
    }

    fn fix(&mut self, fix: &Fix, survey: &Survey) -> Step<()> {
        match *fix {
            // A malformed page of the bitmap has been replaced already.
            Fix::Discard(key)
                if key.kind() == Some(Kind::Bitmap) && survey.held.contains_key(&key.offset) =>
            {
                Ok(())
            }
            Fix::Discard(key) => self.tree.remove(key),
            Fix::Pack {
                number,
                block,
                fragments,
            } => self.save_pack(number, Pack { block, fragments }),
            Fix::Inode(ino) => self.save(&survey.mended[&ino]),
            Fix::Reindex(_) => Ok(()),
            Fix::Unname(directory, position) => self
                .entry_at(directory, position)?
                .map_or(Ok(()), |entry| self.remove_entry(&entry)),
            Fix::Links { ino, links, parent } => {
                let mut inode = self.inode(ino)?;
                (inode.attr.links, inode.parent) = (links, parent);
                self.save(&inode)
            }
            Fix::Hole(ino, index) => {
                let mut inode = self.inode(ino)?;
                self.unmap(&mut inode, index..index + 1)?;
                self.save(&inode)
            }
            Fix::Adopt(ino) => {
                let (directory, mut inode) = (self.lost_and_found()?, self.inode(ino)?);
                let name = self
                    .unused_name(directory.ino(), found_name(ino), |_| false)?
                    .0;
                self.attach(directory, name.as_bytes(), &mut inode)
            }
        }
    }

    fn lost_and_found(&mut self) -> Step<Inode> {
        let (name, existing) =
            self.unused_name(ROOT, LOST_AND_FOUND.into(), Inode::is_directory)?;
        if let Some(directory) = existing {
            return Ok(directory);
        }
        let (root, mut directory) = (
            self.inode(ROOT)?,
            Inode::of_this_user(FileKind::Directory, 0o700),
        );
        self.number(&mut directory);
        self.attach(root, name.as_bytes(), &mut directory)?;
        Ok(directory)
    }

    /// Lengthens a name until it is free, or names a file that will do.
    fn unused_name(
        &mut self,
        directory: Ino,
        mut name: String,
        will_do: fn(&Inode) -> bool,
    ) -> Step<(String, Option<Inode>)> {
        while let Some(entry) = self.find_entry(directory, name.as_bytes())? {
            let inode = self.named(&entry)?;
            if will_do(&inode) {
                return Ok((name, Some(inode)));
            }
            name.push('_');
        }
        Ok((name, None))
    }
}
