//! The XML that S3 sends and receives.
//!
//! A reply counts only if it is well formed to its end, and its root element is the expected one.
//! So a web page, an error or half a listing is never taken for an empty listing.

use quick_xml::DeError;
use quick_xml::escape::escape;
use serde::Deserialize;

/// A reply's body, by the name of its root element.
#[derive(Deserialize)]
pub(super) enum Document {
    ListBucketResult(ListingPage),
    DeleteResult(DeleteOutcome),
    Error(ErrorDetails),
}

impl Document {
    pub(super) fn parse(body: &[u8]) -> Result<Self, DeError> {
        // A foreign key need not be UTF-8, and must not spoil its page.
        quick_xml::de::from_str(&String::from_utf8_lossy(body))
    }
}

/// One page of the reply to `ListObjectsV2`.
#[derive(Default, Deserialize)]
#[serde(default, rename_all = "PascalCase")]
pub(super) struct ListingPage {
    /// The request's prefix, if the server repeats it.
    pub(super) prefix: Option<String>,
    /// The request's token, if the server repeats it.
    pub(super) continuation_token: String,
    pub(super) next_continuation_token: String,
    pub(super) is_truncated: Option<bool>,
    pub(super) contents: Vec<ListedKey>,
}

#[derive(Deserialize)]
#[serde(rename_all = "PascalCase")]
pub(super) struct ListedKey {
    pub(super) key: String,
    pub(super) size: u64,
}

/// The reply to `DeleteObjects`. Its status is 200 even if every key failed.
#[derive(Default, Deserialize)]
#[serde(default, rename_all = "PascalCase")]
pub(super) struct DeleteOutcome {
    pub(super) deleted: Vec<DeletedKey>,
    pub(super) error: Vec<ErrorDetails>,
}

#[derive(Deserialize)]
#[serde(rename_all = "PascalCase")]
pub(super) struct DeletedKey {
    pub(super) key: String,
}

/// Why a request failed, or one key of a bulk delete.
#[derive(Default, Deserialize)]
#[serde(default, rename_all = "PascalCase")]
pub(super) struct ErrorDetails {
    pub(super) code: String,
    pub(super) key: String,
    pub(super) region: String,
    /// Comes with the code `InvalidRange`.
    pub(super) actual_object_size: String,
}

/// The body of `DeleteObjects`.
pub(super) fn delete_request(keys: &[String]) -> String {
    let object = |key: &String| format!("<Object><Key>{}</Key></Object>", escape(key));
    let objects: String = keys.iter().map(object).collect();
    format!(r#"<Delete xmlns="http://s3.amazonaws.com/doc/2006-03-01/">{objects}</Delete>"#)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_listing_keeps_its_keys_exactly() {
        let entry = |key| format!("<Contents><Key>{key}</Key><Size>1</Size></Contents>");
        let keys = [" a&amp;b/data/Icon&#13;", " a&amp;b/data/x ", "data/&#x1;"].map(entry);
        let folder = "<CommonPrefixes><Prefix>data//</Prefix></CommonPrefixes>";
        let listing = format!(
            "<?xml version=\"1.0\"?>\n<ListBucketResult xmlns=\"x\">{}</ListBucketResult>",
            keys.join(folder)
        );
        let Ok(Document::ListBucketResult(page)) = Document::parse(listing.as_bytes()) else {
            panic!("it is a listing");
        };
        let keys: Vec<_> = page.contents.iter().map(|entry| &entry.key).collect();
        assert_eq!(keys, [" a&b/data/Icon\r", " a&b/data/x ", "data/\u{1}"]);
        for end in 0..listing.len() {
            assert!(
                Document::parse(&listing.as_bytes()[..end]).is_err(),
                "{end}"
            );
        }
    }

    #[test]
    fn an_error_is_told_from_a_key_that_mentions_one() {
        let errors = |inner: &str| match Document::parse(
            format!("<DeleteResult>{inner}</DeleteResult>").as_bytes(),
        ) {
            Ok(Document::DeleteResult(outcome)) => outcome.error.len(),
            _ => panic!("it is the reply to a delete"),
        };
        assert_eq!(errors("<Error><Key>k</Key></Error>"), 1);
        assert_eq!(errors("<s3:Error a='b'/>"), 1);
        assert_eq!(errors("<Deleted><Key>Error</Key></Deleted>"), 0);
    }
}
