//! The paper's procedures: coding, PIP, Log-PIP, evidence and the judge.
//!
//! A frame goes from bytes to [`SealedFrame`] to [`VerifiedFrame`], and only the last can be coded over.
//! Nodes and judges run the same checks, in [`Verifier`].

mod burst;
mod checks;
mod coefficients;
mod combine;
mod conviction;
mod decoder;
mod descriptors;
mod frames;
mod judge;
mod log_pip;
mod signer;
mod source;
mod stubs;
mod trace;
mod verdict;
mod verifier;

pub use crate::wire::Round;
#[doc(hidden)]
pub use coefficients::{CoefficientKey, input_leaf, inputs_tree};
pub use combine::{Draft, Inputs, Target};
pub use conviction::Conviction;
pub use decoder::{Decoder, Undecoded};
pub use descriptors::KnownDescriptor;
pub use frames::{SealedFrame, VerifiedFrame};
pub use judge::judge;
pub use log_pip::Commitment;
#[doc(hidden)]
pub use log_pip::{sum_join, sum_leaf};
pub use signer::Signer;
pub(crate) use source::Order;
pub use source::{Generation, Publisher};
pub(crate) use stubs::Stubs;
#[doc(hidden)]
pub use trace::{Lead, WrongFrame, follow, stub_of};
use verdict::Scope;
pub use verdict::{Doubt, Fault, Reject};
pub use verifier::Verifier;
