//! The most heap that each token-level call takes, also for a cheat's bytes. `tests/c/memory.c` holds the calls to it.

use crate::codec::MOST_RESERVED;
use crate::crypto::{SealCache, merkle};
use crate::field::Element;
use crate::heap::Need;
use crate::limits;
use crate::manifest::{Certificate, Manifest, NodeId, Protocol};
use crate::validity::{Point, scratch_bytes};
use crate::wire::Helper;

const ELEMENT: usize = size_of::<Element>();
/// A handle's own fields, or a helper token with its seal.
const RECORD: usize = 640;
/// A helper token has a signature and a digest at least.
const SHORTEST_HELPER: usize = 96;
/// What the work on the graph takes for each node and link.
pub(super) const GRAPH_ENTRY: usize = 128;

/// Reading text of this length, such as a key.
pub(super) fn text(len: usize) -> usize {
    len.saturating_mul(8)
}

/// Opening a manifest of this length, but for its generators.
pub(super) fn manifest(len: usize) -> usize {
    len.saturating_mul(16)
}

/// Taking a message of this length apart. A list of ids has eight bytes for each on the wire.
pub(super) fn parsing(len: usize) -> usize {
    let ids = (limits::INPUTS + limits::CONVICTIONS).min(len) * size_of::<NodeId>();
    // A longer list of helpers than was reserved doubles as it grows.
    let helpers = (len / SHORTEST_HELPER).min(limits::INPUTS) * size_of::<Helper>();
    let list = if helpers > MOST_RESERVED { 3 * helpers } else { MOST_RESERVED };
    len.saturating_add(len / 2).saturating_add(ids + list)
}

/// The sizes that a manifest gives to what the calls handle.
pub(super) struct Needs {
    symbols: usize,
    width: usize,
    inputs: usize,
    sources: usize,
    certificates: usize,
    /// A validity signature, decoded.
    sigma: usize,
    graph: usize,
    has_curve: bool,
    has_log_pip: bool,
}

impl Needs {
    pub fn of(manifest: &Manifest) -> Self {
        let (params, graph) = (manifest.params(), manifest.graph());
        let vector = if params.has_vector_tokens() { manifest.width() * ELEMENT } else { 0 };
        Self {
            symbols: manifest.shape().symbols,
            width: manifest.width(),
            inputs: params.max_inputs as usize,
            sources: manifest.shape().sources,
            certificates: if params.dynamic { 1 + params.max_inputs as usize } else { 0 },
            sigma: size_of::<Point>() + vector,
            graph: GRAPH_ENTRY * graph.nodes().map(|node| 1 + graph.inputs(node)).sum::<usize>(),
            has_curve: !manifest.checks_by_hash(),
            has_log_pip: params.dynamic || manifest.members().iter().any(|node| node.protocol == Protocol::LogPip),
        }
    }

    fn packet(&self) -> usize {
        (self.symbols + self.width) * ELEMENT
    }

    /// One sum of so many points, with its list of terms.
    fn sum(&self, terms: usize) -> usize {
        if self.has_curve { terms * size_of::<(Element, &Point)>() + scratch_bytes(terms) } else { 2 * self.sigma }
    }

    /// A copy of a message with its seal, which may be moved once.
    pub fn copies(len: usize) -> usize {
        len.saturating_mul(2).saturating_add(2 * RECORD)
    }

    /// Checking a seal and keeping a copy of the message.
    pub fn seal(len: usize) -> usize {
        Self::copies(len).saturating_add(SealCache::growth(1))
    }

    /// Checking a descriptor, and keeping it with its points.
    pub fn descriptor(&self, len: usize) -> usize {
        Self::seal(len).saturating_add(len).saturating_add(3 * self.width * size_of::<Point>())
    }

    /// Checking so many frames, none longer than `len`.
    pub fn verify(&self, frames: usize, len: usize) -> Need {
        let payload = if self.has_curve { len } else { 0 };
        let kept = payload + self.width * ELEMENT + (self.inputs + 1) * (self.sigma + ELEMENT) + RECORD;
        let terms = self.symbols + (1 + frames) * self.width + frames * (self.inputs + 1);
        let equations = self.sum(terms) + self.packet();
        let passing = equations.max(parsing(len));
        Need {
            bytes: frames * kept + SealCache::growth(frames * self.inputs) + self.graph + passing,
            largest: passing.max(SealCache::growth(0)),
            piece: len.max(self.packet()).max(self.graph).max((self.inputs + 1) * size_of::<(Element, Point)>()),
        }
    }

    /// Coding over so many frames, and encoding the result.
    pub fn combine(&self, frames: usize) -> usize {
        let payloads = if self.has_curve { 0 } else { frames * self.packet() };
        let copies = if self.has_log_pip { 6 } else { 3 };
        4 * self.packet() + payloads + copies * frames * (self.sigma + RECORD) + self.sum(frames) + self.graph
    }

    /// Making or checking a response of this length, or of any that this node can make.
    pub fn response(&self, len: usize) -> usize {
        let levels = 2 + merkle::depth(self.inputs);
        parsing(len).saturating_add(3 * self.inputs * levels * (self.sigma + RECORD / 4) + self.sum(1))
    }

    /// The descriptors and certificates in evidence.
    pub fn attachments(&self) -> usize {
        self.width * ELEMENT + self.sources * RECORD + self.certificates * Certificate::MAX_LEN
    }

    /// Judging evidence of this length.
    pub fn judge(&self, len: usize) -> usize {
        let checks = self.verify(1, len).bytes.max(self.response(len)).max(self.combine(self.inputs));
        checks.saturating_add(len.saturating_mul(4)).saturating_add(self.descriptor(0))
    }

    /// Checking that the generators are the source's own.
    pub fn peer(&self) -> usize {
        self.packet() + RECORD
    }

    /// Signing a generation, coding a frame from it, or decoding it.
    pub fn generation(&self) -> usize {
        self.width * (4 * self.packet() + 4 * size_of::<Point>()) + self.sum(self.symbols + self.width)
    }

    /// Adding a frame to a decoder, which may rewrite each of its rows.
    pub fn elimination(&self) -> usize {
        self.width * (4 * self.width * ELEMENT + 2 * RECORD)
    }
}
