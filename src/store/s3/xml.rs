//! The little that must be read from a reply before `object_store` parses it.

use crate::store::name;

/// The text of the first element called `tag`.
pub(super) fn text<'a>(document: &'a str, tag: &str) -> Option<&'a str> {
    let (_, rest) = document.split_once(&format!("<{tag}>"))?;
    Some(rest.split_once('<')?.0)
}

/// Whether a bulk delete failed for any key. `object_store` panics if that key is not its own.
pub(super) fn reports_error(document: &str) -> bool {
    document.split('<').skip(1).any(|rest| {
        let mut words = rest.split(|c: char| c == '>' || c == '/' || c.is_whitespace());
        words.next().is_some_and(|tag| tag.ends_with("Error"))
    })
}

/// A listing without subfolders and foreign names. `object_store` fails the whole page on a key
/// that it dislikes, such as the `Icon\r` that macOS leaves in folders.
pub(super) fn without_foreign_keys(listing: &str) -> String {
    let is_ours = |entry: &str| {
        let file = text(entry, "Key").and_then(|key| key.rsplit('/').next());
        file.is_none_or(name::is_valid_part)
    };
    retain(
        &retain(listing, "CommonPrefixes", |_| false),
        "Contents",
        is_ours,
    )
}

fn retain(mut document: &str, tag: &str, keep: impl Fn(&str) -> bool) -> String {
    let (open, close) = (format!("<{tag}>"), format!("</{tag}>"));
    let mut kept = String::with_capacity(document.len());
    while let Some((before, rest)) = document.split_once(&open)
        && let Some((element, after)) = rest.split_once(&close)
    {
        kept.push_str(before);
        if keep(element) {
            kept.extend([&open, element, &close]);
        }
        document = after;
    }
    kept + document
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_listing_keeps_only_names_that_a_store_can_hold() {
        let entry = |key| format!("<Contents><Key>{key}</Key><Size>1</Size></Contents>");
        let keys = ["a&amp;b/data/Icon&#13;", "a&amp;b/data/x", "a&amp;b/data/"];
        let folder = "<CommonPrefixes><Prefix>data//</Prefix></CommonPrefixes>";
        let listing = format!("<L>{}{folder}</L>", keys.map(entry).concat());
        assert_eq!(
            without_foreign_keys(&listing),
            format!("<L>{}</L>", entry(keys[1]))
        );
    }

    #[test]
    fn an_error_is_told_from_a_key_that_mentions_one() {
        assert!(reports_error("<R><Error><Key>k</Key></Error></R>"));
        assert!(reports_error("<R><s3:Error a='b'/></R>"));
        assert!(!reports_error("<R><Deleted><Key>Error</Key></Deleted></R>"));
    }
}
