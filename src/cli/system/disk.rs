//! A router's store, or its state, in a folder.

use super::files::failed;
use rustix::fs::{CWD, FsWord, Mode, OFlags, RenameFlags, renameat_with};
use snc::mesh::{About, Store};
use snc::{Error, ErrorKind, Result};
use std::fs::{self, File, Permissions};
use std::io::{self, ErrorKind as Cause};
use std::os::unix::fs::{FileExt, MetadataExt, PermissionsExt};
use std::path::{Path, PathBuf};
use std::thread::JoinHandle;

/// The folder of a store that holds all but the items.
const PRIVATE: &str = ".snc";
/// With more changed files and folders than this, one flush of the whole file system is cheaper than one for each.
const MOST_CHANGED: usize = 16;
/// What the default quota leaves free: this part of the file system, within these bounds.
const RESERVE_SHARE: u64 = 20;
const LEAST_RESERVE: u64 = 128 << 10;
const MOST_RESERVE: u64 = 1 << 30;
/// What `statfs` calls tmpfs and ramfs.
const IN_RAM: [u32; 2] = [0x0102_1994, 0x8584_58f6];

pub fn private_folder(store: &Path) -> PathBuf {
    store.join(PRIVATE)
}

pub fn is_in_ram(folder: &Path) -> bool {
    rustix::fs::statfs(folder).is_ok_and(|about| IN_RAM.iter().any(|kind| about.f_type == *kind as FsWord))
}

/// The bytes that a folder's file system has free, less some for its other users.
pub fn free_space(folder: &Path) -> Result<u64> {
    let about = rustix::fs::statvfs(folder).map_err(|cause| failed(folder)(cause.into()))?;
    // A file system in RAM may have no size.
    if about.f_blocks == 0 {
        return Ok(snc::mesh::Options::default().quota);
    }
    let reserve = (about.f_blocks.saturating_mul(about.f_frsize) / RESERVE_SHARE).clamp(LEAST_RESERVE, MOST_RESERVE);
    Ok(about.f_bavail.saturating_mul(about.f_frsize).saturating_sub(reserve))
}

/// Takes a folder for this process, for as long as the result lives.
pub fn lock(folder: &Path, what: &str) -> Result<File> {
    let file = File::open(folder).map_err(failed(folder))?;
    match file.try_lock() {
        Err(fs::TryLockError::WouldBlock) => {
            Err(invalid!("{}: another daemon is running on this {what}", folder.display()))
        }
        _ => Ok(file),
    }
}

/// The router passes this on to other routers, so it has no path in it.
fn cannot(cause: io::Error) -> Error {
    Error::new(ErrorKind::System, cause.to_string())
}

fn is_missing(cause: &io::Error) -> bool {
    matches!(cause.kind(), Cause::NotFound | Cause::NotADirectory)
}

fn parent(path: &str) -> &str {
    path.rsplit_once('/').map_or("", |(above, _)| above)
}

/// What has changed since the last flush began.
#[derive(Default)]
struct Changes {
    /// Open files and folders, each with its path unless it has moved.
    open: Vec<(Option<String>, File)>,
    has_more: bool,
}

impl Changes {
    fn find(&self, path: &str) -> Option<&File> {
        self.open.iter().find(|(known, _)| known.as_deref() == Some(path)).map(|(_, file)| file)
    }

    fn add(&mut self, path: &str, file: io::Result<File>) {
        match file {
            Ok(file) if self.open.len() < MOST_CHANGED => self.open.push((Some(path.into()), file)),
            _ => self.has_more = true,
        }
    }

    fn forget_paths(&mut self, moved: &str) {
        for (path, _) in &mut self.open {
            path.take_if(|path| Path::new(path).starts_with(moved));
        }
    }

    fn flush(self, top: &Path) -> io::Result<()> {
        if self.has_more {
            return Ok(rustix::fs::syncfs(File::open(top)?)?);
        }
        self.open.iter().try_for_each(|(_, file)| super::output::sync(file))
    }
}

pub struct Disk {
    top: PathBuf,
    umask: u32,
    /// Whether what is stored must outlast a power cut. Waiting for that is left to a thread.
    is_durable: bool,
    changes: Changes,
    flushing: Option<JoinHandle<io::Result<()>>>,
}

impl Disk {
    /// Call this before any thread makes files.
    pub fn open(top: &Path, is_durable: bool) -> Result<Self> {
        super::output::make_folder(top).map_err(failed(top))?;
        let umask = rustix::process::umask(Mode::empty());
        rustix::process::umask(umask);
        Ok(Self { top: top.into(), umask: umask.bits(), is_durable, changes: Changes::default(), flushing: None })
    }

    /// The owner of a hand-over may have put a link or a pipe in a file's place.
    fn open_file(&self, path: &str, flags: OFlags) -> io::Result<File> {
        let flags = flags | OFlags::NOFOLLOW | OFlags::NONBLOCK | OFlags::CLOEXEC;
        Ok(rustix::fs::open(self.top.join(path), flags, Mode::RUSR | Mode::WUSR)?.into())
    }

    fn note_change(&mut self, path: &str) {
        if !self.changes.has_more && self.changes.find(path).is_none() {
            self.changes.add(path, File::open(self.top.join(path)));
        }
    }

    /// Calls `make`, and again after making the folders above the path if they were missing.
    fn create<T>(&mut self, path: &str, make: impl Fn(&Self) -> io::Result<T>) -> io::Result<T> {
        let made = match make(self) {
            Err(cause) if cause.kind() == Cause::NotFound && !parent(path).is_empty() => {
                self.create_folder(parent(path))?;
                make(self)
            }
            made => made,
        };
        made.inspect(|_| self.note_change(parent(path)))
    }

    fn create_folder(&mut self, path: &str) -> io::Result<()> {
        let whole = self.top.join(path);
        if whole.is_dir() { Ok(()) } else { self.create(path, |_| fs::create_dir(&whole)) }
    }
}

impl Store for Disk {
    fn list(&mut self, folder: &str) -> Result<Vec<String>> {
        let entries = match fs::read_dir(self.top.join(folder)) {
            Err(cause) if is_missing(&cause) => return Ok(Vec::new()),
            entries => entries.map_err(cannot)?,
        };
        entries
            .filter_map(|entry| entry.map(|it| it.file_name().into_string().ok()).map_err(cannot).transpose())
            .collect()
    }

    fn about(&mut self, path: &str) -> Result<Option<About>> {
        let about = match fs::symlink_metadata(self.top.join(path)) {
            Err(cause) if is_missing(&cause) => return Ok(None),
            about => about.map_err(cannot)?,
        };
        let stamp = about.mtime().wrapping_mul(1_000_000_000).wrapping_add(about.mtime_nsec()) as u64;
        Ok(Some(About { is_folder: about.is_dir(), len: about.len(), stamp }))
    }

    fn read(&mut self, path: &str, offset: u64, out: &mut [u8]) -> Result<usize> {
        let (file, mut len) = (self.open_file(path, OFlags::RDONLY).map_err(cannot)?, 0);
        while len < out.len() {
            match file.read_at(&mut out[len..], offset + len as u64).map_err(cannot)? {
                0 => break,
                more => len += more,
            }
        }
        Ok(len)
    }

    fn write(&mut self, path: &str, offset: u64, bytes: &[u8]) -> Result<()> {
        let file = match self.open_file(path, OFlags::WRONLY) {
            Err(cause) if cause.kind() == Cause::NotFound => {
                self.changes.forget_paths(path);
                self.create(path, |disk| disk.open_file(path, OFlags::WRONLY | OFlags::CREATE))
            }
            file => file,
        };
        let file = file.map_err(cannot)?;
        let outcome = file.write_all_at(bytes, offset).map_err(cannot);
        if self.changes.find(path).is_none() {
            self.changes.add(path, Ok(file));
        }
        outcome
    }

    fn make_folder(&mut self, path: &str) -> Result<()> {
        self.create_folder(path).map_err(cannot)
    }

    fn set_mode(&mut self, path: &str, mode: u32) -> Result<()> {
        let whole = self.top.join(path);
        // vfat and exFAT have no modes, and either refuse this call or ignore it.
        _ = fs::set_permissions(&whole, Permissions::from_mode(mode & !(self.umask & 0o077)));
        self.note_change(path);
        let is_private = mode & 0o077 == 0 && path != PRIVATE;
        if is_private && fs::metadata(&whole).map_err(cannot)?.mode() & 0o044 != 0 {
            return Err(Error::new(
                ErrorKind::System,
                "its disk cannot keep a file private; mount that with umask=077",
            ));
        }
        Ok(())
    }

    fn rename(&mut self, from: &str, to: &str) -> Result<()> {
        self.create(to, |disk| fs::rename(disk.top.join(from), disk.top.join(to))).map_err(cannot)?;
        self.changes.forget_paths(from);
        self.changes.forget_paths(to);
        self.note_change(parent(from));
        Ok(())
    }

    fn remove(&mut self, path: &str) -> Result<()> {
        let whole = self.top.join(path);
        let is_folder = fs::symlink_metadata(&whole).is_ok_and(|about| about.is_dir());
        match if is_folder { fs::remove_dir(&whole) } else { fs::remove_file(&whole) } {
            Err(cause) if is_missing(&cause) => return Ok(()),
            outcome => outcome.map_err(cannot)?,
        }
        // An open file would keep its room on the disk. It may have another path, which must still be flushed.
        if self.changes.find(path).is_some() {
            self.changes = Changes { open: Vec::new(), has_more: true };
        }
        self.note_change(parent(path));
        Ok(())
    }

    fn flush(&mut self) -> Result<bool> {
        if let Some(thread) = self.flushing.take_if(|thread| thread.is_finished()) {
            let outcome = thread.join().unwrap_or_else(|_| Err(io::Error::other("a bug stopped the flush")));
            self.changes.has_more |= outcome.is_err();
            return outcome.map(|()| true).map_err(cannot);
        } else if self.flushing.is_some() {
            return Ok(false);
        }
        let (changes, top) = (std::mem::take(&mut self.changes), self.top.clone());
        if !self.is_durable || (changes.open.is_empty() && !changes.has_more) {
            return Ok(true);
        }
        let thread = std::thread::Builder::new().spawn(move || changes.flush(&top));
        self.changes.has_more = thread.is_err();
        self.flushing = Some(thread.map_err(cannot)?);
        Ok(false)
    }

    fn exchange(&mut self, one: &str, other: &str) -> bool {
        let is_done = renameat_with(CWD, self.top.join(one), CWD, self.top.join(other), RenameFlags::EXCHANGE).is_ok();
        for path in [one, other] {
            self.changes.forget_paths(path);
            self.note_change(parent(path));
        }
        is_done
    }

    fn link(&mut self, from: &str, to: &str) -> bool {
        self.create(to, |disk| fs::hard_link(disk.top.join(from), disk.top.join(to))).is_ok()
    }
}
