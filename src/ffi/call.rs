//! Pointer checks and panic catching, for every exported function.

use super::{snc_error, snc_result};
use alloc::string::String;
use alloc::string::ToString;
use alloc::vec::Vec;
use core::ffi::{CStr, c_char};
use core::mem::MaybeUninit;

/// Why a call fails.
pub(super) struct Failure(pub snc_result, pub String);

pub(super) type Outcome<T = ()> = Result<T, Failure>;

impl From<crate::Error> for Failure {
    fn from(error: crate::Error) -> Self {
        Self(error.kind().into(), error.to_string())
    }
}

/// Runs the body of an exported function.
pub(super) fn call(error: Option<&mut MaybeUninit<snc_error>>, body: impl FnOnce() -> Outcome) -> snc_result {
    let Some(_call) = crate::heap::Call::begin() else {
        return refuse(
            error,
            snc_result::SNC_ERROR_MEMORY,
            "no memory is left, or snc_set_allocator has not been called",
        );
    };
    match catch_panic(body) {
        Some(Ok(())) => snc_result::SNC_OK,
        Some(Err(Failure(result, message))) => refuse(error, result, &message),
        None => refuse(
            error,
            snc_result::SNC_ERROR_INTERNAL,
            "a bug in snc stopped the call; free the handles it was given",
        ),
    }
}

#[cfg(not(target_os = "none"))]
fn catch_panic(body: impl FnOnce() -> Outcome) -> Option<Outcome> {
    std::panic::catch_unwind(core::panic::AssertUnwindSafe(body)).ok()
}

#[cfg(target_os = "none")]
fn catch_panic(body: impl FnOnce() -> Outcome) -> Option<Outcome> {
    Some(body())
}

/// Ends a call that has failed. It takes no memory.
#[inline(never)]
pub(super) fn refuse(error: Option<&mut MaybeUninit<snc_error>>, result: snc_result, message: &str) -> snc_result {
    if let Some(error) = error {
        error.write(snc_error { message: c_text(message) });
    }
    result
}

/// Text as a C string, cut at a character if it is too long.
pub(super) fn c_text<const N: usize>(text: &str) -> [c_char; N] {
    let (mut out, len) = ([0; N], (0..N.min(text.len() + 1)).rfind(|len| text.is_char_boundary(*len)).unwrap_or(0));
    for (to, from) in out.iter_mut().zip(&text.as_bytes()[..len]) {
        *to = *from as c_char;
    }
    out
}

/// What a poll gives when it has nothing.
pub(super) fn nothing() -> Failure {
    Failure(snc_result::SNC_EMPTY, String::new())
}

fn null(name: &str) -> Failure {
    Failure(snc_result::SNC_ERROR_NULL, format!("{name} is NULL"))
}

pub(super) fn present<T>(pointer: Option<T>, name: &str) -> Outcome<T> {
    pointer.ok_or_else(|| null(name))
}

/// Rebinds each argument, or fails with the name of one that is NULL.
macro_rules! non_null {
    ($($name:ident),+) => { $(let $name = $crate::ffi::call::present($name, stringify!($name))?;)+ };
}
pub(super) use non_null;

/// Writes an output.
pub(super) fn put<T>(out: &mut MaybeUninit<T>, value: T) -> Outcome {
    out.write(value);
    Ok(())
}

fn check_array<T>(items: *const T, count: usize) -> Outcome {
    ensure!(count <= isize::MAX as usize / size_of::<T>(), Limit, "a length of {count} cannot be real");
    if items.is_null() && count > 0 { Err(null("an array with a length")) } else { Ok(()) }
}

/// # Safety
/// `items` is NULL or points to `count` values that stay unchanged during the call.
pub(super) unsafe fn slice<'a, T>(items: *const T, count: usize) -> Outcome<&'a [T]> {
    check_array(items, count)?;
    // SAFETY: not NULL, and the caller vouches for the rest.
    Ok(if count == 0 { &[] } else { unsafe { core::slice::from_raw_parts(items, count) } })
}

/// # Safety
/// `items` is NULL or points to room for `count` values that nothing else uses during the call.
pub(super) unsafe fn room<'a, T>(items: *mut T, count: usize) -> Outcome<&'a mut [MaybeUninit<T>]> {
    check_array(items, count)?;
    // SAFETY: as in `slice`.
    Ok(if count == 0 { &mut [] } else { unsafe { core::slice::from_raw_parts_mut(items.cast(), count) } })
}

/// # Safety
/// `items` is NULL or points to `count` pointers, each NULL or a live handle that nothing else uses during the call.
pub(super) unsafe fn handles<'a, T>(items: *const *mut T, count: usize) -> Outcome<Vec<&'a mut T>> {
    // SAFETY: passed on from the caller.
    let items = unsafe { slice(items, count) }?;
    crate::heap::reserve(|| 6 * size_of_val(items))?;
    let mut distinct = alloc::collections::BTreeSet::new();
    ensure!(items.iter().all(|item| distinct.insert(item)), Invalid, "the array holds a handle twice");
    // SAFETY: distinct, and the caller vouches for the rest.
    items.iter().map(|item| present(unsafe { item.as_mut() }, "a handle in the array")).collect()
}

/// # Safety
/// `text` is NULL or a C string.
pub(super) unsafe fn c_str<'a>(text: *const c_char) -> Outcome<&'a str> {
    // SAFETY: not NULL, and the caller vouches for the rest.
    let text = present((!text.is_null()).then(|| unsafe { CStr::from_ptr(text) }), "name")?;
    Ok(text.to_str().map_err(|_| error!(Invalid, "a name is not UTF-8"))?)
}

/// The caller's buffer for an output of variable length.
pub(super) struct Buffer<'a, T> {
    room: &'a mut [MaybeUninit<T>],
    len: &'a mut MaybeUninit<usize>,
}

impl<'a, T: Copy> Buffer<'a, T> {
    /// # Safety
    /// As for [`room`].
    pub unsafe fn new(out: *mut T, capacity: usize, len: Option<&'a mut MaybeUninit<usize>>) -> Outcome<Self> {
        // SAFETY: passed on from the caller.
        Ok(Self { room: unsafe { room(out, capacity) }?, len: present(len, "len")? })
    }

    /// Says how much is needed, and fails if that does not fit.
    pub fn require(&mut self, needed: usize) -> Outcome {
        self.len.write(needed);
        let capacity = self.room.len();
        if needed <= capacity {
            return Ok(());
        }
        Err(Failure(
            snc_result::SNC_ERROR_SHORT_BUFFER,
            format!("the buffer holds {capacity}, and {needed} are needed"),
        ))
    }

    pub fn fill(mut self, items: &[T]) -> Outcome {
        self.require(items.len())?;
        self.room.iter_mut().zip(items).for_each(|(to, from)| _ = to.write(*from));
        Ok(())
    }
}

impl Buffer<'_, c_char> {
    pub fn fill_text(self, text: &str) -> Outcome {
        self.fill(&text.bytes().chain([0]).map(|byte| byte as c_char).collect::<Vec<_>>())
    }
}

/// Looks a C constant up among the values that it can name.
pub(super) fn constant<T: Copy>(value: u32, known: &[(u32, T)], what: &str) -> Outcome<T> {
    let found = known.iter().find(|(code, _)| *code == value);
    Ok(found.ok_or_else(|| error!(Unsupported, "this version of snc knows no {what} {value}"))?.1)
}
