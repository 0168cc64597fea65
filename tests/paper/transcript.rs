//! What the store sees, in a form that two runs can be compared in.

use std::collections::HashMap;
use std::sync::Arc;

use melfs::internals::store::{MemoryStore, Recorded, Request};

/// An empty store that records.
pub fn recorded() -> Arc<Recorded> {
    Arc::new(Recorded::new(Arc::new(MemoryStore::default())))
}

/// The requests so far, [`renamed`].
pub fn transcript(store: &Recorded) -> Vec<Request> {
    renamed(store.take())
}

/// Replaces the random part of each name with its rank by first appearance.
pub fn renamed(mut requests: Vec<Request>) -> Vec<Request> {
    let mut ranks = HashMap::new();
    let mut rename = |name: &mut String| {
        let (random, number) = name.rsplit_once('-').expect("a numbered object");
        let next = ranks.len();
        let rank = *ranks.entry(random.to_owned()).or_insert(next);
        *name = format!("{rank}-{number}");
    };
    for request in &mut requests {
        match request {
            Request::Put { name, .. } => rename(name),
            Request::Get { ranges } => ranges.iter_mut().for_each(|range| rename(&mut range.name)),
            Request::Delete { names } => names.iter_mut().for_each(&mut rename),
            other => panic!("no scheme asks for {other:?}"),
        }
    }
    requests
}

/// Whether the paper counts this request. It overwrites where a store here deletes.
pub fn is_counted(request: &Request) -> bool {
    !matches!(request, Request::Delete { .. })
}
