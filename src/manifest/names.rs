//! Names that become parts of paths: those of routers, items and the entries of folders.

use crate::{Result, text};
use unicode_normalization::UnicodeNormalization;

/// Bytes in one part of a path, on the usual file systems.
const LONGEST: usize = 255;

/// Fails unless the name is one part of a path, and stays within its folder.
pub(crate) fn check_name(name: &str) -> Result<()> {
    ensure!(!name.is_empty(), Invalid, "a name is empty");
    let escapes = name == "." || name == ".." || name.contains(['/', '\\']);
    ensure!(!escapes, Invalid, "the name {name:?} would escape its folder; a name has no slash, and is not . or ..");
    ensure!(!name.contains(text::is_unprintable), Invalid, "the name {name:?} has a control character");
    ensure!(name.len() <= LONGEST, Limit, "a name has {} bytes; the limit is {LONGEST}", name.len());
    Ok(())
}

/// A router's name is a folder in every store, beside the store's own hidden one.
pub(crate) fn check_router_name(name: &str) -> Result<()> {
    check_name(name)?;
    ensure!(!name.starts_with('.'), Invalid, "the router {name:?} begins with a dot, which a store keeps for itself");
    ensure!(
        !name.contains(','),
        Invalid,
        "the router {name:?} has a comma; for several routers, write a link for each"
    );
    Ok(())
}

/// What two names share if some file system takes them for one.
pub(crate) fn fold(name: &str) -> String {
    name.nfd().flat_map(char::to_uppercase).flat_map(char::to_lowercase).nfc().collect()
}
