//! DSA keys. Numbers go in and out through buffers of snc's own, since OpenSSL's decoders leave copies on the heap.

use super::{Failed, Outcome, Owned, succeeds, without_errors};
use core::ffi::{CStr, c_char, c_int, c_uint, c_void};
use core::ptr::{null, null_mut};
use zeroize::Zeroizing;

type Pointer = *mut c_void;

const EVP_PKEY_KEYPAIR: c_int = 0x87;
const OSSL_PARAM_UNSIGNED_INTEGER: c_uint = 2;
/// p, q, g, the public value and the secret exponent. A key has the first three, four or all.
const NAMES: [&CStr; 5] = [c"p", c"q", c"g", c"pub", c"priv"];
/// Room for any of them, or for a signature.
const LONGEST: usize = 512;

/// `OSSL_PARAM`.
#[repr(C)]
struct Parameter {
    name: *const c_char,
    kind: c_uint,
    data: Pointer,
    len: usize,
    returned_len: usize,
}

unsafe extern "C" {
    fn EVP_PKEY_CTX_new_from_name(library: Pointer, name: *const c_char, query: *const c_char) -> Pointer;
    fn EVP_PKEY_CTX_new_from_pkey(library: Pointer, key: Pointer, query: *const c_char) -> Pointer;
    fn EVP_PKEY_CTX_free(context: Pointer);
    fn EVP_PKEY_CTX_set_dsa_paramgen_bits(context: Pointer, bits: c_int) -> c_int;
    fn EVP_PKEY_CTX_set_dsa_paramgen_q_bits(context: Pointer, bits: c_int) -> c_int;
    fn EVP_PKEY_fromdata_init(context: Pointer) -> c_int;
    fn EVP_PKEY_fromdata(context: Pointer, out: *mut Pointer, selection: c_int, parameters: *mut Parameter) -> c_int;
    fn EVP_PKEY_paramgen_init(context: Pointer) -> c_int;
    fn EVP_PKEY_keygen_init(context: Pointer) -> c_int;
    fn EVP_PKEY_generate(context: Pointer, out: *mut Pointer) -> c_int;
    fn EVP_PKEY_get_params(key: Pointer, parameters: *mut Parameter) -> c_int;
    fn EVP_PKEY_free(key: Pointer);
    fn EVP_PKEY_sign_init(context: Pointer) -> c_int;
    fn EVP_PKEY_sign(context: Pointer, out: *mut u8, len: *mut usize, digest: *const u8, digest_len: usize) -> c_int;
    fn EVP_PKEY_verify_init(context: Pointer) -> c_int;
    fn EVP_PKEY_verify(
        context: Pointer,
        signature: *const u8,
        len: usize,
        digest: *const u8,
        digest_len: usize,
    ) -> c_int;
}

pub(crate) struct Key(Owned);

// SAFETY: OpenSSL lets many threads use a key that nobody changes.
unsafe impl Send for Key {}
unsafe impl Sync for Key {}

/// Between big-endian and this machine's order, which parameters are in.
fn flip(bytes: &mut [u8]) {
    if cfg!(target_endian = "little") {
        bytes.reverse();
    }
}

/// The list points into the buffers.
fn parameters(buffers: &mut [Zeroizing<Vec<u8>>]) -> Vec<Parameter> {
    let mut list = Vec::new();
    for (name, buffer) in NAMES.iter().zip(buffers) {
        let (data, len) = (buffer.as_mut_ptr().cast(), buffer.len());
        list.push(Parameter {
            name: name.as_ptr(),
            kind: OSSL_PARAM_UNSIGNED_INTEGER,
            data,
            len,
            returned_len: usize::MAX,
        });
    }
    list.push(Parameter { name: null(), kind: 0, data: null_mut(), len: 0, returned_len: 0 });
    list
}

// SAFETY, for each call below: every pointer is live or a permitted NULL, and each buffer has the length given.
impl Key {
    fn blank_context() -> Outcome<Owned> {
        Owned::new(unsafe { EVP_PKEY_CTX_new_from_name(null_mut(), c"DSA".as_ptr(), null()) }, EVP_PKEY_CTX_free)
    }

    fn context(&self) -> Outcome<Owned> {
        Owned::new(unsafe { EVP_PKEY_CTX_new_from_pkey(null_mut(), self.0.get(), null()) }, EVP_PKEY_CTX_free)
    }

    fn made_by(call: impl FnOnce(*mut Pointer) -> c_int) -> Outcome<Self> {
        let mut pointer = null_mut();
        let status = call(&mut pointer);
        let key = Owned::new(pointer, EVP_PKEY_free);
        succeeds(status).and(key.map(Self))
    }

    /// From big-endian numbers, in the order of [`NAMES`].
    pub fn new(numbers: &[&[u8]]) -> Outcome<Self> {
        let mut buffers = Vec::from_iter(numbers.iter().map(|number| Zeroizing::new(number.to_vec())));
        for buffer in &mut buffers {
            flip(buffer);
        }
        let (context, mut list) = (Self::blank_context()?, parameters(&mut buffers));
        succeeds(unsafe { EVP_PKEY_fromdata_init(context.get()) })?;
        Self::made_by(|out| unsafe { EVP_PKEY_fromdata(context.get(), out, EVP_PKEY_KEYPAIR, list.as_mut_ptr()) })
    }

    /// New parameters, with p and q of these sizes.
    pub fn domain(p_bits: c_int, q_bits: c_int) -> Outcome<Self> {
        let context = Self::blank_context()?;
        succeeds(unsafe { EVP_PKEY_paramgen_init(context.get()) })?;
        succeeds(unsafe { EVP_PKEY_CTX_set_dsa_paramgen_bits(context.get(), p_bits) })?;
        succeeds(unsafe { EVP_PKEY_CTX_set_dsa_paramgen_q_bits(context.get(), q_bits) })?;
        Self::made_by(|out| unsafe { EVP_PKEY_generate(context.get(), out) })
    }

    /// All five numbers of a new key with the same parameters, big-endian, with leading zeros.
    pub fn generate(&self) -> Outcome<[Zeroizing<Vec<u8>>; 5]> {
        let context = self.context()?;
        succeeds(unsafe { EVP_PKEY_keygen_init(context.get()) })?;
        let key = Self::made_by(|out| unsafe { EVP_PKEY_generate(context.get(), out) })?;
        let mut buffers = NAMES.map(|_| Zeroizing::new(vec![0; LONGEST]));
        succeeds(unsafe { EVP_PKEY_get_params(key.0.get(), parameters(&mut buffers).as_mut_ptr()) })?;
        for buffer in &mut buffers {
            flip(buffer);
        }
        Ok(buffers)
    }

    /// The signature, in DER.
    pub fn sign(&self, digest: &[u8]) -> Outcome<Vec<u8>> {
        let (context, mut signature, mut len) = (self.context()?, vec![0; LONGEST], LONGEST);
        succeeds(unsafe { EVP_PKEY_sign_init(context.get()) })?;
        succeeds(unsafe {
            EVP_PKEY_sign(context.get(), signature.as_mut_ptr(), &mut len, digest.as_ptr(), digest.len())
        })?;
        signature.truncate(len);
        Ok(signature)
    }

    /// Whether a signature in canonical DER is right. OpenSSL queues no error for one that is merely wrong.
    pub fn verify(&self, digest: &[u8], signature: &[u8]) -> Outcome<bool> {
        let context = self.context()?;
        succeeds(unsafe { EVP_PKEY_verify_init(context.get()) })?;
        match without_errors(|| unsafe {
            EVP_PKEY_verify(context.get(), signature.as_ptr(), signature.len(), digest.as_ptr(), digest.len())
        })? {
            0 => Ok(false),
            1 => Ok(true),
            _ => Err(Failed),
        }
    }
}
