//! A router's store, as the caller supplies it.

use super::call::c_text;
use super::*;
use crate::Result;
use crate::mesh::{Item, Store};
use core::ffi::{CStr, c_char, c_void};

/// What an item's bytes are. Later versions may add more.
#[repr(u32)]
#[non_exhaustive]
pub enum snc_item_kind {
    /// A file.
    SNC_ITEM_FILE = 0,
    /// A file with the executable bit.
    SNC_ITEM_EXECUTABLE = 1,
    /// A folder, packed as docs/mesh-format.md says.
    SNC_ITEM_FOLDER = 2,
}

/// What an origin has signed of an item. Each name is safe as one part of a path.
#[repr(C)]
pub struct snc_item {
    /// The snc_item_kind.
    pub kind: u32,
    /// Rises with each push of its name.
    pub number: u64,
    /// Its length in bytes.
    pub size: u64,
    /// The router that pushed it.
    pub origin: [c_char; 256],
    /// Its name.
    pub name: [c_char; 256],
}

impl snc_item {
    pub(super) fn new(item: Option<&Item>) -> Self {
        Self {
            kind: item.map_or(0, |item| item.label().kind as u32),
            number: item.map_or(0, Item::number),
            size: item.map_or(0, Item::size),
            origin: c_text(item.map_or("", Item::origin)),
            name: c_text(item.map_or("", Item::name)),
        }
    }
}

/// Takes one name of a store's list.
pub type snc_name_fn = Option<unsafe extern "C" fn(list: *mut c_void, name: *const c_char)>;

/// Named runs of bytes that outlast a router. Names have up to 64 lower-case letters, digits and hyphens.
///
/// Each function returns true, or returns false and puts the cause in `error`. That cause is told to an item's origin.
#[repr(C)]
#[derive(Clone, Copy)]
pub struct snc_store {
    /// The first argument of each function.
    pub context: *mut c_void,
    /// Calls `found(list, name)` for each name that it has.
    pub list: Option<
        unsafe extern "C" fn(
            context: *mut c_void,
            found: snc_name_fn,
            list: *mut c_void,
            error: *mut snc_error,
        ) -> bool,
    >,
    /// Reads from `offset` on, and sets `*len`. That is less than `capacity` only at the end, and 0 for an unknown name.
    pub read: Option<
        unsafe extern "C" fn(
            context: *mut c_void,
            name: *const c_char,
            offset: u64,
            out: *mut u8,
            capacity: usize,
            len: *mut usize,
            error: *mut snc_error,
        ) -> bool,
    >,
    /// Writes at `offset`, and makes the name if it is new. A power cut may lose this.
    pub write: Option<
        unsafe extern "C" fn(
            context: *mut c_void,
            name: *const c_char,
            offset: u64,
            bytes: *const u8,
            len: usize,
            error: *mut snc_error,
        ) -> bool,
    >,
    /// Replaces all under the name in one step, so that it outlasts a power cut.
    pub save: Option<
        unsafe extern "C" fn(
            context: *mut c_void,
            name: *const c_char,
            bytes: *const u8,
            len: usize,
            error: *mut snc_error,
        ) -> bool,
    >,
    /// Removes the name, if it has it.
    pub remove: Option<unsafe extern "C" fn(context: *mut c_void, name: *const c_char, error: *mut snc_error) -> bool>,
    /// Makes what was written under the name outlast a power cut. Unless `received` is NULL, those bytes are that item:
    /// also put it where its users expect it, in one step, and keep the name.
    pub finish: Option<
        unsafe extern "C" fn(
            context: *mut c_void,
            name: *const c_char,
            received: *const snc_item,
            error: *mut snc_error,
        ) -> bool,
    >,
}

// SAFETY: the header says that callbacks run on whichever thread uses the handle.
unsafe impl Send for snc_store {}

impl snc_store {
    pub(super) fn is_whole(&self) -> bool {
        let Self { list, read, write, save, remove, finish, .. } = self;
        list.is_some() && read.is_some() && write.is_some() && save.is_some() && remove.is_some() && finish.is_some()
    }
}

/// Calls one of the store's functions, with the name as a C string and room for an error.
fn ask<F>(function: Option<F>, name: &str, call: impl FnOnce(F, *const c_char, *mut snc_error) -> bool) -> Result<()> {
    let (name, mut error) = (c_text::<128>(name), snc_error { message: c_text("the store failed") });
    if function.is_some_and(|function| call(function, name.as_ptr(), &mut error)) {
        return Ok(());
    }
    let cause = Vec::from_iter(error.message.iter().take_while(|byte| **byte != 0).map(|byte| *byte as u8));
    Err(error!(System, "{}", String::from_utf8_lossy(&cause)))
}

unsafe extern "C" fn add_name(list: *mut c_void, name: *const c_char) {
    // SAFETY: `list` is the vector that `Store::list` passed, and the caller vouches for the string.
    if let Some(list) = unsafe { list.cast::<Vec<String>>().as_mut() }.filter(|_| !name.is_null()) {
        list.push(unsafe { CStr::from_ptr(name) }.to_string_lossy().into_owned());
    }
}

// SAFETY, of each call: the pointers are valid during it, and the caller vouches for the function and its context.
impl Store for snc_store {
    fn list(&mut self) -> Result<Vec<String>> {
        let mut names = Vec::<String>::new();
        ask(self.list, "", |list, _, error| unsafe {
            list(self.context, Some(add_name), (&raw mut names).cast(), error)
        })?;
        Ok(names)
    }

    fn read(&mut self, name: &str, offset: u64, out: &mut [u8]) -> Result<usize> {
        let mut len = 0;
        ask(self.read, name, |read, name, error| unsafe {
            read(self.context, name, offset, out.as_mut_ptr(), out.len(), &mut len, error)
        })?;
        Ok(len.min(out.len()))
    }

    fn write(&mut self, name: &str, offset: u64, bytes: &[u8]) -> Result<()> {
        ask(self.write, name, |write, name, error| unsafe {
            write(self.context, name, offset, bytes.as_ptr(), bytes.len(), error)
        })
    }

    fn save(&mut self, name: &str, bytes: &[u8]) -> Result<()> {
        ask(self.save, name, |save, name, error| unsafe {
            save(self.context, name, bytes.as_ptr(), bytes.len(), error)
        })
    }

    fn remove(&mut self, name: &str) -> Result<()> {
        ask(self.remove, name, |remove, name, error| unsafe { remove(self.context, name, error) })
    }

    fn finish(&mut self, name: &str, received: Option<&Item>) -> Result<bool> {
        let item = received.map(|item| snc_item::new(Some(item)));
        let item = item.as_ref().map_or(core::ptr::null(), core::ptr::from_ref);
        ask(self.finish, name, |finish, name, error| unsafe { finish(self.context, name, item, error) }).map(|()| true)
    }
}
