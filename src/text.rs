//! Turns files, as editors save them, into text.

use crate::Result;
use zeroize::Zeroizing;

/// Decodes UTF-8, UTF-16 or UTF-32, drops byte-order marks and makes every line end in `\n`.
///
/// The result is wiped when dropped, since key files come through here.
pub fn decode(bytes: &[u8]) -> Result<Zeroizing<String>> {
    // Room for the worst case, so that growing leaves no copy behind.
    let mut text = Zeroizing::new(String::with_capacity(bytes.len() * 3 / 2));
    let mut after_return = false;
    let mut push = |c: Option<char>| {
        let Some(c) = c else {
            let line = text.matches('\n').count() + 1;
            return Err(error!(Malformed, "line {line} is not valid UTF-8 or UTF-16; save the file as UTF-8"));
        };
        match c {
            '\r' => text.push('\n'),
            '\n' if after_return => {}
            // A byte-order mark, and the end-of-file mark of DOS editors.
            '\u{feff}' | '\u{1a}' => {}
            c => text.push(c),
        }
        after_return = c == '\r';
        Ok(())
    };
    let (width, big_endian) = match bytes {
        [0xff, 0xfe, 0, 0, ..] | [1..=255, 0, 0, 0, ..] => (4, false),
        [0, 0, 0xfe, 0xff, ..] | [0, 0, 0, 1..=255, ..] => (4, true),
        [0xff, 0xfe, ..] | [1..=255, 0, ..] => (2, false),
        [0xfe, 0xff, ..] | [0, 1..=255, ..] => (2, true),
        _ => (1, false),
    };
    let append = |unit: u32, byte: &u8| unit << 8 | u32::from(*byte);
    let units = bytes
        .chunks_exact(width)
        .map(|unit| if big_endian { unit.iter().fold(0, append) } else { unit.iter().rfold(0, append) });
    match width {
        4 => units.map(char::from_u32).try_for_each(&mut push)?,
        2 => char::decode_utf16(units.map(|unit| unit as u16)).try_for_each(|c| push(c.ok()))?,
        _ => {
            for chunk in bytes.utf8_chunks() {
                chunk.valid().chars().try_for_each(|c| push(Some(c)))?;
                chunk.invalid().iter().try_for_each(|_| push(None))?;
            }
        }
    }
    if !bytes.len().is_multiple_of(width) {
        push(None)?;
    }
    Ok(text)
}

/// Whether a character could move the cursor or reorder text on a terminal.
pub fn is_unprintable(c: char) -> bool {
    c.is_control() || matches!(c, '\u{2028}'..='\u{202e}' | '\u{2066}'..='\u{2069}' | '\u{fffe}' | '\u{ffff}')
}

/// Lower-case hexadecimal.
pub fn hex(bytes: &[u8]) -> String {
    bytes.iter().map(|byte| format!("{byte:02x}")).collect()
}
