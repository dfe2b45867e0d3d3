//! A file or a folder as the bytes of an item.

use crate::files::{self, failed};
use crate::steady::Steady;
use snc::Result;
use snc::mesh::ItemKind;
use snc::mesh::folder::{Entry, EntryKind, Listing, MAGIC};
use std::fs::{self, File, Metadata};
use std::io::Read;
use std::os::unix::fs::PermissionsExt;
use std::path::Path;

const READ_BYTES: usize = 256 << 10;

type Sink<'a> = &'a mut dyn FnMut(&[u8]) -> Result<()>;

fn is_executable(about: &Metadata) -> bool {
    about.is_file() && about.permissions().mode() & 0o100 != 0
}

pub fn kind_of(path: &Path) -> Result<ItemKind> {
    if files::is_standard(path) {
        return Ok(ItemKind::File);
    }
    let about = fs::metadata(path).map_err(failed(path))?;
    Ok(if about.is_dir() {
        ItemKind::Folder
    } else if is_executable(&about) {
        ItemKind::Executable
    } else {
        ItemKind::File
    })
}

/// The last part of the path, or of the path that `.` or `..` stands for.
pub fn name_of(path: &Path) -> Result<String> {
    let whole =
        if path.file_name().is_some() { path.to_owned() } else { fs::canonicalize(path).map_err(failed(path))? };
    let name = whole.file_name().and_then(|name| name.to_str()).filter(|_| !files::is_standard(path));
    name.map(String::from)
        .ok_or_else(|| invalid!("{} has no name that an item can have; give one with --name", path.display()))
}

/// Returns how many bytes there were.
fn copy(path: &Path, mut input: impl Read, buffer: &mut [u8], sink: Sink) -> Result<u64> {
    let mut total = 0;
    loop {
        match input.read(buffer).map_err(failed(path))? {
            0 => return Ok(total),
            len => {
                sink(&buffer[..len])?;
                total += len as u64;
            }
        }
    }
}

fn pack_folder(top: &Path, buffer: &mut [u8], sink: Sink) -> Result<()> {
    let (mut listing, mut folders) = (Listing::default(), vec![String::new()]);
    sink(MAGIC)?;
    while let Some(prefix) = folders.pop() {
        let folder = top.join(&prefix);
        let mut found: Vec<_> = fs::read_dir(&folder).and_then(Iterator::collect).map_err(failed(&folder))?;
        found.sort_by_cached_key(fs::DirEntry::file_name);
        for found in found {
            let path = found.path();
            let about = found.metadata().map_err(failed(&path))?;
            let name =
                found.file_name().into_string().map_err(|_| invalid!("{}: the name is not UTF-8", path.display()))?;
            let (kind, len) = match about.file_type() {
                kind if kind.is_dir() => (EntryKind::Folder, 0),
                kind if kind.is_file() => {
                    (if is_executable(&about) { EntryKind::Executable } else { EntryKind::File }, about.len())
                }
                _ => {
                    return Err(invalid!(
                        "{}: a folder can hold only files and folders, and no symbolic link, pipe or device",
                        path.display()
                    ));
                }
            };
            let entry = Entry::new(format!("{prefix}{name}"), kind, len);
            listing.add(&entry).map_err(|cause| cause.at(path.display()))?;
            sink(&entry.header())?;
            if kind == EntryKind::Folder {
                folders.push(format!("{}/", entry.path));
            } else if copy(&path, File::open(&path).and_then(Steady::new).map_err(failed(&path))?, buffer, sink)? != len
            {
                return Err(invalid!(
                    "{}: it changed while it was read; push it again, or push a copy",
                    path.display()
                ));
            }
        }
    }
    Ok(())
}

/// Gives `sink` all the bytes. An error means that they may be no version that ever existed.
pub fn pack(path: &Path, kind: ItemKind, sink: Sink) -> Result<()> {
    let buffer = &mut vec![0; READ_BYTES];
    if kind == ItemKind::Folder {
        return pack_folder(path, buffer, sink);
    }
    match files::open(path)? {
        (file, Some(_)) => copy(path, Steady::new(file).map_err(failed(path))?, buffer, sink),
        (stream, None) => copy(path, stream, buffer, sink),
    }
    .map(drop)
}
