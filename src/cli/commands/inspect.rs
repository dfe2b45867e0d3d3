//! `snc inspect`.

use crate::report::inspection::Inspector;
use crate::system::{files, terminal};
use snc::{Result, limits};
use std::path::Path;

pub fn inspect(path: &Path, manifest: Option<&Path>) -> Result<()> {
    let mut inspector = Inspector::new(manifest.map(|path| files::manifest(path, None, true)).transpose()?);
    terminal::print_json(&files::load(path, limits::MANIFEST, |bytes| inspector.inspect(bytes))?)
}
