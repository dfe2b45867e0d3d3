//! Round numbers.

use crate::Result;
use crate::codec::{Reader, Writer};
use crate::crypto::Hasher;

/// A round. All rounds of a later transmission come after those of an earlier one.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Round {
    /// The transmission number.
    pub transmission: u64,
    /// The position within the transmission.
    pub index: u64,
}

impl Round {
    /// The first round of a transmission.
    pub fn first(transmission: u64) -> Self {
        Self { transmission, index: 0 }
    }

    /// A later round of the same transmission.
    pub fn plus(self, rounds: usize) -> Self {
        Self { index: self.index.saturating_add(rounds as u64), ..self }
    }

    /// An earlier round of the same transmission.
    pub fn minus(self, rounds: usize) -> Self {
        Self { index: self.index.saturating_sub(rounds as u64), ..self }
    }

    /// How many rounds this one is after `earlier`. `None` if it is before it, or of another transmission.
    pub fn since(self, earlier: Self) -> Option<u64> {
        self.index.checked_sub(earlier.index).filter(|_| self.transmission == earlier.transmission)
    }

    pub(crate) fn hash(self, hasher: &mut Hasher) -> &mut Hasher {
        hasher.number(self.transmission).number(self.index)
    }

    pub(super) fn write(self, writer: &mut Writer) -> &mut Writer {
        writer.uint(self.transmission).uint(self.index)
    }

    pub(super) fn read(reader: &mut Reader) -> Result<Self> {
        Ok(Self { transmission: reader.uint()?, index: reader.uint()? })
    }
}
