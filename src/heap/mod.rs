//! The library's memory, where a C program supplies it.
//!
//! Rust cannot go on after an allocation has failed. So a call first checks that the most which it can need is there.
//! Without the `allocator` feature, or until the program has given its allocator, that check always passes.

#[cfg(feature = "allocator")]
mod pool;
#[cfg(not(feature = "allocator"))]
#[path = "absent.rs"]
mod pool;

pub(crate) use pool::{Call, install};

use crate::Result;
use core::ffi::c_void;

/// The program's allocator.
#[cfg_attr(not(feature = "allocator"), allow(dead_code))]
pub(crate) struct Supplier {
    pub allocate: unsafe extern "C" fn(context: *mut c_void, size: usize) -> *mut c_void,
    pub release: Option<unsafe extern "C" fn(context: *mut c_void, region: *mut c_void)>,
    pub context: *mut c_void,
    /// The least to ask for at once.
    pub region_size: usize,
}

/// What every call may take besides its own bound: a small handle, or the text of an error.
pub(crate) const SPARE: usize = 2048;

/// Fails unless so many bytes are free in one piece. Call it before anything is changed.
pub(crate) fn reserve(bytes: impl FnOnce() -> usize) -> Result<()> {
    if pool::is_supplied() {
        let bytes = bytes().saturating_add(SPARE);
        ensure!(pool::has_room(bytes), Memory, "the call may need {bytes} bytes, and the allocator does not give them");
    }
    Ok(())
}
