//! A trace without its random parts: names, and positions in tables.

use std::collections::{BTreeMap, HashMap};

use melfs::internals::store::Request;

/// One request. Spans are numbered in the order of their first use.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Line {
    Put(String, u64),
    /// How many bytes of each span.
    Get(BTreeMap<String, u64>),
    List(String),
    Delete(Vec<String>),
    Sync(Vec<String>),
}

/// The span of an object, or the name of one that is in none.
pub fn span_of(object: &str) -> &str {
    match object.rsplit_once('-') {
        Some((span, _)) if object.starts_with("data/") => span,
        _ => object,
    }
}

/// An array that was resumed has several spans, and chance decides which one a probe hits. So each
/// is named after the first, as `arrays` gives it, in reads.
pub fn outline<'a>(
    requests: impl IntoIterator<Item = &'a Request>,
    arrays: &HashMap<String, String>,
) -> Vec<Line> {
    let mut numbers = HashMap::new();
    let mut rename = |name: &str, span: &str| {
        if !name.starts_with("data/") {
            return name.to_owned();
        }
        let next = numbers.len();
        let number = numbers.entry(span.to_owned()).or_insert(next);
        format!("span {number}{}", &name[span.len()..])
    };
    let line = |request: &Request| {
        let mut sorted = |names: &[String]| {
            let mut names: Vec<_> = names.iter().map(|n| rename(n, span_of(n))).collect();
            names.sort();
            names
        };
        match request {
            Request::Delete { names } => Line::Delete(sorted(names)),
            Request::Sync { names } => Line::Sync(sorted(names)),
            Request::Put { name, size } => Line::Put(rename(name, span_of(name)), *size),
            Request::List { folder } => Line::List(folder.clone()),
            Request::Get { ranges } => {
                let mut bytes = BTreeMap::new();
                for range in ranges {
                    let span = span_of(&range.name);
                    let array = arrays.get(span).map_or(span, String::as_str);
                    *bytes.entry(rename(array, array)).or_default() += range.length;
                }
                Line::Get(bytes)
            }
        }
    };
    requests.into_iter().map(line).collect()
}

/// The first difference, if one outline is not the other's beginning.
pub fn first_difference(one: &[Line], other: &[Line]) -> Option<String> {
    let at = one.iter().zip(other).position(|(a, b)| a != b)?;
    Some(format!("request {at}: {:?} or {:?}", one[at], other[at]))
}
