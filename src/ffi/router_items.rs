//! A router's calls for items: pushing, removing, listing, reading, and hooks.

use super::call::{Buffer, Outcome, c_str, call, constant, non_null, nothing, put, room, slice};
use super::item::{SNC_PUSH_ONCE, SNC_PUSH_PRIVATE, snc_arrival, snc_progress};
use super::result::{snc_error, snc_result};
use super::router::snc_router;
use crate::mesh::{ItemKind, Label, PushId};
use core::ffi::c_char;
use core::mem::MaybeUninit;

/// # Safety
/// `name` is a C string, and `receivers` points to that many.
unsafe fn label(name: *const c_char, kind: u32, receivers: *const *const c_char, count: usize) -> Outcome<Label> {
    let mut label = Label::new(unsafe { c_str(name) }?);
    let kinds = [ItemKind::File, ItemKind::Executable, ItemKind::Folder].map(|kind| (kind as u32, kind));
    label.kind = constant(kind, &kinds, "kind of item")?;
    for receiver in unsafe { slice(receivers, count) }? {
        label.receivers.push(unsafe { c_str(*receiver) }?.to_owned());
    }
    Ok(label)
}

/// Pushes a whole item of an snc_item_kind to the routers with these names, or to all if there are none.
///
/// SNC_ROUTER_PUSHED follows with the value of `*push`, and then SNC_ROUTER_DELIVERED for each receiver.
#[must_use]
#[unsafe(no_mangle)]
pub unsafe extern "C" fn snc_router_push(
    router: Option<&mut snc_router>,
    name: *const c_char,
    kind: u32,
    receivers: *const *const c_char,
    receiver_count: usize,
    data: *const u8,
    data_len: usize,
    push: Option<&mut MaybeUninit<u64>>,
    error: Option<&mut MaybeUninit<snc_error>>,
) -> snc_result {
    call(error, || {
        non_null!(router, push);
        let label = unsafe { label(name, kind, receivers, receiver_count) }?;
        put(push, router.router.push(&label, unsafe { slice(data, data_len) }?)?.0)
    })
}

/// Begins a push whose bytes come in pieces. `flags` is 0, or SNC_PUSH_ONCE and SNC_PUSH_PRIVATE joined by `|`.
///
/// Nobody hears of it before snc_router_end_push.
#[must_use]
#[unsafe(no_mangle)]
pub unsafe extern "C" fn snc_router_begin_push(
    router: Option<&mut snc_router>,
    name: *const c_char,
    kind: u32,
    flags: u32,
    receivers: *const *const c_char,
    receiver_count: usize,
    push: Option<&mut MaybeUninit<u64>>,
    error: Option<&mut MaybeUninit<snc_error>>,
) -> snc_result {
    call(error, || {
        non_null!(router, push);
        ensure!(
            flags & !(SNC_PUSH_ONCE | SNC_PUSH_PRIVATE) == 0,
            Unsupported,
            "this version of snc knows no flags {flags}"
        );
        let mut label = unsafe { label(name, kind, receivers, receiver_count) }?;
        label.once = flags & SNC_PUSH_ONCE != 0;
        label.is_private = flags & SNC_PUSH_PRIVATE != 0;
        put(push, router.router.begin_push(&label)?.0)
    })
}

/// Adds bytes to a push. The links wait meanwhile, so 64 KiB at a time is best. An error ends the push.
#[must_use]
#[unsafe(no_mangle)]
pub unsafe extern "C" fn snc_router_write_push(
    router: Option<&mut snc_router>,
    push: u64,
    data: *const u8,
    data_len: usize,
    error: Option<&mut MaybeUninit<snc_error>>,
) -> snc_result {
    call(error, || {
        non_null!(router);
        Ok(router.router.write_push(PushId(push), unsafe { slice(data, data_len) }?)?)
    })
}

/// Says that a push has all its bytes. Events follow as for snc_router_push.
#[must_use]
#[unsafe(no_mangle)]
pub extern "C" fn snc_router_end_push(
    router: Option<&mut snc_router>,
    push: u64,
    error: Option<&mut MaybeUninit<snc_error>>,
) -> snc_result {
    call(error, || {
        non_null!(router);
        Ok(router.router.end_push(PushId(push))?)
    })
}

/// Forgets a push that has not been ended.
#[must_use]
#[unsafe(no_mangle)]
pub extern "C" fn snc_router_cancel_push(
    router: Option<&mut snc_router>,
    push: u64,
    error: Option<&mut MaybeUninit<snc_error>>,
) -> snc_result {
    call(error, || {
        non_null!(router);
        router.router.cancel_push(PushId(push));
        Ok(())
    })
}

/// Takes one of this router's names back everywhere, in every version. Events follow as for snc_router_push.
#[must_use]
#[unsafe(no_mangle)]
pub unsafe extern "C" fn snc_router_remove(
    router: Option<&mut snc_router>,
    name: *const c_char,
    push: Option<&mut MaybeUninit<u64>>,
    error: Option<&mut MaybeUninit<snc_error>>,
) -> snc_result {
    call(error, || {
        non_null!(router, push);
        put(push, router.router.remove(unsafe { c_str(name) }?)?.0)
    })
}

/// Removes this router's orphaned items of one origin, or of all if that is NULL, and says how many they were.
#[must_use]
#[unsafe(no_mangle)]
pub unsafe extern "C" fn snc_router_drop_orphans(
    router: Option<&mut snc_router>,
    origin: *const c_char,
    count: Option<&mut MaybeUninit<usize>>,
    error: Option<&mut MaybeUninit<snc_error>>,
) -> snc_result {
    call(error, || {
        non_null!(router, count);
        let origin = (!origin.is_null()).then(|| unsafe { c_str(origin) }).transpose()?;
        put(count, router.router.drop_orphans(origin))
    })
}

/// Writes the bytes of the latest item of this origin and name that is stored here in full.
#[must_use]
#[unsafe(no_mangle)]
pub unsafe extern "C" fn snc_router_read(
    router: Option<&mut snc_router>,
    origin: *const c_char,
    name: *const c_char,
    out: *mut u8,
    capacity: usize,
    len: Option<&mut MaybeUninit<usize>>,
    error: Option<&mut MaybeUninit<snc_error>>,
) -> snc_result {
    call(error, || {
        non_null!(router);
        let (origin, name, mut buffer) = unsafe { (c_str(origin)?, c_str(name)?, Buffer::new(out, capacity, len)?) };
        buffer.require(usize::try_from(router.router.readable_len(origin, name)?).unwrap_or(usize::MAX))?;
        buffer.fill(&router.router.read(origin, name)?)
    })
}

/// Writes those bytes from `offset` on. `*len` is less than `capacity` only at the end.
///
/// Each is checked against the origin's signature. After an error, `out` may have been written to.
#[must_use]
#[unsafe(no_mangle)]
pub unsafe extern "C" fn snc_router_read_at(
    router: Option<&mut snc_router>,
    origin: *const c_char,
    name: *const c_char,
    offset: u64,
    out: *mut u8,
    capacity: usize,
    len: Option<&mut MaybeUninit<usize>>,
    error: Option<&mut MaybeUninit<snc_error>>,
) -> snc_result {
    call(error, || {
        non_null!(router, len);
        let (origin, name, out) = unsafe { (c_str(origin)?, c_str(name)?, room(out, capacity)?) };
        out.fill(MaybeUninit::new(0));
        // SAFETY: all of it has just been written.
        let out = unsafe { core::slice::from_raw_parts_mut(out.as_mut_ptr().cast(), out.len()) };
        put(len, router.router.read_at(origin, name, offset, out)?)
    })
}

/// Writes the items that it has pushed, or that are for it, by origin, name and number. `capacity` and `*len` count items.
#[must_use]
#[unsafe(no_mangle)]
pub unsafe extern "C" fn snc_router_list(
    router: Option<&snc_router>,
    out: *mut snc_progress,
    capacity: usize,
    len: Option<&mut MaybeUninit<usize>>,
    error: Option<&mut MaybeUninit<snc_error>>,
) -> snc_result {
    call(error, || {
        non_null!(router);
        let mut buffer = unsafe { Buffer::new(out, capacity, len) }?;
        buffer.require(router.router.items().len())?;
        buffer.fill(&Vec::from_iter(router.router.status().items.iter().map(snc_progress::new)))
    })
}

/// Writes the progress of the latest item of this origin and name, or gives SNC_EMPTY.
#[must_use]
#[unsafe(no_mangle)]
pub unsafe extern "C" fn snc_router_progress(
    router: Option<&snc_router>,
    origin: *const c_char,
    name: *const c_char,
    progress: Option<&mut MaybeUninit<snc_progress>>,
    error: Option<&mut MaybeUninit<snc_error>>,
) -> snc_result {
    call(error, || {
        non_null!(router, progress);
        let item = router.router.latest(unsafe { c_str(origin) }?, unsafe { c_str(name) }?).ok_or_else(nothing)?;
        put(progress, snc_progress::new(&router.router.item_status(item)))
    })
}

/// Writes the next item for which the program is to run its hook, or gives SNC_EMPTY. See snc_options_set_hooks.
///
/// It comes again, also after a restart, until the hook has succeeded. No other of its origin comes before
/// snc_router_end_hook.
#[must_use]
#[unsafe(no_mangle)]
pub extern "C" fn snc_router_next_arrival(
    router: Option<&mut snc_router>,
    arrival: Option<&mut MaybeUninit<snc_arrival>>,
    error: Option<&mut MaybeUninit<snc_error>>,
) -> snc_result {
    call(error, || {
        non_null!(router, arrival);
        let next = router.router.next_arrival().ok_or_else(nothing)?;
        router.last_arrival += 1;
        put(arrival, snc_arrival::new(router.last_arrival, router.arrivals.entry(router.last_arrival).or_insert(next)))
    })
}

fn no_hook(arrival: u64) -> crate::Error {
    error!(State, "no hook {arrival} is running")
}

/// Records that a hook which is still running need not run again, as before a reboot. Then wait for SNC_ROUTER_IS_SAVED.
#[must_use]
#[unsafe(no_mangle)]
pub extern "C" fn snc_router_confirm_hook(
    router: Option<&mut snc_router>,
    arrival: u64,
    error: Option<&mut MaybeUninit<snc_error>>,
) -> snc_result {
    call(error, || {
        non_null!(router);
        router.router.confirm_hook(router.arrivals.get(&arrival).ok_or_else(|| no_hook(arrival))?);
        Ok(())
    })
}

/// Says that a hook has ended. `failure` is NULL, or the reason, which its origin is told. It is then tried again.
#[must_use]
#[unsafe(no_mangle)]
pub unsafe extern "C" fn snc_router_end_hook(
    router: Option<&mut snc_router>,
    arrival: u64,
    failure: *const c_char,
    error: Option<&mut MaybeUninit<snc_error>>,
) -> snc_result {
    call(error, || {
        non_null!(router);
        let failure = (!failure.is_null()).then(|| unsafe { c_str(failure) }).transpose()?;
        router.router.end_hook(&router.arrivals.remove(&arrival).ok_or_else(|| no_hook(arrival))?, failure);
        Ok(())
    })
}
