//! Where a router keeps things. The caller supplies it, since the library opens no file.

use crate::Result;

/// What a store has at a path.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct About {
    /// Whether it is a folder.
    pub is_folder: bool,
    /// A file's length.
    pub len: u64,
    /// Any number that changes when a file is written to, such as its time of modification; or zero.
    pub stamp: u64,
}

/// A tree of files and folders that outlasts the router. The router lays it out: items appear at `ORIGIN/NAME`, and
/// all else is in `.snc`.
///
/// A path is names joined by slashes, from the top of the tree, which is the empty path. No name is `.` or `..`. A call
/// that makes a path also makes the folders above it.
///
/// A power cut may lose any write since the last [flush](Store::flush), and any tail of the other changes since then.
/// The router relies on nothing more. The text of an error is told to an item's origin.
pub trait Store: Send {
    /// The names in a folder, or none if it is not there.
    fn list(&mut self, folder: &str) -> Result<Vec<String>>;

    /// What is at a path, if anything. A symbolic link is not followed.
    fn about(&mut self, path: &str) -> Result<Option<About>>;

    /// Reads from `offset` on, and returns how many bytes there were. That is less than `out` holds only at the end.
    fn read(&mut self, path: &str, offset: u64, out: &mut [u8]) -> Result<usize>;

    /// Writes at `offset`, and makes the file if it is new.
    fn write(&mut self, path: &str, offset: u64, bytes: &[u8]) -> Result<()>;

    /// Makes a folder, unless it is there.
    fn make_folder(&mut self, path: &str) -> Result<()>;

    /// Sets the permission bits, as POSIX has them. A store that has none ignores this.
    fn set_mode(&mut self, path: &str, mode: u32) -> Result<()>;

    /// Moves a file or a folder in one step. A file replaces any file at `to`.
    fn rename(&mut self, from: &str, to: &str) -> Result<()>;

    /// Removes a file or an empty folder, if it is there.
    fn remove(&mut self, path: &str) -> Result<()>;

    /// Makes all changes before its first call outlast a power cut. Returns false to be called again shortly; the router
    /// goes on with other calls meanwhile.
    fn flush(&mut self) -> Result<bool>;

    /// Swaps what is at two paths in one step, and says whether it could. Without it, a folder that is replaced is
    /// missing for a moment.
    fn exchange(&mut self, _one: &str, _other: &str) -> bool {
        false
    }

    /// Gives a file a second path, and says whether it could. Without it, the files of a folder that have not changed are
    /// written again.
    fn link(&mut self, _from: &str, _to: &str) -> bool {
        false
    }
}
