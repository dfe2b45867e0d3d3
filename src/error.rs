//! The library's one error type.

use alloc::string::String;
use core::fmt;

/// The broad cause of an [`Error`].
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum ErrorKind {
    /// An argument or a setting makes no sense.
    Invalid,
    /// Bytes do not follow their format.
    Malformed,
    /// A format version or a suite that this build does not have.
    Unsupported,
    /// A documented limit is exceeded.
    Limit,
    /// A key cannot be read, or does not belong here.
    Key,
    /// A signature is wrong, or comes from another authority.
    Untrusted,
    /// The `paper` suite was asked for without the opt-in.
    WeakSuite,
    /// The inputs do not meet the node's policy.
    Policy,
    /// The call does not fit the current state.
    State,
    /// The entropy source or OpenSSL failed.
    System,
    /// A C program's allocator does not give what the call may need.
    Memory,
}

/// What went wrong, in words that name the cause.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Error {
    kind: ErrorKind,
    message: String,
}

/// A result whose error is [`Error`].
pub type Result<T> = core::result::Result<T, Error>;

impl Error {
    /// Makes an error.
    pub fn new(kind: ErrorKind, message: impl Into<String>) -> Self {
        Self { kind, message: message.into() }
    }

    /// The broad cause.
    pub fn kind(&self) -> ErrorKind {
        self.kind
    }

    /// Puts the place where it happened, such as a file name, before the message.
    pub fn at(self, place: impl fmt::Display) -> Self {
        Self::new(self.kind, format!("{place}: {}", self.message))
    }
}

impl fmt::Display for Error {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.message)
    }
}

impl core::error::Error for Error {}

/// Makes an [`Error`] from a kind and a format string.
macro_rules! error {
    ($kind:ident, $($text:tt)+) => {
        $crate::Error::new($crate::ErrorKind::$kind, format!($($text)+))
    };
}

/// Returns an [`Error`] unless the condition holds.
macro_rules! ensure {
    ($condition:expr, $kind:ident, $($text:tt)+) => {
        if !$condition {
            return Err(error!($kind, $($text)+).into());
        }
    };
}
