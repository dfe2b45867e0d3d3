//! Puts an item where its users expect it, whole or not at all.

use crate::files::failed;
use rustix::fs::{CWD, RenameFlags, renameat_with};
use snc::Result;
use snc::mesh::ItemKind;
use snc::mesh::folder::{EntryKind, Listing};
use std::fs::{self, File, Permissions};
use std::io::{self, BufReader, Read};
use std::os::unix::fs::{OpenOptionsExt, PermissionsExt};
use std::path::{Path, PathBuf};

/// One item on its way out of the store's own folder.
pub struct Unpacking {
    pub data: PathBuf,
    pub kind: ItemKind,
    /// Where it is put together. That is on the destination's file system.
    pub staging: PathBuf,
    pub destination: PathBuf,
    /// Whether it must outlast a power cut.
    pub is_durable: bool,
}

pub fn remove(path: &Path) {
    _ = fs::remove_file(path).or_else(|_| fs::remove_dir_all(path));
}

impl Unpacking {
    fn sync(&self, path: &Path) -> io::Result<()> {
        if self.is_durable { File::open(path)?.sync_all() } else { Ok(()) }
    }

    /// A second name for the store's copy costs no room and no write.
    fn stage_file(&self) -> io::Result<()> {
        if self.kind == ItemKind::Executable {
            let mode = fs::metadata(&self.data)?.permissions().mode();
            fs::set_permissions(&self.data, Permissions::from_mode(mode | (mode & 0o444) >> 2))?;
        }
        if fs::hard_link(&self.data, &self.staging).is_err() {
            fs::copy(&self.data, &self.staging)?;
        }
        self.sync(&self.staging)
    }

    fn stage_folder(&self) -> Result<()> {
        let (mut listing, cannot) = (Listing::default(), failed(&self.destination));
        let mut input = BufReader::new(File::open(&self.data).map_err(&cannot)?);
        fs::create_dir(&self.staging).map_err(&cannot)?;
        while let Some(entry) = listing.next(&mut input)? {
            let path = self.staging.join(&entry.path);
            if entry.kind == EntryKind::Folder {
                fs::create_dir(path).map_err(&cannot)?;
                continue;
            }
            let mode = if entry.kind == EntryKind::Executable { 0o777 } else { 0o666 };
            let mut file = File::options().write(true).create_new(true).mode(mode).open(path).map_err(&cannot)?;
            if io::copy(&mut input.by_ref().take(entry.len), &mut file).map_err(&cannot)? != entry.len {
                return Err(invalid!("the folder is cut short in {:?}", entry.path));
            }
        }
        // One call for all files, since there may be thousands.
        if self.is_durable {
            rustix::fs::syncfs(input.get_ref()).map_err(|cause| cannot(cause.into()))?;
        }
        Ok(())
    }

    /// A folder can take the place of another only by an exchange.
    fn swap(&self) -> io::Result<()> {
        let folder = crate::output::folder_of(&self.destination);
        fs::create_dir_all(folder)?;
        if let Err(cause) = fs::rename(&self.staging, &self.destination) {
            self.destination.symlink_metadata().map_err(|_| cause)?;
            if renameat_with(CWD, &self.staging, CWD, &self.destination, RenameFlags::EXCHANGE).is_err() {
                // Where the file system has none, the name is missing for a moment. A crash then is mended at the next start.
                let aside = self.staging.with_extension("old");
                fs::rename(&self.destination, &aside)?;
                fs::rename(&self.staging, &self.destination)
                    .inspect_err(|_| _ = fs::rename(&aside, &self.destination))?;
                remove(&aside);
            }
        }
        self.sync(folder).and_then(|()| self.sync(crate::output::folder_of(folder)))
    }

    pub fn run(&self) -> Result<()> {
        remove(&self.staging);
        let staged = if self.kind == ItemKind::Folder {
            self.stage_folder()
        } else {
            self.stage_file().map_err(failed(&self.destination))
        };
        let outcome = staged.and_then(|()| self.swap().map_err(failed(&self.destination)));
        remove(&self.staging);
        outcome
    }
}
