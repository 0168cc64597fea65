//! Parses `~/.aws/config` and `~/.aws/credentials`.
//!
//! They are not quite INI: an indented line belongs to the setting above it, so that a setting for
//! one service is never taken for the profile's own.

use std::collections::BTreeMap;
use std::io;
use std::path::Path;

use super::error::{AwsError, AwsResult};

/// Settings by name. One that is indented under `s3 =` has a name like `s3.endpoint_url`.
#[derive(Clone, Default)]
pub(super) struct Section(BTreeMap<String, String>);

impl Section {
    /// An empty setting counts as unset.
    pub(super) fn get(&self, setting: &str) -> Option<&str> {
        let value = self.0.get(setting).map(String::as_str);
        value.filter(|value| !value.is_empty())
    }
}

/// Sections by heading, such as `profile work`.
#[derive(Default)]
pub(super) struct SettingsFile(BTreeMap<String, Section>);

impl SettingsFile {
    /// A file that is not there is empty.
    pub(super) fn read(path: Option<&Path>) -> AwsResult<Self> {
        let Some(path) = path.filter(|path| path.is_file()) else {
            return Ok(Self::default());
        };
        let parsed =
            std::fs::read(path).and_then(|text| Self::parse(&String::from_utf8_lossy(&text)));
        let path = path.to_owned();
        parsed.map_err(|source| AwsError::Unreadable { path, source })
    }

    pub(super) fn section(&self, heading: &str) -> Option<&Section> {
        self.0.get(heading)
    }

    fn parse(text: &str) -> io::Result<Self> {
        let (mut file, mut heading) = (Self::default(), None);
        // The last setting that is not nested, and its indentation.
        let mut above: Option<(String, usize)> = None;
        for (line, number) in text.trim_start_matches('\u{feff}').lines().zip(1..) {
            let (indentation, line) = (line.len() - line.trim_start().len(), line.trim());
            if line.is_empty() || line.starts_with(['#', ';']) {
                continue;
            }
            if let Some((inside, _)) = line.strip_prefix('[').and_then(|l| l.split_once(']')) {
                let words = shlex::split(inside).map_or(inside.into(), |words| words.join(" "));
                file.0.entry(words.clone()).or_default();
                (heading, above) = (Some(words), None);
                continue;
            }
            let parent = above.as_ref().filter(|(_, outer)| indentation > *outer);
            let section = heading.as_ref().and_then(|heading| file.0.get_mut(heading));
            match (section, line.split_once(['=', ':']), parent) {
                (Some(section), Some((name, value)), parent) => {
                    let name = name.trim().to_ascii_lowercase();
                    let name = match parent {
                        Some((parent, _)) => format!("{parent}.{name}"),
                        None => above.insert((name, indentation)).0.clone(),
                    };
                    section.0.insert(name, value.trim().into());
                }
                (_, None, Some(_)) => {}
                _ => {
                    return Err(io::Error::other(format!(
                        "line {number} is not a setting of a section"
                    )));
                }
            }
        }
        Ok(file)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn values_are_kept_whole_and_nested_ones_apart() {
        let text = "\u{feff}; note\r\n[profile  \"my work\"] # mine\r\n  Region: a\r\n  s3 =\r\n\
                    \x20   region = b\r\n  secret = x=#y; \"z\\\r\n[profile my work]\r\nlate=1";
        let file = SettingsFile::parse(text).unwrap();
        let section = file.section("profile my work").unwrap();
        let values = ["region", "s3.region", "secret", "late"].map(|name| section.get(name));
        assert_eq!(values, ["a", "b", "x=#y; \"z\\", "1"].map(Some));
        assert_eq!(section.get("s3"), None);
    }

    #[test]
    fn a_bad_line_is_numbered_and_not_quoted() {
        for text in ["[a]\nhunter2", "\nkey = hunter2"] {
            let message = SettingsFile::parse(text).err().unwrap().to_string();
            assert!(message.contains("line 2") && !message.contains("hunter2"));
        }
    }
}
