//! The problems that a survey finds, and the fixes for them.

use std::collections::{BTreeMap, BTreeSet};

use crate::fs::records::{Ino, Inode, Pack, RecordKey};

/// One step of a repair. Earlier variants are carried out before later ones.
#[derive(PartialEq, Eq, PartialOrd, Ord)]
pub enum Fix {
    /// Remove a record, and nothing else.
    Discard(RecordKey),
    /// Store the record of the pack with this number.
    Pack(u64, Pack),
    /// Store an inode as `Diagnosis::mended_inode` has it.
    Inode(Ino),
    /// Build a directory's records by name anew.
    Reindex(Ino),
    /// Remove the entry at a position of a directory.
    Unname(Ino, u64),
    Links {
        ino: Ino,
        links: u32,
        parent: Ino,
    },
    /// Make one index of a file a hole.
    Hole(Ino, u64),
    /// Give a file a name in `/lost+found`.
    Adopt(Ino),
}

#[derive(Default)]
pub struct Diagnosis {
    /// How often each problem was met. The text is for the user alone.
    problems: BTreeMap<&'static str, u64>,
    /// The files that have lost data or metadata.
    affected: BTreeSet<Ino>,
    fixes: BTreeSet<Fix>,
    mended: BTreeMap<Ino, Inode>,
}

impl Diagnosis {
    pub fn note(&mut self, problem: &'static str) {
        *self.problems.entry(problem).or_default() += 1;
    }

    /// Notes a problem together with its fixes.
    pub fn plan(&mut self, problem: &'static str, fixes: impl IntoIterator<Item = Fix>) {
        self.note(problem);
        self.fixes.extend(fixes);
    }

    /// The same, for a problem that has cost a file something.
    pub fn plan_for(
        &mut self,
        ino: Ino,
        problem: &'static str,
        fixes: impl IntoIterator<Item = Fix>,
    ) {
        self.affected.insert(ino);
        self.plan(problem, fixes);
    }

    /// Notes that an inode is lost or wrong, and should be this one.
    pub fn replace_inode(&mut self, inode: Inode) {
        let ino = inode.ino();
        self.mended.insert(ino, inode);
        self.plan_for(
            ino,
            "inodes that are lost or have lost data",
            [Fix::Inode(ino)],
        );
    }

    /// One line for each kind of problem.
    pub fn problems(&self) -> impl Iterator<Item = String> {
        self.problems
            .iter()
            .map(|(problem, count)| format!("{problem}: {count}"))
    }

    pub fn affected(&self) -> &BTreeSet<Ino> {
        &self.affected
    }

    pub fn fixes(&self) -> impl Iterator<Item = &Fix> {
        self.fixes.iter()
    }

    /// The inode for a `Fix::Inode`.
    pub fn mended_inode(&self, ino: Ino) -> &Inode {
        &self.mended[&ino]
    }
}
