//! What a root says of the volume's past: who has it open, and which sessions led to it.

use serde::{Deserialize, Serialize};

use crate::slots::{Id, Session};

/// How many sessions, and how many clients, a root remembers.
const REMEMBERED: usize = 64;

/// The number of a root. Each commit takes the next.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub struct Generation(pub u64);

/// What is known of the probes made since a root was written.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Since {
    /// There were none.
    Nothing,
    /// They are in the writer's log with this id.
    Logged(Id),
    /// Nobody knows them.
    Unknown,
}

/// Who has the volume, and who had it.
#[derive(Clone, Serialize, Deserialize)]
pub struct Tenure {
    /// The client that has the volume open.
    pub writer: Option<Id>,
    pub since: Since,
    /// The latest sessions, oldest first. The last one wrote this root.
    sessions: Vec<Session>,
    /// The last session of each of the latest clients, oldest first.
    #[serde(default)]
    visits: Vec<Visit>,
}

/// One client's last session. It outlasts any number of sessions by other clients.
#[derive(Clone, Serialize, Deserialize)]
struct Visit {
    client: Id,
    session: Session,
    /// The first generation of the session after it, once there is one.
    next: Option<Generation>,
}

/// The last root that a client wrote.
#[derive(Clone, Copy)]
pub struct Sighting {
    pub generation: Generation,
    pub session: Session,
    /// The client, if that root listed its visit.
    pub client: Option<Id>,
}

impl Tenure {
    /// That of a new volume.
    pub fn first() -> Self {
        Self {
            writer: None,
            since: Since::Nothing,
            sessions: vec![Session::starting_at(0)],
            visits: Vec::new(),
        }
    }

    /// The session that wrote the root.
    pub fn session(&self) -> Option<Session> {
        self.sessions.last().copied()
    }

    /// Adds a session. `client` is `None` if it remembers nothing, and so will never ask for it.
    pub fn add(&mut self, session: Session, client: Option<Id>) {
        keep_latest(&mut self.sessions, session);
        if let Some(last) = self.visits.last_mut() {
            last.next.get_or_insert(Generation(session.start()));
        }
        if let Some(client) = client {
            self.visits.retain(|visit| visit.client != client);
            let next = None;
            keep_latest(
                &mut self.visits,
                Visit {
                    client,
                    session,
                    next,
                },
            );
        }
    }

    /// Whether this root can come from the one that `session` wrote as `generation`.
    pub fn follows(&self, session: Session, generation: Generation) -> bool {
        match self.sessions.iter().position(|known| *known == session) {
            Some(at) => (self.sessions.get(at + 1)).is_none_or(|next| generation.0 < next.start()),
            None => self.has_forgotten(session),
        }
    }

    /// Whether this root comes from the one that a client saw. `None` if it is too far on to say.
    pub fn includes(&self, seen: Sighting) -> Option<bool> {
        if !self.has_forgotten(seen.session) {
            return Some(self.follows(seen.session, seen.generation));
        }
        let client = seen.client?;
        match self.visits.iter().find(|visit| visit.client == client) {
            // The client may have died before it could note a later session.
            Some(visit) if visit.session.start() > seen.generation.0 => None,
            Some(visit) => Some(
                visit.session == seen.session
                    && visit.next.is_none_or(|next| seen.generation < next),
            ),
            None => (self.visits.len() < REMEMBERED).then_some(false),
        }
    }

    fn has_forgotten(&self, session: Session) -> bool {
        self.sessions.len() == REMEMBERED && session.start() < self.sessions[0].start()
    }
}

fn keep_latest<T>(list: &mut Vec<T>, latest: T) {
    list.push(latest);
    list.drain(..list.len().saturating_sub(REMEMBERED));
}
