//! A router's store in a folder. Items appear at `ORIGIN/NAME`, and all else is in `.snc`, which only the owner can enter.

use super::unpack::{Unpacking, remove};
use crate::files::failed;
use snc::mesh::{Item, Store};
use snc::{Error, ErrorKind, Result};
use std::fs::{self, DirBuilder, File, Permissions};
use std::io::{self, Write};
use std::os::unix::fs::{DirBuilderExt, FileExt, MetadataExt, PermissionsExt};
use std::path::{Path, PathBuf};
use std::thread::JoinHandle;

/// What the names of things that are not whole yet begin with.
const TEMPORARY: &str = "temporary-";

pub fn private_folder(store: &Path) -> PathBuf {
    store.join(".snc")
}

pub struct Disk {
    top: PathBuf,
    private: PathBuf,
    /// Whether what is stored must outlast a power cut. Waiting for that is left to a thread.
    is_durable: bool,
    /// The names that are being finished. They are in the order of their calls, and only the last can still be running.
    finishing: Vec<(String, JoinHandle<Result<()>>)>,
    _lock: Option<File>,
}

/// The router passes this on to other routers, so it has no path in it.
fn cannot(cause: io::Error) -> Error {
    Error::new(ErrorKind::System, cause.to_string())
}

impl Disk {
    /// Takes the folder for this process, and removes what a killed one has left.
    pub fn open(top: &Path, is_durable: bool) -> Result<Self> {
        let private = private_folder(top);
        let make = || {
            fs::create_dir_all(top)?;
            DirBuilder::new().recursive(true).mode(0o700).create(&private)?;
            if fs::metadata(&private)?.mode() & 0o077 != 0 {
                fs::set_permissions(&private, Permissions::from_mode(0o700))?;
            }
            File::open(&private)
        };
        let lock = make().map_err(failed(&private))?;
        if matches!(lock.try_lock(), Err(fs::TryLockError::WouldBlock)) {
            return Err(invalid!("{}: another daemon is running on this store", top.display()));
        }
        for entry in fs::read_dir(&private).map_err(failed(&private))?.flatten() {
            if entry.file_name().to_string_lossy().starts_with(TEMPORARY) {
                remove(&entry.path());
            }
        }
        Ok(Self { top: top.into(), private, is_durable, finishing: Vec::new(), _lock: is_durable.then_some(lock) })
    }

    /// The bytes that it holds, and those that its file system has free.
    pub fn capacity(&self) -> Result<u64> {
        let about = rustix::fs::statvfs(&self.private).map_err(|cause| failed(&self.private)(cause.into()))?;
        let held =
            fs::read_dir(&self.private).into_iter().flatten().flatten().filter_map(|entry| entry.metadata().ok());
        Ok(about.f_bavail.saturating_mul(about.f_frsize).saturating_add(held.map(|about| about.blocks() * 512).sum()))
    }
}

impl Store for Disk {
    fn list(&mut self) -> Result<Vec<String>> {
        let entries = fs::read_dir(&self.private).map_err(failed(&self.private))?.flatten();
        let files = entries.filter(|entry| entry.file_type().is_ok_and(|kind| kind.is_file()));
        Ok(files.filter_map(|entry| entry.file_name().into_string().ok()).collect())
    }

    fn read(&mut self, name: &str, offset: u64, out: &mut [u8]) -> Result<usize> {
        let (file, mut len) = match File::open(self.private.join(name)) {
            Err(cause) if cause.kind() == io::ErrorKind::NotFound => return Ok(0),
            file => (file.map_err(cannot)?, 0),
        };
        while len < out.len() {
            match file.read_at(&mut out[len..], offset + len as u64).map_err(cannot)? {
                0 => break,
                more => len += more,
            }
        }
        Ok(len)
    }

    fn write(&mut self, name: &str, offset: u64, bytes: &[u8]) -> Result<()> {
        let file = File::options().write(true).create(true).truncate(false).open(self.private.join(name));
        file.and_then(|file| file.write_all_at(bytes, offset)).map_err(cannot)
    }

    fn save(&mut self, name: &str, bytes: &[u8]) -> Result<()> {
        let temporary = self.private.join(format!("{TEMPORARY}{name}"));
        let sync = |file: File| if self.is_durable { file.sync_all() } else { Ok(()) };
        let save = || {
            let mut file = File::create(&temporary)?;
            file.write_all(bytes)?;
            sync(file)?;
            fs::rename(&temporary, self.private.join(name))?;
            sync(File::open(&self.private)?)
        };
        save().inspect_err(|_| remove(&temporary)).map_err(cannot)
    }

    fn remove(&mut self, name: &str) -> Result<()> {
        for (finishing, _) in self.finishing.iter_mut().filter(|(finishing, _)| finishing == name) {
            finishing.clear();
        }
        match fs::remove_file(self.private.join(name)) {
            Err(cause) if cause.kind() != io::ErrorKind::NotFound => Err(cannot(cause)),
            _ => Ok(()),
        }
    }

    fn finish(&mut self, name: &str, received: Option<&Item>) -> Result<bool> {
        // One at a time, so that an earlier item cannot land on a later one.
        if self.finishing.last().is_some_and(|(_, thread)| !thread.is_finished()) {
            return Ok(false);
        }
        self.finishing.retain(|(name, _)| !name.is_empty());
        if let Some(at) = self.finishing.iter().position(|(finishing, _)| finishing == name) {
            let outcome = self.finishing.remove(at).1.join();
            return outcome.unwrap_or_else(|_| Err(Error::new(ErrorKind::System, "a bug stopped it"))).map(|()| true);
        }
        let (data, is_durable) = (self.private.join(name), self.is_durable);
        let unpacking = received.map(|item| Unpacking {
            data: data.clone(),
            kind: item.label().kind,
            staging: self.private.join(format!("{TEMPORARY}{name}")),
            destination: self.top.join(item.origin()).join(item.name()),
            is_durable,
        });
        if !is_durable {
            return unpacking.map_or(Ok(()), |it| it.run()).map(|()| true);
        }
        let work = move || {
            unpacking.map_or_else(|| File::open(data).and_then(|file| file.sync_all()).map_err(cannot), |it| it.run())
        };
        self.finishing.push((name.into(), std::thread::Builder::new().spawn(work).map_err(cannot)?));
        Ok(false)
    }
}
