//! A router's store, as the caller supplies it.

use super::call::{Outcome, c_text, present};
use super::result::snc_error;
use crate::Result;
use crate::mesh::{About, Store};
use core::ffi::{CStr, c_char, c_void};
use std::ffi::CString;

/// Takes one name of a store's list.
pub type snc_name_fn = Option<unsafe extern "C" fn(list: *mut c_void, name: *const c_char)>;

/// What a store has at a path. It comes zeroed.
#[repr(C)]
#[derive(Default)]
pub struct snc_about {
    /// Whether anything is there.
    pub exists: bool,
    /// Whether that is a folder.
    pub is_folder: bool,
    /// A file's length.
    pub len: u64,
    /// Any number that changes when a file is written to, such as its time of modification; or 0.
    pub stamp: u64,
}

/// A tree of files and folders that outlasts a router. The router lays it out, as the tool's is laid out: items appear at
/// ORIGIN/NAME, and all else is in .snc.
///
/// A path is UTF-8 names joined by slashes, from the top of the tree, which is "". No name is "." or "..". A function
/// that makes a path also makes the folders above it. Each returns true, or returns false and puts the cause in `error`.
/// That cause is told to an item's origin.
///
/// The order that the router keeps, and all that it relies on:
/// - A power cut may lose any write since the last flush, and any tail of the other changes since then.
/// - It flushes an item's bytes before it renames them into place, and flushes again before it reports the item stored.
/// - It adds checksummed records to the ends of its journals, and removes one only after its successor is flushed.
/// - It reads every item back against its origin's signature, so damage is found and mended.
#[repr(C)]
#[derive(Clone, Copy)]
pub struct snc_store {
    /// sizeof(snc_store).
    pub size: usize,
    /// The first argument of each function.
    pub context: *mut c_void,
    /// Calls `found(list, name)` for each name in a folder, or for none if it is not there.
    pub list: Option<
        unsafe extern "C" fn(
            context: *mut c_void,
            folder: *const c_char,
            found: snc_name_fn,
            list: *mut c_void,
            error: *mut snc_error,
        ) -> bool,
    >,
    /// Says what is at a path. A symbolic link is not followed.
    pub about: Option<
        unsafe extern "C" fn(
            context: *mut c_void,
            path: *const c_char,
            about: *mut snc_about,
            error: *mut snc_error,
        ) -> bool,
    >,
    /// Reads from `offset` on, and sets `*len`. That is less than `capacity` only at the end.
    pub read: Option<
        unsafe extern "C" fn(
            context: *mut c_void,
            path: *const c_char,
            offset: u64,
            out: *mut u8,
            capacity: usize,
            len: *mut usize,
            error: *mut snc_error,
        ) -> bool,
    >,
    /// Writes at `offset`, and makes the file if it is new.
    pub write: Option<
        unsafe extern "C" fn(
            context: *mut c_void,
            path: *const c_char,
            offset: u64,
            bytes: *const u8,
            len: usize,
            error: *mut snc_error,
        ) -> bool,
    >,
    /// Makes a folder, unless it is there.
    pub make_folder:
        Option<unsafe extern "C" fn(context: *mut c_void, path: *const c_char, error: *mut snc_error) -> bool>,
    /// Sets the permission bits, as POSIX has them. A store that has none returns true.
    pub set_mode: Option<
        unsafe extern "C" fn(context: *mut c_void, path: *const c_char, mode: u32, error: *mut snc_error) -> bool,
    >,
    /// Moves a file or a folder in one step. A file replaces any file at `to`.
    pub rename: Option<
        unsafe extern "C" fn(
            context: *mut c_void,
            from: *const c_char,
            to: *const c_char,
            error: *mut snc_error,
        ) -> bool,
    >,
    /// Removes a file or an empty folder, if it is there.
    pub remove: Option<unsafe extern "C" fn(context: *mut c_void, path: *const c_char, error: *mut snc_error) -> bool>,
    /// Makes all changes so far outlast a power cut. `*is_done` comes as true. A store that flushes on another thread
    /// sets it to false, and is called again shortly; the links go on meanwhile.
    pub flush: Option<unsafe extern "C" fn(context: *mut c_void, is_done: *mut bool, error: *mut snc_error) -> bool>,
    /// May be NULL. Swaps what is at two paths in one step. Without it, a folder that is replaced is missing for a moment.
    pub exchange: Option<unsafe extern "C" fn(context: *mut c_void, one: *const c_char, other: *const c_char) -> bool>,
    /// May be NULL. Gives a file a second path. Without it, a folder's unchanged files are written again.
    pub link: Option<unsafe extern "C" fn(context: *mut c_void, from: *const c_char, to: *const c_char) -> bool>,
}

// SAFETY: the header says that callbacks run on whichever thread uses the handle.
unsafe impl Send for snc_store {}

impl snc_store {
    /// # Safety
    /// `store` is NULL or points to a struct that begins with its size.
    pub(super) unsafe fn copy(store: *const Self) -> Outcome<Option<Self>> {
        // SAFETY: nothing past the size is read before that is known to be right.
        let Some(size) = (unsafe { store.cast::<usize>().as_ref() }) else { return Ok(None) };
        ensure!(
            *size == size_of::<Self>(),
            Invalid,
            "a store's `size` must be sizeof(snc_store); see CHANGELOG.md for 0.3.0"
        );
        let store = unsafe { *store };
        let functions = [
            ("list", store.list.is_some()),
            ("about", store.about.is_some()),
            ("read", store.read.is_some()),
            ("write", store.write.is_some()),
            ("make_folder", store.make_folder.is_some()),
            ("set_mode", store.set_mode.is_some()),
            ("rename", store.rename.is_some()),
            ("remove", store.remove.is_some()),
            ("flush", store.flush.is_some()),
        ];
        for (name, is_there) in functions {
            present(is_there.then_some(()), &format!("the store's {name}"))?;
        }
        Ok(Some(store))
    }
}

/// No name that the router takes has a zero byte.
fn c_path(path: &str) -> CString {
    CString::new(path).unwrap_or_default()
}

/// Calls one of the store's functions, with the path as a C string and room for an error.
fn ask<F>(function: Option<F>, path: &str, call: impl FnOnce(F, *const c_char, *mut snc_error) -> bool) -> Result<()> {
    let (path, mut error) = (c_path(path), snc_error { message: c_text("the store failed") });
    if function.is_some_and(|function| call(function, path.as_ptr(), &mut error)) {
        return Ok(());
    }
    let cause = Vec::from_iter(error.message.iter().take_while(|byte| **byte != 0).map(|byte| *byte as u8));
    Err(error!(System, "{}", String::from_utf8_lossy(&cause)))
}

unsafe extern "C" fn add_name(list: *mut c_void, name: *const c_char) {
    // SAFETY: `list` is the vector that `Store::list` passed, and the caller vouches for the string.
    if let Some(list) = unsafe { list.cast::<Vec<String>>().as_mut() }.filter(|_| !name.is_null()) {
        let name = unsafe { CStr::from_ptr(name) }.to_string_lossy();
        list.extend((name != "." && name != "..").then(|| name.into_owned()));
    }
}

// SAFETY, of each call: the pointers are valid during it, and the caller vouches for the function and its context.
impl Store for snc_store {
    fn list(&mut self, folder: &str) -> Result<Vec<String>> {
        let mut names = Vec::<String>::new();
        ask(self.list, folder, |list, folder, error| unsafe {
            list(self.context, folder, Some(add_name), (&raw mut names).cast(), error)
        })?;
        Ok(names)
    }

    fn about(&mut self, path: &str) -> Result<Option<About>> {
        let mut found = snc_about::default();
        ask(self.about, path, |about, path, error| unsafe { about(self.context, path, &mut found, error) })?;
        Ok(found.exists.then_some(About { is_folder: found.is_folder, len: found.len, stamp: found.stamp }))
    }

    fn read(&mut self, path: &str, offset: u64, out: &mut [u8]) -> Result<usize> {
        let mut len = 0;
        ask(self.read, path, |read, path, error| unsafe {
            read(self.context, path, offset, out.as_mut_ptr(), out.len(), &mut len, error)
        })?;
        Ok(len.min(out.len()))
    }

    fn write(&mut self, path: &str, offset: u64, bytes: &[u8]) -> Result<()> {
        ask(self.write, path, |write, path, error| unsafe {
            write(self.context, path, offset, bytes.as_ptr(), bytes.len(), error)
        })
    }

    fn make_folder(&mut self, path: &str) -> Result<()> {
        ask(self.make_folder, path, |make, path, error| unsafe { make(self.context, path, error) })
    }

    fn set_mode(&mut self, path: &str, mode: u32) -> Result<()> {
        ask(self.set_mode, path, |set, path, error| unsafe { set(self.context, path, mode, error) })
    }

    fn rename(&mut self, from: &str, to: &str) -> Result<()> {
        ask(self.rename, from, |rename, from, error| unsafe { rename(self.context, from, c_path(to).as_ptr(), error) })
    }

    fn remove(&mut self, path: &str) -> Result<()> {
        ask(self.remove, path, |remove, path, error| unsafe { remove(self.context, path, error) })
    }

    fn flush(&mut self) -> Result<bool> {
        let mut is_done = true;
        ask(self.flush, "", |flush, _, error| unsafe { flush(self.context, &mut is_done, error) })?;
        Ok(is_done)
    }

    fn exchange(&mut self, one: &str, other: &str) -> bool {
        self.exchange
            .is_some_and(|exchange| unsafe { exchange(self.context, c_path(one).as_ptr(), c_path(other).as_ptr()) })
    }

    fn link(&mut self, from: &str, to: &str) -> bool {
        self.link.is_some_and(|link| unsafe { link(self.context, c_path(from).as_ptr(), c_path(to).as_ptr()) })
    }
}
