//! Writing so that nothing is lost, no partial file is left, and a file keeps its links, mode and owner.

use super::files::{failed, is_standard};
use snc::Result;
use std::fs::{self, File, Permissions};
use std::io::{self, Write};
use std::os::fd::AsFd;
use std::os::unix::fs::{FileTypeExt, MetadataExt, PermissionsExt};
use std::path::{Path, PathBuf};
use tempfile::NamedTempFile;

const PARTIAL_PREFIX: &str = ".snc-to-";
const PARTIAL_SUFFIX: &str = ".partial";
/// As many symbolic links in a row as Linux follows.
const MOST_LINKS: usize = 40;

pub fn folder_of(path: &Path) -> &Path {
    path.parent().filter(|folder| !folder.as_os_str().is_empty()).unwrap_or(Path::new("."))
}

/// Pipes, devices and some file systems have nothing to sync, and say so.
pub fn sync(file: &File) -> io::Result<()> {
    match file.sync_all() {
        Err(cause) if matches!(cause.kind(), io::ErrorKind::InvalidInput | io::ErrorKind::Unsupported) => Ok(()),
        outcome => outcome,
    }
}

fn sync_folder(folder: &Path) -> io::Result<()> {
    match File::open(folder) {
        Ok(folder) => sync(&folder),
        // A folder that may be written but not read.
        Err(cause) if cause.kind() == io::ErrorKind::PermissionDenied => {
            rustix::fs::sync();
            Ok(())
        }
        Err(cause) => Err(cause),
    }
}

pub fn make_folder(folder: &Path) -> io::Result<()> {
    let missing = folder.ancestors().take_while(|above| !above.as_os_str().is_empty() && !above.exists()).count();
    fs::create_dir_all(folder)?;
    folder.ancestors().take(missing).try_for_each(|made| sync_folder(folder_of(made)))
}

/// The file that a path names, whether or not it exists yet.
fn follow_links(path: &Path) -> io::Result<PathBuf> {
    let mut path = path.to_owned();
    for _ in 0..MOST_LINKS {
        match fs::read_link(&path) {
            Ok(target) => path = folder_of(&path).join(target),
            Err(_) => return Ok(path),
        }
    }
    Err(rustix::io::Errno::LOOP.into())
}

/// Removes the partial files of processes that were killed. A living one holds a lock on its own.
fn sweep(folder: &Path) {
    for entry in fs::read_dir(folder).into_iter().flatten().flatten() {
        let name = entry.file_name();
        let is_partial =
            name.to_str().is_some_and(|name| name.starts_with(PARTIAL_PREFIX) && name.ends_with(PARTIAL_SUFFIX));
        if is_partial
            && entry.file_type().is_ok_and(|kind| kind.is_file())
            && File::open(entry.path()).is_ok_and(|file| file.try_lock().is_ok())
        {
            _ = fs::remove_file(entry.path());
        }
    }
}

fn temporary(path: &Path, mode: u32) -> io::Result<NamedTempFile> {
    make_folder(folder_of(path))?;
    let mut builder = tempfile::Builder::new();
    builder.prefix(PARTIAL_PREFIX).suffix(PARTIAL_SUFFIX).permissions(Permissions::from_mode(mode));
    loop {
        let file = builder.tempfile_in(folder_of(path))?;
        // Another process may have swept it away before the lock. Where locks fail, nobody sweeps.
        if file.as_file().lock().is_err() || file.path().exists() {
            return Ok(file);
        }
    }
}

/// Fails if any of the files is there.
pub fn check_absent<'a>(paths: impl IntoIterator<Item = &'a PathBuf>) -> Result<()> {
    match paths.into_iter().find(|path| path.symlink_metadata().is_ok()) {
        Some(path) => Err(invalid!(
            "{}: already exists, and is never overwritten; move it or choose another name",
            path.display()
        )),
        None => Ok(()),
    }
}

/// Writes a file that must not exist yet.
pub fn create(path: &Path, bytes: &[u8], mode: u32) -> Result<()> {
    check_absent([&path.to_owned()])?;
    let write = || {
        let mut file = temporary(path, mode)?;
        file.write_all(bytes)?;
        sync(file.as_file())?;
        file.persist_noclobber(path)?;
        sync_folder(folder_of(path))
    };
    write().map_err(failed(path))
}

/// Writes a file, or replaces it in one step.
pub fn replace(path: &Path, bytes: &[u8]) -> Result<()> {
    let mut output = Output::new(path)?;
    output.write(bytes)?;
    output.commit()
}

/// Data on its way to a file that appears only when it is complete, or to a pipe or device.
pub struct Output {
    path: PathBuf,
    target: Target,
}

enum Target {
    File {
        partial: NamedTempFile,
        destination: PathBuf,
    },
    Stream(File),
    /// A named pipe. Opening it waits for a reader, so that is left to the first write.
    Unopened,
}

impl Target {
    fn new(path: &Path) -> io::Result<Self> {
        if is_standard(path) {
            return Ok(Self::Stream(io::stdout().as_fd().try_clone_to_owned()?.into()));
        }
        let old = fs::metadata(path).ok();
        let destination = follow_links(path)?;
        match &old {
            Some(old) if old.file_type().is_fifo() => return Ok(Self::Unopened),
            // A name such as /dev/stdout stands for a file that is open already.
            Some(old)
                if !old.is_file() || path.starts_with("/dev") && path.is_symlink() || path.starts_with("/dev/fd") =>
            {
                return Ok(Self::Stream(File::options().append(old.is_file()).write(true).open(path)?));
            }
            _ => sweep(folder_of(&destination)),
        }
        let partial = temporary(&destination, if old.is_some() { 0o600 } else { 0o666 })?;
        if let Some(old) = old {
            let set_owner = |user| std::os::unix::fs::fchown(partial.as_file(), user, Some(old.gid()));
            // Rights that were meant for the old group must not go to another.
            let has_group = set_owner(Some(old.uid())).or_else(|_| set_owner(None)).is_ok();
            partial
                .as_file()
                .set_permissions(Permissions::from_mode(old.mode() & if has_group { 0o777 } else { 0o707 }))?;
        }
        Ok(Self::File { partial, destination })
    }
}

impl Output {
    pub fn new(path: &Path) -> Result<Self> {
        Ok(Self { path: path.into(), target: Target::new(path).map_err(failed(path))? })
    }

    /// Whether what has been written can be taken back.
    pub fn is_file(&self) -> bool {
        matches!(self.target, Target::File { .. })
    }

    fn file(&mut self) -> io::Result<&mut File> {
        if matches!(self.target, Target::Unopened) {
            self.target = Target::Stream(File::options().write(true).open(&self.path)?);
        }
        match &mut self.target {
            Target::File { partial, .. } => Ok(partial.as_file_mut()),
            Target::Stream(stream) => Ok(stream),
            Target::Unopened => Err(io::ErrorKind::NotConnected.into()),
        }
    }

    pub fn write(&mut self, bytes: &[u8]) -> Result<()> {
        self.file().and_then(|file| file.write_all(bytes)).map_err(failed(&self.path))
    }

    /// Gives the file its name. When this returns, the data and the name are on disk.
    pub fn commit(mut self) -> Result<()> {
        self.file().and_then(|file| sync(file)).map_err(failed(&self.path))?;
        let Target::File { partial, destination } = self.target else { return Ok(()) };
        partial
            .persist(&destination)
            .map_err(|cause| cause.error)
            .and_then(|_| sync_folder(folder_of(&destination)))
            .map_err(failed(&self.path))
    }

    /// The same without waiting for the disk, for a file that is soon written again.
    pub fn publish(self) -> Result<()> {
        let Target::File { partial, destination } = self.target else { return Ok(()) };
        partial.persist(destination).map(drop).map_err(|cause| failed(&self.path)(cause.error))
    }
}
