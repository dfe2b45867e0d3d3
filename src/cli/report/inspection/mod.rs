//! What `snc inspect` shows of a file or message.

mod frames;
mod manifests;
mod messages;
mod notes;

use manifests::{ItemFields, ManifestFields, MemberFields, MeshFields};
use messages::Message;
use serde::Serialize;
use snc::Result;
use snc::crypto::{Digest, Suite};
use snc::mesh::{Item, Mesh};
use snc::network::{Certificate, Manifest, NodeId};
use snc::protocol::Verifier;
use snc::text::hex;
use snc::wire::{Evidence, Kind, TraceEvidence};
use std::sync::Arc;

/// A name where it is known, else the id.
#[derive(Serialize)]
#[serde(untagged)]
enum Node {
    Name(String),
    Id(u64),
}

#[derive(Serialize)]
struct Round {
    transmission: u64,
    index: u64,
}

impl From<snc::wire::Round> for Round {
    fn from(round: snc::wire::Round) -> Self {
        Self { transmission: round.transmission, index: round.index }
    }
}

/// Something inside another format. Evidence may hold a part whose fault is that it cannot be read.
#[derive(Serialize)]
#[serde(untagged)]
enum Part<T = Box<Inspection>> {
    Read(T),
    Unreadable { unreadable: String },
}

impl<T> From<Result<T>> for Part<T> {
    fn from(outcome: Result<T>) -> Self {
        outcome.map_or_else(|cause| Self::Unreadable { unreadable: cause.to_string() }, Self::Read)
    }
}

#[derive(Serialize)]
pub struct Inspection {
    kind: String,
    version: u8,
    suite: &'static str,
    bytes: usize,
    #[serde(flatten)]
    contents: Option<Contents>,
}

#[derive(Serialize)]
#[serde(untagged)]
enum Contents {
    Manifest(ManifestFields),
    Mesh(MeshFields),
    Certificate(MemberFields),
    Item(ItemFields),
    Message(Message),
    Evidence {
        certificates: Vec<Part>,
        descriptors: Vec<Part>,
        frame: Part,
        response: Option<Part>,
    },
    Trace {
        descriptor: Part,
        frame: Part,
        input_bytes: Vec<usize>,
    },
    /// Its nodes have the ids of its flow.
    MeshEvidence {
        parts: Vec<Part>,
    },
}

pub struct Inspector {
    /// Of the format that it is reading.
    suite: Suite,
    /// With one, it names nodes and checks seals.
    verifier: Option<Verifier>,
}

impl Inspector {
    pub fn new(manifest: Option<Arc<Manifest>>) -> Self {
        Self { suite: Suite::Ed25519, verifier: manifest.map(Verifier::new) }
    }

    pub fn inspect(&mut self, bytes: &[u8]) -> Result<Inspection> {
        let (kind, suite) = Kind::of(bytes)?;
        self.suite = suite;
        Ok(Inspection {
            kind: format!("{kind:?}").to_lowercase(),
            version: bytes[0],
            suite: suite.name(),
            bytes: bytes.len(),
            contents: self.contents(kind, bytes)?,
        })
    }

    fn contents(&mut self, kind: Kind, bytes: &[u8]) -> Result<Option<Contents>> {
        Ok(Some(match kind {
            Kind::Generators | Kind::Plan | Kind::Holding | Kind::Links | Kind::Verdict => return Ok(None),
            Kind::Manifest => {
                let manifest = Manifest::open_unpinned(bytes)?;
                self.verifier = Some(Verifier::new(manifest.clone()));
                Contents::Manifest(self.manifest(&manifest))
            }
            Kind::Mesh => Contents::Mesh(MeshFields::new(&*Mesh::open_unpinned(bytes)?)),
            Kind::Item => Contents::Item(ItemFields::new(&*Item::peek(bytes)?)),
            Kind::Certificate => {
                if let Some(verifier) = &mut self.verifier {
                    _ = verifier.directory_mut().add(bytes);
                }
                Contents::Certificate(self.member(&Certificate::peek(bytes)?))
            }
            Kind::Evidence => {
                let Evidence { certificates, descriptors, frame, response, .. } = Evidence::parse(bytes)?;
                Contents::Evidence {
                    certificates: self.parts(&certificates, &[Kind::Certificate]),
                    descriptors: self.parts(&descriptors, &[Kind::Descriptor]),
                    frame: self.part(frame, &[Kind::Frame]),
                    response: (!response.is_empty()).then(|| self.part(response, &[Kind::Response])),
                }
            }
            Kind::TraceEvidence => {
                let evidence = TraceEvidence::parse(bytes)?;
                Contents::Trace {
                    descriptor: self.part(evidence.descriptor, &[Kind::Descriptor]),
                    frame: self.part(evidence.stub, &[Kind::Frame]),
                    input_bytes: evidence.inputs.iter().map(|payload| payload.len()).collect(),
                }
            }
            Kind::MeshEvidence => {
                let kinds = [Kind::Evidence, Kind::TraceEvidence, Kind::Descriptor];
                Contents::MeshEvidence { parts: self.parts(&snc::mesh::unpack(bytes)?.1, &kinds) }
            }
            _ => Contents::Message(self.message(bytes)?),
        }))
    }

    /// Only the kinds that belong there are opened, so nesting is bounded.
    fn part(&mut self, bytes: &[u8], kinds: &[Kind]) -> Part {
        let inspect = |(kind, _)| match kinds.contains(&kind) {
            true => self.inspect(bytes).map(Box::new),
            false => Err(invalid!("not a {:?}", kinds[0])),
        };
        Kind::of(bytes).and_then(inspect).into()
    }

    fn parts(&mut self, all: &[impl AsRef<[u8]>], kinds: &[Kind]) -> Vec<Part> {
        all.iter().map(|bytes| self.part(bytes.as_ref(), kinds)).collect()
    }

    fn node(&self, id: NodeId) -> Node {
        let member = self.verifier.as_ref().and_then(|verifier| verifier.directory().member(id));
        member.map_or(Node::Id(id.0), |member| Node::Name(member.name.clone()))
    }

    fn nodes(&self, ids: impl IntoIterator<Item = NodeId>) -> Vec<Node> {
        ids.into_iter().map(|id| self.node(id)).collect()
    }

    fn digest(&self, digest: &Digest) -> String {
        hex(digest.bytes(self.suite))
    }

    fn digests(&self, digests: &[Digest]) -> Vec<String> {
        digests.iter().map(|digest| self.digest(digest)).collect()
    }
}
