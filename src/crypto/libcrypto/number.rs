//! Big numbers. Each is wiped when dropped.

use super::{Failed, Outcome, Owned, succeeds};
use core::ffi::{c_int, c_void};
use core::ptr::null_mut;

type Pointer = *mut c_void;

unsafe extern "C" {
    safe fn BN_CTX_new() -> Pointer;
    fn BN_CTX_free(context: Pointer);
    fn BN_clear_free(number: Pointer);
    fn BN_bin2bn(bytes: *const u8, len: c_int, out: Pointer) -> Pointer;
    fn BN_bn2binpad(number: Pointer, out: *mut u8, len: c_int) -> c_int;
    fn BN_mod_exp(out: Pointer, base: Pointer, exponent: Pointer, modulus: Pointer, context: Pointer) -> c_int;
    fn BN_mod_exp_mont_consttime(
        out: Pointer,
        base: Pointer,
        exponent: Pointer,
        modulus: Pointer,
        context: Pointer,
        table: Pointer,
    ) -> c_int;
    fn BN_check_prime(number: Pointer, context: Pointer, callback: Pointer) -> c_int;
}

pub(crate) struct Number(Owned);

fn context() -> Outcome<Owned> {
    Owned::new(BN_CTX_new(), BN_CTX_free)
}

// SAFETY, for each call below: every pointer is a live number or context, or a slice with its length.
impl Number {
    /// From big-endian bytes.
    pub fn new(bytes: &[u8]) -> Outcome<Self> {
        let len = bytes.len().try_into().map_err(|_| Failed)?;
        Owned::new(unsafe { BN_bin2bn(bytes.as_ptr(), len, null_mut()) }, BN_clear_free).map(Self)
    }

    /// As `len` big-endian bytes.
    pub fn to_bytes(&self, len: usize) -> Outcome<Vec<u8>> {
        let mut bytes = vec![0; len];
        succeeds(unsafe { BN_bn2binpad(self.0.get(), bytes.as_mut_ptr(), len.try_into().map_err(|_| Failed)?) })?;
        Ok(bytes)
    }

    fn compute(call: impl FnOnce(Pointer, Pointer) -> c_int) -> Outcome<Self> {
        let result = Self::new(&[])?;
        succeeds(call(result.0.get(), context()?.get()))?;
        Ok(result)
    }

    pub fn power(&self, exponent: &Self, modulus: &Self) -> Outcome<Self> {
        Self::compute(|out, context| unsafe {
            BN_mod_exp(out, self.0.get(), exponent.0.get(), modulus.0.get(), context)
        })
    }

    /// In constant time. The modulus must be odd.
    pub fn secret_power(&self, exponent: &Self, modulus: &Self) -> Outcome<Self> {
        Self::compute(|out, context| unsafe {
            BN_mod_exp_mont_consttime(out, self.0.get(), exponent.0.get(), modulus.0.get(), context, null_mut())
        })
    }

    pub fn is_prime(&self) -> Outcome<bool> {
        match unsafe { BN_check_prime(self.0.get(), context()?.get(), null_mut()) } {
            0 => Ok(false),
            status => succeeds(status).map(|()| true),
        }
    }
}
