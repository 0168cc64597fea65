//! Reading a secret out of a text file, however an editor saved it.

use zeroize::Zeroizing;

/// Text that is wiped when dropped.
pub type Text = Zeroizing<String>;

/// UTF-8, or UTF-16 or UTF-32 behind a byte-order mark. An error says what the bytes look like.
pub fn decode(bytes: &[u8]) -> Result<Text, &'static str> {
    // No encoding here grows by more than this, so the string never moves.
    let mut text = Text::new(String::with_capacity(bytes.len() * 2));
    let whole = match bytes {
        [0xff, 0xfe, 0, 0, rest @ ..] => utf32(rest, u32::from_le_bytes, &mut text),
        [0, 0, 0xfe, 0xff, rest @ ..] => utf32(rest, u32::from_be_bytes, &mut text),
        [0xff, 0xfe, rest @ ..] => utf16(rest, u16::from_le_bytes, &mut text),
        [0xfe, 0xff, rest @ ..] => utf16(rest, u16::from_be_bytes, &mut text),
        _ => str::from_utf8(bytes)
            .ok()
            .map(|utf8| text.push_str(utf8.trim_start_matches('\u{feff}'))),
    };
    match whole {
        Some(()) if !text.contains('\0') => Ok(text),
        _ if bytes.contains(&0) => Err(
            "has zero bytes: it is binary, or UTF-16 with no byte-order mark; save it as UTF-8 text",
        ),
        _ => Err("is not UTF-8, and does not say which code page it is in; save it as UTF-8 text"),
    }
}

fn utf16(bytes: &[u8], unit: fn([u8; 2]) -> u16, text: &mut String) -> Option<()> {
    let (units, rest) = bytes.as_chunks();
    for decoded in char::decode_utf16(units.iter().copied().map(unit)) {
        text.push(decoded.ok()?);
    }
    rest.is_empty().then_some(())
}

fn utf32(bytes: &[u8], unit: fn([u8; 4]) -> u32, text: &mut String) -> Option<()> {
    let (units, rest) = bytes.as_chunks();
    for code in units.iter().copied().map(unit) {
        text.push(char::from_u32(code)?);
    }
    rest.is_empty().then_some(())
}

/// The one line that is not blank, without its line end or a DOS end-of-file mark.
pub fn only_line(text: &str) -> Result<&str, &'static str> {
    let lines = text.trim_end_matches('\u{1a}').split(['\r', '\n']);
    let mut filled = lines.filter(|line| !line.trim().is_empty());
    match (filled.next(), filled.next()) {
        (Some(line), None) => Ok(line),
        (Some(_), Some(_)) => Err("has several lines; leave only the one with the password"),
        (None, _) => Err("is empty; a volume needs a password"),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn password(bytes: &[u8]) -> Result<String, &'static str> {
        only_line(&decode(bytes)?).map(str::to_owned)
    }

    #[test]
    fn encodings_and_line_ends_do_not_change_a_password() {
        let word = "caf\u{e9} \u{1f511}";
        for end in ["", "\n", "\r\n", "\r", "\n \n", "\r\n\u{1a}"] {
            let (plain, marked) = (format!("{word}{end}"), format!("\u{feff}{word}{end}"));
            let codes = || marked.chars().map(u32::from);
            let saved: [Vec<u8>; 6] = [
                plain.into(),
                marked.clone().into(),
                marked.encode_utf16().flat_map(u16::to_le_bytes).collect(),
                marked.encode_utf16().flat_map(u16::to_be_bytes).collect(),
                codes().flat_map(u32::to_le_bytes).collect(),
                codes().flat_map(u32::to_be_bytes).collect(),
            ];
            for bytes in saved {
                assert_eq!(password(&bytes).as_deref(), Ok(word), "{bytes:?}");
            }
        }
    }

    #[test]
    fn what_is_ambiguous_is_refused_with_its_cause() {
        for (bytes, cause) in [
            (&b"caf\xe9"[..], "code page"),
            (b"p\0w\0", "UTF-16"),
            (b"one\ntwo\n", "several lines"),
            (b"\xef\xbb\xbf\r\n", "empty"),
        ] {
            assert!(password(bytes).unwrap_err().contains(cause));
        }
    }
}
