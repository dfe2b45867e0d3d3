//! Stands in for the pool in a build that leaves the choice of an allocator to a Rust program.

use super::{Need, Supplier};
use crate::ErrorKind;

pub(crate) struct Call;

impl Call {
    pub fn begin() -> Option<Self> {
        Some(Self)
    }
}

pub(crate) fn install(_: Supplier) -> Result<(), (ErrorKind, &'static str)> {
    Err((ErrorKind::Unsupported, "this build takes no allocator; build it with CMake, or with the feature `allocator`"))
}

pub(super) fn is_supplied() -> bool {
    false
}

pub(super) fn has_spare(_: usize) -> bool {
    true
}

pub(super) fn has_room(_: &Need) -> bool {
    true
}
