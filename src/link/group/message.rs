//! What a parent and a child say about the group, on their own link.

use super::OWED_REFERENCES;
use super::bundle::{MOST_BYTES, MOST_MESSAGES, MOST_SHARDS, Shape};
use super::datagram::Key;
use crate::codec::{Reader, VERSION_2, Writer};
use crate::crypto::Suite;
use crate::{Result, limits};
use core::ops::Range;
use zeroize::Zeroizing;

/// The first byte of each kind. No message of a flow or a mesh starts with one of these.
const OFFER: u8 = 16;
const REFERENCE: u8 = 17;
const DISMISSAL: u8 = 18;
const FEEDBACK: u8 = 19;

/// Whom a message on a link is for.
pub(in crate::link) enum Topic {
    ForHearer,
    ForSpeaker,
    Other,
}

impl Topic {
    pub fn of(message: &[u8]) -> Self {
        match message.first() {
            Some(&(OFFER | REFERENCE | DISMISSAL)) => Self::ForHearer,
            Some(&FEEDBACK) => Self::ForSpeaker,
            _ => Self::Other,
        }
    }
}

/// Some messages of a bundle are for this child.
#[derive(Clone, Debug, PartialEq)]
pub(super) struct Reference {
    pub bundle: u64,
    pub shape: Shape,
    /// Where they lie in the bundle, in order.
    pub messages: Vec<Range<usize>>,
}

#[derive(Clone, Debug, Default, PartialEq)]
pub(super) struct Feedback {
    /// That of the offer in force. Zero asks for one.
    pub term: u64,
    /// The highest serial that has come in this term, and how many datagrams.
    pub latest: u64,
    pub count: u64,
    /// The least that the child's clock was ahead of a datagram's since the last feedback, if any came.
    pub delay: Option<u16>,
    pub is_spoiled: bool,
    /// The references of this term whose messages it has passed on.
    pub settled: u64,
    /// The shards that it lacks for each later one.
    pub lacks: Vec<usize>,
}

pub(super) enum Message {
    /// A new term starts afresh. Within a term, only the key changes.
    Offer {
        term: u64,
        key: Key,
    },
    Reference(Reference),
    /// The term is over, and whatever was not settled comes on the link.
    Dismissal,
    Feedback(Feedback),
}

/// Room for an offer, so that no copy of its key is left behind as the buffer grows.
const OFFER_BYTES: usize = 64;

impl Message {
    pub fn encode(&self) -> Zeroizing<Vec<u8>> {
        let mut writer = Writer::bare(VERSION_2, Suite::Ed25519);
        writer.out.reserve(OFFER_BYTES);
        match self {
            Self::Offer { term, key } => writer.raw(&[OFFER]).uint(*term).raw(&key.label).raw(&*key.secret),
            Self::Reference(Reference { bundle, shape, messages }) => {
                writer.raw(&[REFERENCE]).uint(*bundle).size(shape.shards).size(shape.shard_len).digest(&shape.digest);
                writer.list(messages, |writer, place| writer.size(place.start).size(place.len()))
            }
            Self::Dismissal => writer.raw(&[DISMISSAL]),
            Self::Feedback(feedback) => {
                writer.raw(&[FEEDBACK]).uint(feedback.term).uint(feedback.latest).uint(feedback.count);
                writer.list(feedback.delay.as_slice(), |writer, delay| writer.uint(*delay));
                writer.uint(feedback.is_spoiled).uint(feedback.settled);
                writer.list(&feedback.lacks, |writer, lack| writer.size(*lack))
            }
        };
        writer.out.into()
    }

    pub fn parse(bytes: &[u8]) -> Result<Self> {
        let reader = &mut Reader { version: VERSION_2, suite: Suite::Ed25519, rest: bytes };
        let message = match reader.array()? {
            [OFFER] => {
                let (term, mut key) = (reader.uint()?, Key::default());
                key.label = reader.array()?;
                key.secret.copy_from_slice(reader.raw(size_of::<[u8; 32]>())?);
                Self::Offer { term, key }
            }
            [REFERENCE] => Self::Reference(read_reference(reader)?),
            [DISMISSAL] => Self::Dismissal,
            [FEEDBACK] => Self::Feedback(Feedback {
                term: reader.uint()?,
                latest: reader.uint()?,
                count: reader.uint()?,
                delay: reader.list(1, "delays", Reader::uint)?.pop(),
                is_spoiled: reader.flag()?,
                settled: reader.uint()?,
                lacks: reader.list(OWED_REFERENCES, "references", |reader| reader.size(MOST_SHARDS, "shards"))?,
            }),
            _ => return Err(error!(Malformed, "the message is not about a group")),
        };
        reader.end(message)
    }
}

fn read_reference(reader: &mut Reader) -> Result<Reference> {
    let bundle = reader.uint()?;
    let shape = Shape {
        shards: reader.size(MOST_SHARDS, "shards")?,
        shard_len: reader.size(limits::QUIC_DATAGRAM, "bytes in a shard")?,
        digest: reader.digest()?,
    };
    let messages = reader.list(MOST_MESSAGES, "messages", |reader| {
        let start = reader.size(MOST_BYTES, "bytes")?;
        Ok(start..start + reader.size(MOST_BYTES, "bytes")?)
    })?;
    let fits = shape.len() > 0
        && messages.is_sorted_by(|a, b| a.end <= b.start)
        && messages.last().is_some_and(|last| last.end <= shape.len());
    ensure!(fits, Malformed, "a reference's messages overlap, or lie outside its bundle");
    Ok(Reference { bundle, shape, messages })
}
