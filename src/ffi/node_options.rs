//! The options that only nodes and routers take.

use super::call::{c_str, call, constant, non_null, present, slice};
use super::options::Callback;
use super::*;
use crate::mesh;
use crate::node::{Log, Options};
use core::ffi::{c_char, c_void};
use core::mem::MaybeUninit;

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

impl Callback<snc_log_fn> {
    fn write(&self, line: &str) {
        if let Some(function) = self.0 {
            // SAFETY: the text is a C string; the caller vouches for the function and its context.
            unsafe { function(self.1, super::call::c_text::<512>(line).as_ptr()) }
        }
    }
}

impl snc_options {
    pub(super) fn for_node(self) -> Options {
        let (defaults, log) = (Options::default(), self.hosted.log);
        Options {
            memory_budget: self.memory_budget.unwrap_or(defaults.memory_budget),
            max_rounds: self.max_rounds.unwrap_or(defaults.max_rounds),
            receive_buffer: self.receive_buffer.unwrap_or(defaults.receive_buffer),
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
        let defaults = mesh::Options::default();
        let Options { entropy, log, .. } = self.clone().for_node();
        mesh::Options {
            memory_budget: self.memory_budget.unwrap_or(defaults.memory_budget),
            quota: self.quota.unwrap_or(defaults.quota),
            state: self.hosted.state.map(|state| Box::new(state) as Box<dyn mesh::Store>),
            hook_origins: self.hosted.hook_origins,
            limit_kbit: self.limit_kbit,
            entropy,
            log,
            ..defaults
        }
    }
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
        options.hosted.state = unsafe { snc_store::copy(state) }?;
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
        options.hosted.hook_origins = constant(origins, &known, "origins of hooks")?.clone();
        Ok(())
    })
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
    call(error, || present(options, "options").map(|options| options.hosted.log = Callback(function, context)))
}
