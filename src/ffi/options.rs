//! The options handle.

use super::call::{c_str, call, constant, non_null, present, put, slice};
use super::store::snc_store;
use super::*;
use crate::crypto::{Entropy, Hasher, OsEntropy, Rng, Suite};
use crate::mesh;
use crate::node::{Log, Options};
use core::ffi::c_char;
use core::ffi::c_void;
use core::mem::MaybeUninit;
use zeroize::Zeroizing;

/// Local settings. Calls copy what they need, and take NULL for the defaults.
#[derive(Clone, Default)]
pub struct snc_options {
    numbers: [Option<usize>; 3],
    lowest_transmission: u64,
    quota: Option<u64>,
    limit_kbit: Option<u32>,
    state: Option<snc_store>,
    hook_origins: mesh::HookOrigins,
    broadcast_medium: bool,
    relay_only: bool,
    pub(super) too_weak_to_deploy: bool,
    pub(super) certificate: Option<Vec<u8>>,
    entropy: Callback<snc_entropy_fn>,
    log: Callback<snc_log_fn>,
}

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

/// The origins for whose items a program runs its hook.
#[repr(u32)]
#[non_exhaustive]
pub enum snc_hook_origins {
    /// The mesh's senders. If all routers are senders, hooks wait: any stolen router could run them.
    SNC_HOOKS_FROM_SENDERS = 1,
    /// The routers that are named.
    SNC_HOOKS_FROM_NAMED = 2,
    /// Every router.
    SNC_HOOKS_FROM_ALL = 3,
}

/// Fills `out` with `len` unpredictable bytes and returns 0, or returns anything else on failure.
pub type snc_entropy_fn = Option<unsafe extern "C" fn(context: *mut c_void, out: *mut u8, len: usize) -> i32>;

/// Takes one line of printable UTF-8, valid during the call.
pub type snc_log_fn = Option<unsafe extern "C" fn(context: *mut c_void, line: *const c_char)>;

#[derive(Clone, Copy, Default)]
struct Callback<F>(F, *mut c_void);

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
        *drawn = Hasher::new(Suite::Ed25519, "entropy").number(std::process::id().into()).bytes(&*drawn).finish().0;
        Rng::from_key(&drawn).fill(bytes)
    }
}

impl Callback<snc_log_fn> {
    fn write(&self, line: &str) {
        if let Some(function) = self.0 {
            // SAFETY: the text is a C string; the caller vouches for the function and its context.
            unsafe { function(self.1, super::call::c_text::<512>(line).as_ptr()) }
        }
    }
}

impl snc_options {
    pub(super) fn or_default(options: Option<&Self>) -> Self {
        options.cloned().unwrap_or_default()
    }

    pub(super) fn for_node(self) -> Options {
        let (defaults, log, [memory_budget, max_rounds, receive_buffer]) = (Options::default(), self.log, self.numbers);
        Options {
            memory_budget: memory_budget.unwrap_or(defaults.memory_budget),
            max_rounds: max_rounds.unwrap_or(defaults.max_rounds),
            receive_buffer: receive_buffer.unwrap_or(defaults.receive_buffer),
            lowest_transmission: self.lowest_transmission,
            broadcast_medium: self.broadcast_medium,
            relay_only: self.relay_only,
            certificate: self.certificate,
            entropy: Box::new(self.entropy),
            log: log.0.map(|_| Box::new(move |line: &str| log.write(line)) as Log),
            ..defaults
        }
    }

    pub(super) fn for_router(self) -> mesh::Options {
        let (defaults, [memory_budget, ..]) = (mesh::Options::default(), self.numbers);
        let Options { entropy, log, .. } = self.clone().for_node();
        mesh::Options {
            memory_budget: memory_budget.unwrap_or(defaults.memory_budget),
            quota: self.quota.unwrap_or(defaults.quota),
            state: self.state.map(|state| Box::new(state) as Box<dyn mesh::Store>),
            hook_origins: self.hook_origins,
            limit_kbit: self.limit_kbit,
            entropy,
            log,
            ..defaults
        }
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
            (SNC_OPTION_MEMORY_BUDGET as u32, &|options| options.numbers[0] = size),
            (SNC_OPTION_MAX_ROUNDS as u32, &|options| options.numbers[1] = size),
            (SNC_OPTION_RECEIVE_BUFFER as u32, &|options| options.numbers[2] = size),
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
        options.certificate = Some(unsafe { slice(certificate, certificate_len) }?.to_vec());
        Ok(())
    })
}

/// Gives a router a second store for what must outlast the first: the newest manifest, convictions, and which hooks have
/// run. That is small and seldom written. Without one it lies in the first, so give one if that is in RAM.
///
/// It copies the struct; the context must outlive the router.
#[must_use]
#[unsafe(no_mangle)]
pub unsafe extern "C" fn snc_options_set_state(
    options: Option<&mut snc_options>,
    state: *const snc_store,
    error: Option<&mut MaybeUninit<snc_error>>,
) -> snc_result {
    call(error, || {
        non_null!(options);
        options.state = unsafe { snc_store::copy(state) }?;
        Ok(())
    })
}

/// Has snc_router_next_arrival give the items of these snc_hook_origins. `names` is for SNC_HOOKS_FROM_NAMED.
#[must_use]
#[unsafe(no_mangle)]
pub unsafe extern "C" fn snc_options_set_hooks(
    options: Option<&mut snc_options>,
    origins: u32,
    names: *const *const c_char,
    name_count: usize,
    error: Option<&mut MaybeUninit<snc_error>>,
) -> snc_result {
    use snc_hook_origins::*;
    call(error, || {
        non_null!(options);
        let mut named = Vec::new();
        for name in unsafe { slice(names, name_count) }? {
            named.push(crate::config::normalize_name(unsafe { c_str(*name) }?));
        }
        let known = [
            (SNC_HOOKS_FROM_SENDERS as u32, &mesh::HookOrigins::Senders),
            (SNC_HOOKS_FROM_NAMED as u32, &mesh::HookOrigins::Named(named)),
            (SNC_HOOKS_FROM_ALL as u32, &mesh::HookOrigins::All),
        ];
        options.hook_origins = constant(origins, &known, "origins of hooks")?.clone();
        Ok(())
    })
}

/// Replaces the system's entropy for challenges, batch weights, seeds and Ed25519 keys. DSA draws on OpenSSL's own.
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

/// Has a node or router log convictions, suspicions and a thinning sample of its drops. No line holds a secret.
#[must_use]
#[unsafe(no_mangle)]
pub unsafe extern "C" fn snc_options_set_log(
    options: Option<&mut snc_options>,
    function: snc_log_fn,
    context: *mut c_void,
    error: Option<&mut MaybeUninit<snc_error>>,
) -> snc_result {
    call(error, || present(options, "options").map(|options| options.log = Callback(function, context)))
}

/// Frees the options.
#[unsafe(no_mangle)]
pub extern "C" fn snc_options_free(options: Option<Box<snc_options>>) {
    drop(options);
}
