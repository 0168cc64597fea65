//! The games, and the modes that they are played in.

use serde::Serialize;

pub const FILES: usize = 20;
pub const FIXED_PACE: &str = "400";
const SMALLEST: usize = 2 << 10;
const LARGEST: usize = 4 << 20;

/// How a scratch volume is mounted.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize)]
#[serde(rename_all = "lowercase")]
pub enum MountMode {
    Unpaced,
    Auto,
    Fixed,
}

/// What the store tries to find out.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize)]
#[serde(rename_all = "snake_case")]
pub enum Question {
    /// It is told whether the file was read or written.
    WhichFile,
    /// It is told the file's size.
    ReadOrWrite,
    IdleOrStreaming,
}

/// What the user does in a round.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Deed {
    pub file: usize,
    /// Writing rather than reading, or streaming rather than idling.
    pub is_second_kind: bool,
}

impl MountMode {
    pub const ALL: [Self; 3] = [Self::Unpaced, Self::Auto, Self::Fixed];

    pub fn flags(self) -> &'static [&'static str] {
        match self {
            Self::Unpaced => &[],
            Self::Auto => &["--pace", "auto"],
            Self::Fixed => &["--pace", FIXED_PACE],
        }
    }

    pub fn hides(self, question: Question) -> bool {
        match self {
            Self::Unpaced => false,
            Self::Auto => question != Question::IdleOrStreaming,
            Self::Fixed => true,
        }
    }
}

impl Question {
    /// The deeds that the store must choose from, given what it is told of the true one.
    pub fn candidates(self, deed: Deed) -> Vec<Deed> {
        let of_kind = |is_second_kind| Deed {
            is_second_kind,
            ..deed
        };
        match self {
            Self::WhichFile => (0..FILES).map(|file| Deed { file, ..deed }).collect(),
            Self::ReadOrWrite | Self::IdleOrStreaming => [false, true].map(of_kind).into(),
        }
    }

    /// How often a blind guess is right.
    pub fn chance(self) -> f64 {
        match self {
            Self::WhichFile => 1.0 / FILES as f64,
            Self::ReadOrWrite | Self::IdleOrStreaming => 0.5,
        }
    }
}

impl Deed {
    /// One of the first `files`, and either kind, all equally likely.
    pub fn random(files: usize) -> Self {
        Self {
            file: rand::random_range(0..files),
            is_second_kind: rand::random(),
        }
    }

    /// The size of its file.
    pub fn bytes(self) -> usize {
        SMALLEST + (LARGEST - SMALLEST) * self.file.pow(2) / (FILES - 1).pow(2)
    }
}
