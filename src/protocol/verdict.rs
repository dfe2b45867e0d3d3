//! Why a message is refused: something provable, or something that is not.

use crate::crypto::Digest;
use crate::manifest::NodeId;
use core::fmt;

/// Something wrong under the sender's own seal. Anyone with the manifest can confirm it.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
#[allow(missing_docs)]
pub enum Fault {
    Malformed = 1,
    Misaddressed = 2,
    WrongRound = 3,
    ZeroPacket = 4,
    Polluted = 5,
    WrongToken = 6,
    BadInputList = 7,
    MissingParent = 8,
    TooFewParents = 9,
    MissingSource = 10,
    StaleInput = 11,
    ForgedInput = 12,
    WrongCombination = 13,
    BadOpening = 14,
    Equivocation = 15,
    WrongPayload = 16,
    BarredInput = 17,
}

impl Fault {
    /// The fault in words.
    pub fn reason(self) -> &'static str {
        match self {
            Self::Malformed => "it sealed a message that does not follow the format",
            Self::Misaddressed => "it sealed a frame for a link that it does not have",
            Self::WrongRound => "its frame uses a generation outside the rounds that the source gave it",
            Self::ZeroPacket => "its frame carries nothing from a source that it names",
            Self::Polluted => "its packet is not a combination of the source's blocks",
            Self::WrongToken => "its frame has the wrong kind of token",
            Self::BadInputList => "its list of inputs is out of order, repeats one, or names one that it does not have",
            Self::MissingParent => "it left a required parent out",
            Self::TooFewParents => "it coded over too few parents",
            Self::MissingSource => "its frame does not cover a required source",
            Self::StaleInput => "it coded over an input from an old round",
            Self::ForgedInput => "it claims an input that the parent did not seal for it in that round",
            Self::WrongCombination => "its frame is not the required combination of its inputs",
            Self::BadOpening => "its response does not open what its frame committed to",
            Self::Equivocation => "as a source, it sealed two descriptors for one round",
            Self::WrongPayload => "its payload is not the required combination of its inputs' payloads",
            Self::BarredInput => "it coded over an input that the source has barred",
        }
    }
}

/// A reason to refuse a message that convicts nobody.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Doubt {
    /// The bytes are not a sealed message of the expected kind.
    Unreadable,
    /// It was made under another manifest.
    OtherManifest,
    /// The claimed sender did not seal it.
    BadSeal,
    /// This node's certificate is not at hand.
    UnknownNode(NodeId),
    /// This descriptor is not at hand.
    UnknownDescriptor(Digest),
    /// The frame relies on a conviction of this node, and the evidence is not at hand.
    UnknownConviction(NodeId),
    /// It belongs to a transmission or generation that has left the window.
    Expired,
    /// The response is for another frame or another challenge.
    NotAnAnswer,
    /// Another frame of its sender in the same burst was found guilty, so it was not checked alone.
    SenderGuilty,
    /// Every check passes.
    NothingWrong,
    /// This machine could not check a signature: it is out of memory, or OpenSSL lacks DSA.
    LocalFailure,
    /// The payloads in the evidence are not those that the frame names as its inputs.
    OtherInputs,
}

impl Doubt {
    /// The doubt in words.
    pub fn reason(self) -> &'static str {
        match self {
            Self::Unreadable => "the bytes are not a sealed message of the expected kind",
            Self::OtherManifest => "the message was made under another manifest",
            Self::BadSeal => "the claimed sender did not seal the message",
            Self::UnknownNode(_) => "a node's certificate is missing",
            Self::UnknownDescriptor(_) => "a descriptor that the frame names is missing",
            Self::UnknownConviction(_) => "the evidence for a conviction that the frame relies on is missing",
            Self::Expired => "the message belongs to an old transmission or generation",
            Self::NotAnAnswer => "the response is for another frame or challenge",
            Self::SenderGuilty => "another frame from the same sender was found guilty",
            Self::NothingWrong => "the sealed messages pass every check",
            Self::LocalFailure => "this machine failed to check a signature: it is out of memory, or OpenSSL lacks DSA",
            Self::OtherInputs => "the payloads in the evidence are not the frame's inputs",
        }
    }
}

/// A refusal.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Reject {
    /// The sender is guilty.
    Guilty(Fault),
    /// Nothing is proven.
    Unproven(Doubt),
}

impl Reject {
    /// The refusal in words.
    pub fn reason(self) -> &'static str {
        match self {
            Self::Guilty(fault) => fault.reason(),
            Self::Unproven(doubt) => doubt.reason(),
        }
    }
}

impl From<Fault> for Reject {
    fn from(fault: Fault) -> Self {
        Self::Guilty(fault)
    }
}

impl From<Doubt> for Reject {
    fn from(doubt: Doubt) -> Self {
        Self::Unproven(doubt)
    }
}

impl fmt::Display for Reject {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(self.reason())
    }
}

impl core::error::Error for Reject {}

/// One named check.
#[cfg_attr(feature = "test-switches", track_caller)]
pub(super) fn require(condition: bool, otherwise: impl Into<Reject>) -> Result<(), Reject> {
    if crate::check::holds(condition) { Ok(()) } else { Err(otherwise.into()) }
}

/// Which checks to run.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Scope {
    /// That the packet is a combination of the source's blocks.
    Validity,
    /// That the token shows correct coding. The payload is not checked.
    Token,
    /// Both.
    All,
    /// Both, taking the convictions that the frame names as true.
    Judge,
}
