//! Turns files, as editors save them, into text.

use crate::Result;
use alloc::string::String;
use zeroize::Zeroizing;

/// Decodes UTF-8, or UTF-16 or UTF-32 after its byte-order mark. Drops such marks, and makes every line end in `\n`.
///
/// The result is wiped when dropped, since key files come through here. A crate for all encodings would not wipe its
/// buffers, and its tables would not fit a microcontroller.
pub fn decode(bytes: &[u8]) -> Result<Zeroizing<String>> {
    // Room for the worst case, so that growing leaves no copy behind.
    let mut text = Zeroizing::new(String::with_capacity(bytes.len() * 3 / 2 + 3));
    let mut push = |c: Option<char>| {
        match c.filter(|c| *c != '\0') {
            Some(c) => text.push(c),
            None => {
                let line = text.matches('\n').count() + 1;
                return Err(error!(Malformed, "line {line} is not valid UTF-8 or UTF-16; save the file as UTF-8"));
            }
        }
        Ok(())
    };
    if let [0xff, 0xfe, 0, 0, ..] | [0, 0, 0xfe, 0xff, ..] = bytes {
        let unit = if bytes[0] == 0xff { u32::from_le_bytes } else { u32::from_be_bytes };
        bytes.chunks(4).try_for_each(|bytes| push(bytes.try_into().ok().map(unit).and_then(char::from_u32)))?;
    } else if let [0xff, 0xfe, ..] | [0xfe, 0xff, ..] = bytes {
        let unit = if bytes[0] == 0xff { u16::from_le_bytes } else { u16::from_be_bytes };
        let (units, odd) = bytes.as_chunks();
        char::decode_utf16(units.iter().copied().map(unit)).try_for_each(|c| push(c.ok()))?;
        odd.iter().try_for_each(|_| push(None))?;
    } else {
        for chunk in bytes.utf8_chunks() {
            chunk.valid().chars().try_for_each(|c| push(Some(c)))?;
            chunk.invalid().iter().try_for_each(|_| push(None))?;
        }
    }
    Ok(tidy(&text))
}

/// Without the marks and line ends that depend on the editor.
fn tidy(text: &str) -> Zeroizing<String> {
    let mut tidy = Zeroizing::new(String::with_capacity(text.len()));
    for (at, line) in text.split("\r\n").flat_map(|line| line.split('\r')).enumerate() {
        tidy.extend((at > 0).then_some('\n'));
        // DOS editors end a file with U+001A.
        tidy.extend(line.split(['\u{feff}', '\u{1a}']));
    }
    tidy
}

/// Whether a character could move the cursor or reorder text on a terminal.
pub fn is_unprintable(c: char) -> bool {
    c.is_control() || matches!(c, '\u{2028}'..='\u{202e}' | '\u{2066}'..='\u{2069}' | '\u{fffe}' | '\u{ffff}')
}

/// Lower-case hexadecimal.
pub fn hex(bytes: &[u8]) -> String {
    bytes.iter().map(|byte| format!("{byte:02x}")).collect()
}
