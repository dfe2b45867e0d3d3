//! A file or a folder as the bytes of an item.

use super::control::{LONGEST_PIECE, PushRequest};
use super::files::{self, failed};
use super::steady::Steady;
use snc::mesh::folder::{Entry, EntryKind, Listing, MAGIC};
use snc::mesh::{ItemKind, Label};
use snc::{Result, limits};
use std::fs::{self, File, Metadata};
use std::io::Read;
use std::os::unix::fs::PermissionsExt;
use std::path::{Path, PathBuf};

/// Takes up to [`LONGEST_PIECE`] bytes at a time.
type Sink<'a> = &'a mut dyn FnMut(&[u8]) -> Result<()>;

/// The last part of the path, or of the path that `.` or `..` stands for.
fn name_of(path: &Path) -> Result<String> {
    let whole =
        if path.file_name().is_some() { path.to_owned() } else { fs::canonicalize(path).map_err(failed(path))? };
    let name = whole.file_name().and_then(|name| name.to_str()).filter(|_| !files::is_standard(path));
    name.map(String::from)
        .ok_or_else(|| invalid!("{} has no name that an item can have; give one with --name", path.display()))
}

/// `None` for what is neither a file nor a folder. What not everybody can read is private, since groups do not travel.
fn entry_of(path: String, about: &Metadata) -> Option<Entry> {
    let mode = about.permissions().mode();
    let (mut entry, open_to_all) = match about.file_type() {
        kind if kind.is_dir() => (Entry::new(path, EntryKind::Folder, 0), 0o005),
        kind if !kind.is_file() => return None,
        _ if mode & 0o100 != 0 => (Entry::new(path, EntryKind::Executable, about.len()), 0o004),
        _ => (Entry::new(path, EntryKind::File, about.len()), 0o004),
    };
    entry.is_private = mode & open_to_all != open_to_all;
    Some(entry)
}

fn list_folder(top: &Path) -> Result<Vec<Entry>> {
    let (mut listing, mut folders, mut entries) = (Listing::default(), vec![String::new()], Vec::new());
    while let Some(prefix) = folders.pop() {
        let folder = top.join(&prefix);
        let mut found: Vec<_> = fs::read_dir(&folder).and_then(Iterator::collect).map_err(failed(&folder))?;
        found.sort_by_cached_key(fs::DirEntry::file_name);
        for found in found {
            let path = found.path();
            let name =
                found.file_name().into_string().map_err(|_| invalid!("{}: the name is not UTF-8", path.display()))?;
            let entry =
                entry_of(format!("{prefix}{name}"), &found.metadata().map_err(failed(&path))?).ok_or_else(|| {
                    invalid!(
                        "{}: a folder can hold only files and folders, and no symbolic link, pipe or device",
                        path.display()
                    )
                })?;
            listing.add(&entry).map_err(|cause| cause.at(path.display()))?;
            if entry.kind == EntryKind::Folder {
                folders.push(format!("{}/", entry.path));
            }
            entries.push(entry);
        }
    }
    Ok(entries)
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

enum Contents {
    File(File),
    Stream(File),
    Folder(Vec<Entry>),
}

/// What is to be pushed. It has been looked over, and none of its bytes have been read.
pub struct Input {
    path: PathBuf,
    contents: Contents,
}

impl PushRequest {
    pub fn label(&self) -> Label {
        let mut label = Label::new(&self.name);
        if self.is_folder {
            label.kind = ItemKind::Folder;
        } else if self.is_executable {
            label.kind = ItemKind::Executable;
        }
        label.receivers = self.to.clone();
        label.once = self.once;
        label.is_private = self.is_private;
        label
    }
}

impl Input {
    /// Returns it with a request to publish it for all routers. What is over a limit is refused here.
    pub fn open(path: &Path, name: Option<String>) -> Result<(Self, PushRequest)> {
        let (contents, about) = if !files::is_standard(path) && path.is_dir() {
            (Contents::Folder(list_folder(path)?), fs::metadata(path))
        } else {
            let (file, len) = files::open(path)?;
            let about = file.metadata();
            (if len.is_some() { Contents::File(file) } else { Contents::Stream(file) }, about)
        };
        let top = entry_of(String::new(), &about.map_err(failed(path))?);
        let top = top.unwrap_or(Entry::new(String::new(), EntryKind::File, 0));
        let (bytes, entries) = match &contents {
            Contents::Folder(entries) => {
                (entries.iter().map(|it| it.len).fold(0, u64::saturating_add), entries.len() + 1)
            }
            Contents::File(_) => (top.len, 1),
            Contents::Stream(_) => (0, 1),
        };
        if bytes > limits::ITEM {
            return Err(invalid!(
                "{}: it has {bytes} bytes; the limit for an item is {}",
                path.display(),
                limits::ITEM
            ));
        }
        let request = PushRequest {
            name: name.map_or_else(|| name_of(path), Ok)?,
            is_folder: top.kind == EntryKind::Folder,
            is_executable: top.kind == EntryKind::Executable && !files::is_standard(path),
            is_private: top.is_private,
            once: false,
            to: Vec::new(),
            bytes,
            entries: entries as u32,
        };
        Ok((Self { path: path.into(), contents }, request))
    }

    /// Gives `sink` all the bytes. An error means that they may be no version that ever existed.
    pub fn pack(self, sink: Sink) -> Result<()> {
        let (top, buffer) = (&self.path, &mut vec![0; LONGEST_PIECE]);
        let entries = match self.contents {
            Contents::File(file) => return copy(top, Steady::new(file).map_err(failed(top))?, buffer, sink).map(drop),
            Contents::Stream(stream) => return copy(top, stream, buffer, sink).map(drop),
            Contents::Folder(entries) => entries,
        };
        sink(MAGIC)?;
        for entry in entries {
            sink(&entry.header())?;
            if entry.kind == EntryKind::Folder {
                continue;
            }
            // A log that has grown since it was listed goes as it was then.
            let path = top.join(&entry.path);
            let file = File::open(&path).and_then(|file| Steady::up_to(file, entry.len)).map_err(failed(&path))?;
            if copy(&path, file, buffer, sink)? != entry.len {
                return Err(invalid!(
                    "{}: it changed while it was read; push it again, or push a copy",
                    path.display()
                ));
            }
        }
        Ok(())
    }
}
