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

/// The memory that a call may need: `bytes` in all, of which `largest` in one piece and the rest in pieces of `piece`.
#[cfg_attr(not(feature = "allocator"), allow(dead_code))]
pub(crate) struct Need {
    pub bytes: usize,
    pub largest: usize,
    pub piece: usize,
}

impl From<usize> for Need {
    fn from(bytes: usize) -> Self {
        Self { bytes, largest: bytes, piece: SPARE }
    }
}

/// Fails unless that much is free. Call it before anything is changed.
pub(crate) fn reserve<N: Into<Need>>(need: impl FnOnce() -> N) -> Result<()> {
    if pool::is_supplied() { check(need().into()) } else { Ok(()) }
}

fn check(need: Need) -> Result<()> {
    let need = Need { bytes: need.bytes.saturating_add(SPARE), ..need };
    ensure!(
        pool::has_room(&need),
        Memory,
        "the call may need {} bytes, and the allocator does not give them",
        need.bytes
    );
    Ok(())
}

/// Whether so many bytes are free in one piece, without asking the program for more.
pub(crate) fn has_spare(bytes: usize) -> bool {
    !pool::is_supplied() || pool::has_spare(bytes)
}
