//! The options handle.

use super::call::{call, constant, non_null, present, put, slice};
use super::*;
use crate::crypto::{Entropy, Hasher, OsEntropy, Rng, Suite};
use alloc::boxed::Box;
use alloc::vec::Vec;
use core::ffi::{c_char, c_void};
use core::mem::MaybeUninit;
use zeroize::Zeroizing;

/// Local settings. Calls copy what they need, and take NULL for the defaults.
#[derive(Clone, Default)]
pub struct snc_options {
    pub(super) memory_budget: Option<usize>,
    pub(super) max_rounds: Option<usize>,
    pub(super) receive_buffer: Option<usize>,
    pub(super) lowest_transmission: u64,
    pub(super) quota: Option<u64>,
    pub(super) limit_kbit: Option<u32>,
    pub(super) broadcast_medium: bool,
    pub(super) relay_only: bool,
    pub(super) too_weak_to_deploy: bool,
    pub(super) certificate: Option<Vec<u8>>,
    pub(super) entropy: Callback<snc_entropy_fn>,
    #[cfg(not(target_os = "none"))]
    pub(super) hosted: Hosted,
}

/// What only a build with an operating system has.
#[cfg(not(target_os = "none"))]
#[derive(Clone, Default)]
pub(super) struct Hosted {
    pub state: Option<snc_store>,
    pub hook_origins: crate::mesh::HookOrigins,
    pub log: Callback<snc_log_fn>,
}

/// Takes one line of printable UTF-8, valid during the call.
pub type snc_log_fn = Option<unsafe extern "C" fn(context: *mut c_void, line: *const c_char)>;

/// What snc_options_set sets.
#[repr(u32)]
#[derive(Clone, Copy)]
#[non_exhaustive]
pub enum snc_option {
    /// The most bytes in a node's queues and caches. By default, frames in flight get 64 MiB besides the fixed needs,
    /// or what four rounds need. A node takes only what it uses.
    SNC_OPTION_MEMORY_BUDGET = 1,
    /// The most rounds in flight on a link: 1 to 256. Left at 64, it lets a node whose links are all QUIC go up to 512.
    SNC_OPTION_MAX_ROUNDS = 2,
    /// Bytes of datagrams that the socket can hold. Parents then send no more than that at once.
    SNC_OPTION_RECEIVE_BUFFER = 3,
    /// The lowest transmission number to accept: a saved SNC_NODE_LOWEST_TRANSMISSION.
    SNC_OPTION_LOWEST_TRANSMISSION = 4,
    /// 1 if the carrier reaches all children on plain links with one datagram. A broadcast node then sends their frames
    /// to SNC_BROADCAST. QUIC links need a group instead, and no option: see snc_groups. The log warns if this has no effect.
    SNC_OPTION_BROADCAST_MEDIUM = 5,
    /// 1 permits the paper suite (DSA-1024, SHA-1), which is only for reproducing the paper.
    SNC_TOO_WEAK_TO_DEPLOY = 6,
    /// 1 if the program throws data away. A sink then only relays, so that no source takes it for served.
    SNC_OPTION_RELAY_ONLY = 7,
    /// The most bytes of items in a router's store; 256 MiB by default. Of the other numbers, a router takes only the budget.
    SNC_OPTION_QUOTA = 8,
    /// The most that a router sends on all its links together, in kbit/s. 0, the default, is no limit.
    SNC_OPTION_LIMIT_KBIT = 9,
}

/// Fills `out` with `len` unpredictable bytes and returns 0, or returns anything else on failure.
pub type snc_entropy_fn = Option<unsafe extern "C" fn(context: *mut c_void, out: *mut u8, len: usize) -> i32>;

#[derive(Clone, Copy, Default)]
pub(super) struct Callback<F>(pub F, pub *mut c_void);

// SAFETY: the header says that callbacks run on whichever thread uses the handle.
unsafe impl<F> Send for Callback<F> {}

impl Entropy for Callback<snc_entropy_fn> {
    fn fill(&mut self, bytes: &mut [u8]) -> crate::Result<()> {
        let Some(function) = self.0 else { return OsEntropy.fill(bytes) };
        let mut drawn = Zeroizing::new([0; 32]);
        // SAFETY: the buffer has that length; the caller vouches for the function and its context.
        let status = unsafe { function(self.1, drawn.as_mut_ptr(), drawn.len()) };
        ensure!(status == 0, System, "the entropy callback returned {status}");
        // A fork copies the caller's generator, so the two processes would otherwise ask the same challenges.
        #[cfg(not(target_os = "none"))]
        {
            *drawn = Hasher::new(Suite::Ed25519, "entropy").number(std::process::id().into()).bytes(&*drawn).finish().0;
        }
        Rng::from_key(&drawn).fill(bytes)
    }
}

impl snc_options {
    pub(super) fn or_default(options: Option<&Self>) -> Self {
        options.cloned().unwrap_or_default()
    }

    pub(super) fn entropy(options: Option<&Self>) -> impl Entropy {
        options.map(|options| options.entropy).unwrap_or_default()
    }
}

/// Makes options with the defaults.
#[must_use]
#[unsafe(no_mangle)]
pub extern "C" fn snc_options_new(
    out: Option<&mut MaybeUninit<Box<snc_options>>>,
    error: Option<&mut MaybeUninit<snc_error>>,
) -> snc_result {
    call(error, || put(present(out, "out")?, Box::default()))
}

/// Sets an snc_option.
#[must_use]
#[unsafe(no_mangle)]
pub extern "C" fn snc_options_set(
    options: Option<&mut snc_options>,
    option: u32,
    value: u64,
    error: Option<&mut MaybeUninit<snc_error>>,
) -> snc_result {
    use snc_option::*;
    call(error, || {
        non_null!(options);
        let size = Some(usize::try_from(value).unwrap_or(usize::MAX));
        type Setter<'a> = &'a dyn Fn(&mut snc_options);
        let setters: [(u32, Setter); 9] = [
            (SNC_OPTION_LIMIT_KBIT as u32, &|options| {
                options.limit_kbit = u32::try_from(value).ok().filter(|kbit| *kbit > 0)
            }),
            (SNC_OPTION_MEMORY_BUDGET as u32, &|options| options.memory_budget = size),
            (SNC_OPTION_MAX_ROUNDS as u32, &|options| options.max_rounds = size),
            (SNC_OPTION_RECEIVE_BUFFER as u32, &|options| options.receive_buffer = size),
            (SNC_OPTION_LOWEST_TRANSMISSION as u32, &|options| options.lowest_transmission = value),
            (SNC_OPTION_BROADCAST_MEDIUM as u32, &|options| options.broadcast_medium = value != 0),
            (SNC_OPTION_RELAY_ONLY as u32, &|options| options.relay_only = value != 0),
            (SNC_OPTION_QUOTA as u32, &|options| options.quota = Some(value)),
            (SNC_TOO_WEAK_TO_DEPLOY as u32, &|options| options.too_weak_to_deploy = value != 0),
        ];
        constant(option, &setters, "option").map(|set| set(options))
    })
}

/// Gives a relay of a dynamic network its own certificate.
#[must_use]
#[unsafe(no_mangle)]
pub unsafe extern "C" fn snc_options_set_certificate(
    options: Option<&mut snc_options>,
    certificate: *const u8,
    certificate_len: usize,
    error: Option<&mut MaybeUninit<snc_error>>,
) -> snc_result {
    call(error, || {
        non_null!(options);
        ensure!(certificate_len <= crate::manifest::Certificate::MAX_LEN, Limit, "that is too long for a certificate");
        let bytes = unsafe { slice(certificate, certificate_len) }?;
        crate::heap::reserve(|| bytes.len())?;
        options.certificate = Some(bytes.to_vec());
        Ok(())
    })
}

/// Replaces the system's entropy for challenges, batch weights, seeds and Ed25519 keys. DSA draws on OpenSSL's own.
///
/// With no operating system, snc_key_generate and snc_peer_new need it.
#[must_use]
#[unsafe(no_mangle)]
pub unsafe extern "C" fn snc_options_set_entropy(
    options: Option<&mut snc_options>,
    function: snc_entropy_fn,
    context: *mut c_void,
    error: Option<&mut MaybeUninit<snc_error>>,
) -> snc_result {
    call(error, || present(options, "options").map(|options| options.entropy = Callback(function, context)))
}

/// Frees the options.
#[unsafe(no_mangle)]
pub extern "C" fn snc_options_free(options: Option<Box<snc_options>>) {
    drop(options);
}
