//! `sftp://[user@]host[:port]/path`.

use std::num::NonZeroU16;

use crate::error::Error;

/// What is wrong with an address. The address is not shown, since it may hold a password.
#[derive(Debug, PartialEq, Eq, thiserror::Error)]
pub(super) enum AddressFlaw {
    #[error("cannot hold a password, so let ssh use a key")]
    Password,
    #[error("has no user or host that ssh could take")]
    Name,
    #[error("has a port that is not a number from 1 to 65535")]
    Port,
    #[error("has no path")]
    Path,
}

impl From<AddressFlaw> for Error {
    fn from(flaw: AddressFlaw) -> Self {
        Self::Invalid(format!(
            "the SFTP address {flaw}; give sftp://[user@]host[:port]/path, or sftp://host/~/path \
             for a folder in the home directory"
        ))
    }
}

#[derive(Debug, PartialEq, Eq)]
pub(super) struct SftpAddress {
    pub(super) user: Option<String>,
    pub(super) host: String,
    pub(super) port: Option<NonZeroU16>,
    /// The path as it was typed: absolute, or from where the server starts. No slash ends it.
    pub(super) path: String,
}

impl SftpAddress {
    pub(super) fn parse(location: &str) -> Result<Self, AddressFlaw> {
        let (_, rest) = location.split_once("://").unwrap_or_default();
        let (authority, path) = rest.split_once('/').ok_or(AddressFlaw::Path)?;
        let (user, server) = match authority.rsplit_once('@') {
            Some((user, _)) if user.contains(':') => return Err(AddressFlaw::Password),
            Some((user, server)) => (Some(name(user)?), server),
            None => (None, authority),
        };
        let (host, port) = match server.strip_prefix('[') {
            Some(inside) => inside.split_once(']').ok_or(AddressFlaw::Name)?,
            None => server.split_at(server.find(':').unwrap_or(server.len())),
        };
        let number = || port.strip_prefix(':')?.parse().ok();
        let port = (!port.is_empty()).then(|| number().ok_or(AddressFlaw::Port));
        let path = match path.trim_end_matches('/') {
            "" => return Err(AddressFlaw::Path),
            path if path == "~" || path.starts_with("~/") => path.replacen('~', ".", 1),
            path => format!("/{path}"),
        };
        Ok(Self {
            user,
            host: name(host)?,
            port: port.transpose()?,
            path,
        })
    }
}

/// A `ProxyCommand` in ssh's config hands names to a shell, so they hold nothing that one acts on.
fn name(text: &str) -> Result<String, AddressFlaw> {
    let is_plain = |c: char| c.is_alphanumeric() || "-_.:@%+=,#\\".contains(c);
    match !text.is_empty() && text.chars().all(is_plain) {
        true => Ok(text.to_owned()),
        false => Err(AddressFlaw::Name),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_part_is_kept_as_typed() {
        for (text, user, host, port, path) in [
            ("box/srv/a b%20/", None, "box", 0, "/srv/a b%20"),
            ("me@work@box:23/~/v", Some("me@work"), "box", 23, "./v"),
            ("-l@[::1]:2222/~", Some("-l"), "::1", 2222, "."),
            ("-v/~me/a@b:c", None, "-v", 0, "/~me/a@b:c"),
        ] {
            let expected = SftpAddress {
                user: user.map(String::from),
                host: host.into(),
                port: NonZeroU16::new(port),
                path: path.into(),
            };
            assert_eq!(SftpAddress::parse(&format!("sftp://{text}")), Ok(expected));
        }
    }

    #[test]
    fn each_flaw_is_named() {
        for (text, flaw) in [
            ("me:secret@box/v", AddressFlaw::Password),
            ("/v", AddressFlaw::Name),
            ("@box/v", AddressFlaw::Name),
            ("a b/v", AddressFlaw::Name),
            ("$(id)/v", AddressFlaw::Name),
            ("[::1/v", AddressFlaw::Name),
            ("box:/v", AddressFlaw::Port),
            ("box:0/v", AddressFlaw::Port),
            ("box:home/v", AddressFlaw::Port),
            ("box", AddressFlaw::Path),
            ("box/", AddressFlaw::Path),
        ] {
            let parsed = SftpAddress::parse(&format!("sftp://{text}"));
            assert_eq!(parsed, Err(flaw), "{text}");
        }
    }
}
