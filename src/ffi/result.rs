//! Results, errors and the version.

use crate::ErrorKind;
use core::ffi::c_char;

/// The major version of this header. A library of the same major version and no lower minor one fits it.
pub const SNC_VERSION_MAJOR: u32 = 0;
/// The minor version of this header.
pub const SNC_VERSION_MINOR: u32 = 3;
/// The patch version of this header.
pub const SNC_VERSION_PATCH: u32 = 0;

/// What became of a call. Whether a frame passed is in its snc_verdict, not here.
#[repr(u32)]
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum snc_result {
    /// Done.
    SNC_OK = 0,
    /// A poll has nothing to give. This is no error.
    SNC_EMPTY = 1,
    /// A pointer that is needed is NULL.
    SNC_ERROR_NULL = 2,
    /// The buffer is too small. `*len` has the size needed, and the call can be repeated.
    SNC_ERROR_SHORT_BUFFER = 3,
    /// An argument or a setting makes no sense.
    SNC_ERROR_INVALID = 4,
    /// Bytes do not follow their format.
    SNC_ERROR_MALFORMED = 5,
    /// A version, suite or constant that this build does not have.
    SNC_ERROR_UNSUPPORTED = 6,
    /// A documented limit is exceeded.
    SNC_ERROR_LIMIT = 7,
    /// A key cannot be read, or does not belong here.
    SNC_ERROR_KEY = 8,
    /// A signature is wrong, or comes from another authority.
    SNC_ERROR_UNTRUSTED = 9,
    /// The paper suite needs SNC_TOO_WEAK_TO_DEPLOY.
    SNC_ERROR_WEAK_SUITE = 10,
    /// The inputs do not meet the node's policy.
    SNC_ERROR_POLICY = 11,
    /// The call does not fit the handle's state.
    SNC_ERROR_STATE = 12,
    /// The entropy source or OpenSSL failed.
    SNC_ERROR_SYSTEM = 13,
    /// A bug in snc. Free the handles that the call was given.
    SNC_ERROR_INTERNAL = 14,
    /// The allocator does not give what the call may need. Nothing has changed; free a handle, and repeat the call.
    SNC_ERROR_MEMORY = 15,
}

/// The cause of a failure, in words.
#[repr(C)]
pub struct snc_error {
    /// UTF-8, ended by a zero byte.
    pub message: [c_char; 512],
}

impl From<ErrorKind> for snc_result {
    fn from(kind: ErrorKind) -> Self {
        match kind {
            ErrorKind::Invalid => Self::SNC_ERROR_INVALID,
            ErrorKind::Malformed => Self::SNC_ERROR_MALFORMED,
            ErrorKind::Unsupported => Self::SNC_ERROR_UNSUPPORTED,
            ErrorKind::Limit => Self::SNC_ERROR_LIMIT,
            ErrorKind::Key => Self::SNC_ERROR_KEY,
            ErrorKind::Untrusted => Self::SNC_ERROR_UNTRUSTED,
            ErrorKind::WeakSuite => Self::SNC_ERROR_WEAK_SUITE,
            ErrorKind::Policy => Self::SNC_ERROR_POLICY,
            ErrorKind::State => Self::SNC_ERROR_STATE,
            ErrorKind::System => Self::SNC_ERROR_SYSTEM,
            ErrorKind::Memory => Self::SNC_ERROR_MEMORY,
        }
    }
}

/// The library's version, as `major << 16 | minor << 8 | patch`.
#[unsafe(no_mangle)]
pub extern "C" fn snc_version() -> u32 {
    SNC_VERSION_MAJOR << 16 | SNC_VERSION_MINOR << 8 | SNC_VERSION_PATCH
}

/// An snc_result in words. The text is static, and never NULL.
#[unsafe(no_mangle)]
pub extern "C" fn snc_result_message(result: u32) -> *const c_char {
    let messages = [
        c"success",
        c"nothing to give",
        c"a pointer is NULL",
        c"the buffer is too small",
        c"an argument or setting is invalid",
        c"the bytes do not follow their format",
        c"this build does not support it",
        c"a limit is exceeded",
        c"the key is unreadable or does not belong here",
        c"the signature is not trusted",
        c"the paper suite is too weak to deploy",
        c"the inputs do not meet the policy",
        c"the call does not fit the current state",
        c"the entropy source or OpenSSL failed",
        c"a bug in snc",
        c"there is not enough memory",
    ];
    messages.get(result as usize).unwrap_or(&c"unknown result").as_ptr()
}
