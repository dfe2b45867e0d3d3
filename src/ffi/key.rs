//! The secret key handle.

use super::call::{Buffer, call, non_null, present, put, slice};
use super::*;
use crate::crypto::{SecretKey, Suite};
use alloc::boxed::Box;
use core::mem::MaybeUninit;

/// A secret key. Freeing it wipes it.
pub struct snc_key(pub(super) SecretKey);

/// A choice of algorithms.
#[repr(u32)]
#[non_exhaustive]
pub enum snc_suite {
    /// OpenSSL DSA-2048 and SHA-256.
    SNC_SUITE_DSA = 1,
    /// Ed25519 and SHA-256. Every build has it.
    SNC_SUITE_ED25519 = 2,
    /// DSA-1024 and SHA-1. Needs SNC_TOO_WEAK_TO_DEPLOY.
    SNC_SUITE_PAPER = 3,
    /// DSA-2048, with the Boneh-Freeman-Katz-Waters validity signature.
    SNC_SUITE_BFKW = 4,
}

/// Whether this build has an snc_suite.
#[unsafe(no_mangle)]
pub extern "C" fn snc_has_suite(suite: u32) -> bool {
    Suite::from_code(suite).is_ok()
}

/// Makes a key for an snc_suite. `like` may be NULL; a DSA key shares its parameters, which saves about a second.
#[must_use]
#[unsafe(no_mangle)]
pub extern "C" fn snc_key_generate(
    suite: u32,
    like: Option<&snc_key>,
    options: Option<&snc_options>,
    out: Option<&mut MaybeUninit<Box<snc_key>>>,
    error: Option<&mut MaybeUninit<snc_error>>,
) -> snc_result {
    call(error, || {
        non_null!(out);
        let suite = Suite::from_code(suite)?.permitted(snc_options::or_default(options).too_weak_to_deploy)?;
        let key = SecretKey::generate(suite, like.map(|like| like.0.public()), &mut snc_options::entropy(options))?;
        put(out, Box::new(snc_key(key)))
    })
}

/// Reads a PKCS#8 PEM file that is not encrypted.
#[must_use]
#[unsafe(no_mangle)]
pub unsafe extern "C" fn snc_key_from_pem(
    pem: *const u8,
    pem_len: usize,
    out: Option<&mut MaybeUninit<Box<snc_key>>>,
    error: Option<&mut MaybeUninit<snc_error>>,
) -> snc_result {
    call(error, || {
        non_null!(out);
        let pem = unsafe { slice(pem, pem_len) }?;
        crate::heap::reserve(|| super::needs::text(pem_len))?;
        put(out, Box::new(snc_key(SecretKey::from_pem(pem)?)))
    })
}

/// Writes the secret key as PKCS#8 PEM. Wipe the buffer afterwards.
#[must_use]
#[unsafe(no_mangle)]
pub unsafe extern "C" fn snc_key_to_pem(
    key: Option<&snc_key>,
    out: *mut u8,
    capacity: usize,
    len: Option<&mut MaybeUninit<usize>>,
    error: Option<&mut MaybeUninit<snc_error>>,
) -> snc_result {
    call(error, || unsafe { Buffer::new(out, capacity, len) }?.fill(present(key, "key")?.0.to_pem()?.as_bytes()))
}

/// Writes the public key as SPKI PEM.
#[must_use]
#[unsafe(no_mangle)]
pub unsafe extern "C" fn snc_key_public_pem(
    key: Option<&snc_key>,
    out: *mut u8,
    capacity: usize,
    len: Option<&mut MaybeUninit<usize>>,
    error: Option<&mut MaybeUninit<snc_error>>,
) -> snc_result {
    call(error, || {
        unsafe { Buffer::new(out, capacity, len) }?.fill(present(key, "key")?.0.public().to_pem()?.as_bytes())
    })
}

/// Frees the key.
#[unsafe(no_mangle)]
pub extern "C" fn snc_key_free(key: Option<Box<snc_key>>) {
    drop(key);
}
