//! One pass over the tree, which notes what the records say and what they add up to.

use std::collections::BTreeSet;

use super::block_tally::BlockTally;
use super::diagnosis::{Diagnosis, Fix};
use super::inode_audit::InodeAudit;
use super::name_tally::NameTally;
use super::walk::{WalkEvent, walk};
use crate::fs::disk::DeviceLink;
use crate::fs::error::{FsError, FsResult};
use crate::fs::records::{
    FileExtent, FileKind, FsBlock, FsGeometry, Ino, NameEntry, NodePointer, Pack, PageBits,
    RecordKey, RecordKind, SUPERBLOCK_COPIES, Superblock,
};

/// What a survey found.
pub struct TreeSurvey {
    pub superblock: Superblock,
    pub nodes: NodeTally,
    pub blocks: BlockTally,
    pub names: NameTally,
    pub diagnosis: Diagnosis,
}

/// The nodes that were met.
#[derive(Default)]
pub struct NodeTally {
    /// How many can be read.
    pub count: u64,
    /// Blocks to overwrite, each with its sound twin.
    pub bad_copies: Vec<(FsBlock, FsBlock)>,
    /// The lowest key and the height of each node that has lost both copies.
    pub gaps: Vec<(RecordKey, u8)>,
}

impl TreeSurvey {
    /// With `salt_is_new`, no directory's index can match its entries, and that is no loss.
    pub fn take(
        link: &DeviceLink,
        superblock: Superblock,
        salt_is_new: bool,
        lost: &BTreeSet<FsBlock>,
    ) -> FsResult<Self> {
        let (nodes, blocks, names, diagnosis) = Default::default();
        let mut surveyor = Surveyor {
            survey: Self {
                superblock,
                nodes,
                blocks,
                names,
                diagnosis,
            },
            geometry: FsGeometry {
                blocks: superblock.blocks,
                ..link.geometry()
            },
            salt_is_new,
            lost,
            current: None,
        };
        walk(link, &superblock, &mut |event| surveyor.meet(event))?;
        surveyor.finish_inode();
        let mut survey = surveyor.survey;
        survey.reconcile();
        Ok(survey)
    }

    fn reconcile(&mut self) {
        let Self {
            superblock,
            nodes,
            blocks,
            names,
            diagnosis,
        } = self;
        SUPERBLOCK_COPIES
            .into_iter()
            .for_each(|block| blocks.hold(block));
        blocks.reconcile(diagnosis);
        names.reconcile(diagnosis);
        let Superblock {
            used, top, totals, ..
        } = *superblock;
        let counted = [
            blocks.used(),
            nodes.count,
            blocks.promised(),
            names.inode_count(),
        ];
        if counted != [used, top.nodes, totals.promised, totals.inodes] {
            diagnosis.note("superblocks whose totals are wrong");
        }
    }
}

/// Hands what a walk meets to the tally that it concerns.
struct Surveyor<'a> {
    survey: TreeSurvey,
    geometry: FsGeometry,
    salt_is_new: bool,
    lost: &'a BTreeSet<FsBlock>,
    /// The inode whose records are being met.
    current: Option<InodeAudit>,
}

impl Surveyor<'_> {
    fn meet(&mut self, event: WalkEvent) {
        let TreeSurvey {
            nodes,
            blocks,
            diagnosis,
            ..
        } = &mut self.survey;
        match event {
            WalkEvent::Node {
                pointer: NodePointer([first, second]),
                bad,
            } => {
                nodes.count += 1;
                blocks.hold(first);
                blocks.hold(second);
                if let Some(bad) = bad {
                    diagnosis.note("blocks of metadata that have lost one of their two copies");
                    nodes
                        .bad_copies
                        .push((bad, if bad == first { second } else { first }));
                }
            }
            WalkEvent::Gap { lowest, height, .. } => {
                diagnosis.note("blocks of metadata that have lost both copies");
                nodes.gaps.push((lowest, height));
            }
            WalkEvent::Record(key, value) => {
                let read = match key.kind() {
                    // A later version may add kinds, and they are left alone.
                    None => Ok(()),
                    Some(kind) if key.object == Ino::NONE => self.global_record(key, kind, value),
                    Some(kind) => self.inode_record(key, kind, value),
                };
                if read.is_err() {
                    let problem = "records that are malformed or belong to nothing";
                    self.survey.diagnosis.plan(problem, [Fix::Discard(key)]);
                }
            }
        }
    }

    fn global_record(&mut self, key: RecordKey, kind: RecordKind, value: &[u8]) -> FsResult<()> {
        let TreeSurvey { blocks, names, .. } = &mut self.survey;
        match kind {
            RecordKind::Pack => {
                blocks.add_pack(key.offset, Pack::decode(value, self.geometry.blocks)?)
            }
            RecordKind::Orphan => names.add_orphan(Ino::new(key.offset)),
            RecordKind::Bitmap => blocks.add_stored_page(key.offset, PageBits::decode(value)?),
            _ => {}
        }
        Ok(())
    }

    fn inode_record(&mut self, key: RecordKey, kind: RecordKind, value: &[u8]) -> FsResult<()> {
        if self
            .current
            .as_ref()
            .is_some_and(|audit| audit.ino() != key.object)
        {
            self.finish_inode();
        }
        let audit = match &mut self.current {
            Some(audit) => audit,
            none => none.insert(InodeAudit::start(key, kind, value)?),
        };
        let TreeSurvey {
            superblock,
            blocks,
            names,
            diagnosis,
            ..
        } = &mut self.survey;
        match (kind, audit.kind()) {
            (RecordKind::Inode, _) => {}
            (RecordKind::Attributes, _) => audit.xattrs().add(key, value)?,
            (RecordKind::Target, FileKind::Symlink) => audit.target().add(key, value)?,
            (RecordKind::Name, FileKind::Directory) => audit.add_positions(key, value)?,
            (RecordKind::Entry, FileKind::Directory) => {
                let entry = NameEntry::decode(key, value)?;
                audit.add_entry(&entry, superblock.totals.salt);
                names.add_entry(&entry);
            }
            (RecordKind::Extent, FileKind::File) => {
                let (ino, extent) = (key.object, FileExtent::decode(key, value, self.geometry)?);
                for index in
                    audit.add_extent(extent, self.geometry.block_size, blocks, self.lost)?
                {
                    diagnosis.plan_for(
                        ino,
                        "pieces of file data that are lost",
                        [Fix::Hole(ino, index)],
                    );
                }
            }
            _ => return Err(FsError::Malformed("record")),
        }
        Ok(())
    }

    fn finish_inode(&mut self) {
        if let Some(audit) = self.current.take() {
            audit.finish(
                self.salt_is_new,
                &mut self.survey.names,
                &mut self.survey.diagnosis,
            );
        }
    }
}
