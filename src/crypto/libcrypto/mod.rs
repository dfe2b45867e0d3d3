//! The few calls into OpenSSL's libcrypto, none of them deprecated.
//!
//! The host program shares the thread's error queue. The usual Rust binding empties it at every failure, so these
//! calls go past that binding and leave the queue, and its marks, as they were.
#![allow(unsafe_code)]

mod key;
mod number;

pub(crate) use key::Key;
pub(crate) use number::Number;

use crate::Result;
use core::ffi::{CStr, c_char, c_int, c_ulong, c_void};
use core::ptr::{NonNull, null};
use openssl_sys as _;

const ERR_LIB_USER: c_int = 128;
const SENTINEL_REASON: c_int = 0x534;

unsafe extern "C" {
    safe fn ERR_set_mark() -> c_int;
    safe fn ERR_pop_to_mark() -> c_int;
    safe fn ERR_new();
    safe fn ERR_peek_last_error() -> c_ulong;
    fn ERR_set_error(library: c_int, reason: c_int, format: *const c_char, ...);
    fn ERR_reason_error_string(code: c_ulong) -> *const c_char;
}

/// A call failed. The error queue may say why.
pub(crate) struct Failed;

pub(crate) type Outcome<T> = core::result::Result<T, Failed>;

fn succeeds(status: c_int) -> Outcome<()> {
    if status > 0 { Ok(()) } else { Err(Failed) }
}

/// A pointer from OpenSSL, with the function that frees it.
struct Owned(NonNull<c_void>, unsafe extern "C" fn(*mut c_void));

impl Owned {
    fn new(pointer: *mut c_void, free: unsafe extern "C" fn(*mut c_void)) -> Outcome<Self> {
        Ok(Self(NonNull::new(pointer).ok_or(Failed)?, free))
    }

    fn get(&self) -> *mut c_void {
        self.0.as_ptr()
    }
}

impl Drop for Owned {
    fn drop(&mut self) {
        // SAFETY: it was made with the function that frees it, and has one owner.
        unsafe { (self.1)(self.get()) }
    }
}

/// Runs calls, and takes their errors off the queue again. `what` completes "OpenSSL cannot".
pub(crate) fn guarded<T>(what: &str, calls: impl FnOnce() -> Outcome<T>) -> Result<T> {
    ERR_set_mark();
    let before = ERR_peek_last_error();
    let outcome = calls().map_err(|Failed| {
        let code = Some(ERR_peek_last_error()).filter(|code| *code != before);
        // SAFETY: the result is NULL or a string that lives for ever.
        let reason = code.and_then(|code| unsafe { ERR_reason_error_string(code).as_ref().map(|text| CStr::from_ptr(text)) });
        let reason = reason.map_or("no reason given".into(), CStr::to_string_lossy);
        error!(System, "OpenSSL cannot {what} ({reason}). It needs memory, and a provider with DSA, which FIPS mode may lack; the ed25519 suite needs no OpenSSL")
    });
    ERR_pop_to_mark();
    outcome
}

/// Runs a call whose result for "no" and for "something broke" is the same, and fails if it has queued an error.
fn without_errors<T>(call: impl FnOnce() -> T) -> Outcome<T> {
    ERR_new();
    // SAFETY: a NULL format is allowed, and takes no arguments.
    unsafe { ERR_set_error(ERR_LIB_USER, SENTINEL_REASON, null()) };
    // With no memory for the queue itself, no error would ever show.
    let sentinel = Some(ERR_peek_last_error()).filter(|code| *code != 0).ok_or(Failed)?;
    let result = call();
    if ERR_peek_last_error() == sentinel { Ok(result) } else { Err(Failed) }
}
