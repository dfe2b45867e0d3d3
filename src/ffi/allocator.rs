//! The program's allocator, and what a panic does where nothing can unwind.

use super::call::refuse;
use super::*;
use crate::heap::{self, Supplier};
use core::ffi::c_void;
use core::mem::MaybeUninit;

/// Returns `size` bytes that are aligned for a pointer, or NULL.
pub type snc_allocate_fn = Option<unsafe extern "C" fn(context: *mut c_void, size: usize) -> *mut c_void>;

/// Takes back what the snc_allocate_fn gave.
pub type snc_release_fn = Option<unsafe extern "C" fn(context: *mut c_void, region: *mut c_void)>;

/// Gives the library its memory. Call it before any other call. With no operating system it is needed.
///
/// The library asks for regions of `region_size` bytes, or more for one large block, and keeps its heap in them. It
/// gives them back when the last handle is freed; `release` may be NULL. So after warm-up no call reaches the allocator.
/// One region that holds everything wastes the least. OpenSSL keeps its own allocator.
#[must_use]
#[unsafe(no_mangle)]
pub extern "C" fn snc_set_allocator(
    allocate: snc_allocate_fn,
    release: snc_release_fn,
    context: *mut c_void,
    region_size: usize,
    error: Option<&mut MaybeUninit<snc_error>>,
) -> snc_result {
    let Some(allocate) = allocate else { return refuse(error, snc_result::SNC_ERROR_NULL, "allocate is NULL") };
    match heap::install(Supplier { allocate, release, context, region_size }) {
        Ok(()) => snc_result::SNC_OK,
        Err((kind, message)) => refuse(error, kind.into(), message),
    }
}

/// cbindgen:ignore
#[cfg(target_os = "none")]
mod bare_metal {
    unsafe extern "C" {
        safe fn abort() -> !;
    }

    #[panic_handler]
    fn stop(_: &core::panic::PanicInfo) -> ! {
        abort()
    }
}
