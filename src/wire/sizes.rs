//! Upper bounds on message sizes, for buffers, memory budgets and MTUs.

use super::{Beacon, Report, Status};
use crate::crypto::{Suite, merkle};
use crate::limits;
use crate::manifest::{Certificate, Check, Graph, Manifest, NodeId, Params, Profile, Protocol, Transport};
use alloc::vec::Vec;

/// The most bytes that a round takes.
const ROUND: usize = 20;

/// The most bytes that each kind of message takes in one network.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Sizes {
    /// A frame.
    pub frame: usize,
    /// The token in it.
    token: usize,
    /// A Log-PIP response; zero where no node sends one.
    pub response: usize,
    /// A descriptor.
    pub descriptor: usize,
    /// A report or a beacon.
    pub note: usize,
    /// An alarm; zero under the paper's check.
    pub alarm: usize,
    /// A frame without its payload; zero under the paper's check.
    pub stub: usize,
    /// What surrounds the body of a message: header and seal.
    pub envelope: usize,
    /// Any message but a certificate.
    pub datagram: usize,
    /// Any datagram. Where all links are QUIC, which cuts messages up, it is never more than UDP carries.
    pub largest: usize,
    /// Evidence.
    pub evidence: usize,
    /// Whether some link may carry each message as one datagram.
    pub has_plain_links: bool,
}

impl Sizes {
    /// The most that UDP carries over IPv4.
    pub const UDP_PAYLOAD: usize = 65507;
    /// The IPv6 and UDP headers.
    pub const UDP_HEADERS: usize = 48;

    /// The bounds under a manifest.
    pub fn of(manifest: &Manifest) -> Self {
        Self::new(
            manifest.params(),
            manifest.graph(),
            &manifest.members().iter().map(|member| &member.profile).collect::<Vec<_>>(),
        )
    }

    /// A frame from one node. `None` if there can be no such node.
    pub(crate) fn frame_from(manifest: &Manifest, sender: NodeId) -> Option<usize> {
        let (params, sizes) = (manifest.params(), Self::of(manifest));
        let Some(member) = manifest.members().get(sender.index()).filter(|it| it.source || !params.dynamic) else {
            return params.dynamic.then_some(sizes.frame);
        };
        Some(sizes.frame - sizes.token + Self::token(params, member.protocol, manifest.graph().inputs(sender)))
    }

    /// A seal from a full burst.
    pub fn seal(params: &Params) -> usize {
        2 + params.suite.signature_len() + merkle::depth(params.burst as usize) * params.suite.hash_len()
    }

    pub(super) fn id(params: &Params) -> usize {
        if params.dynamic { 9 } else { 2 }
    }

    /// With the payload's digest, where there is one.
    fn sigma(params: &Params) -> usize {
        if params.check == Check::Hashes {
            4 + params.width() * params.suite.symbol_len() + params.suite.hash_len()
        } else if params.has_vector_tokens() {
            3 + params.width() * params.suite.symbol_len()
        } else {
            2 + params.suite.sigma_len()
        }
    }

    fn helper(params: &Params) -> usize {
        Self::id(params) + 5 + Self::sigma(params) + params.suite.hash_len() + Self::seal(params)
    }

    /// A token over this many inputs.
    pub fn token(params: &Params, protocol: Protocol, inputs: usize) -> usize {
        match protocol {
            _ if inputs == 0 => 1,
            Protocol::Pip => 3 + inputs * Self::helper(params),
            Protocol::LogPip => 3 + inputs * (Self::id(params) + 1) + 2 * params.suite.hash_len(),
        }
    }

    /// A challenge and its response, on a frame of this many inputs.
    pub fn exchange(params: &Params, inputs: usize) -> (usize, usize) {
        let (suite, positions) = (params.suite, inputs.min(params.challenges_ppm.div_ceil(1_000_000) as usize));
        let challenge = Self::envelope(params) + ROUND + 1 + suite.hash_len() + 2 + 2 * positions;
        let opening = Self::helper(params) + 2 + merkle::depth(inputs) * (2 * suite.hash_len() + Self::sigma(params));
        (challenge, challenge + positions * opening)
    }

    pub(super) fn envelope(params: &Params) -> usize {
        11 + Self::id(params) + Self::seal(params) + 2
    }

    pub(crate) fn new(params: &Params, graph: &Graph, nodes: &[&Profile]) -> Self {
        let (suite, id, envelope) = (params.suite, Self::id(params), Self::envelope(params));
        let shape = params.shape(nodes.iter().filter(|node| node.source).count());
        let most_inputs = params.max_inputs as usize;
        let (relays, convictions): (Vec<_>, _) = if params.dynamic {
            (vec![(Protocol::Pip, most_inputs), (Protocol::LogPip, most_inputs)], limits::CONVICTIONS)
        } else {
            let senders = nodes.iter().filter(|node| !graph.children(node.id).is_empty());
            (senders.map(|node| (node.protocol, graph.inputs(node.id))).collect(), nodes.len().min(limits::CONVICTIONS))
        };
        let token = relays.iter().map(|(protocol, inputs)| Self::token(params, *protocol, *inputs)).max().unwrap_or(1);
        let challenged = relays.iter().filter(|(protocol, _)| *protocol == Protocol::LogPip);
        let response = challenged.map(|(_, inputs)| Self::exchange(params, *inputs).1).max().unwrap_or(0);

        let head = id + 1 + ROUND + 3 + shape.sources * suite.hash_len() + Self::sigma(params);
        let (excused, absent) = (1 + convictions * id, 3 + most_inputs * id);
        let coding = if params.has_vector_tokens() { 0 } else { shape.blocks * shape.sources };
        let symbols = 5 + (coding + shape.symbols) * suite.symbol_len();
        let frame = envelope + head + excused + absent + token + symbols;
        let commitment = if suite == Suite::Bfkw { 32 } else { shape.blocks * suite.sigma_len() };
        let if_hashed = |bytes: usize| if params.check == Check::Hashes { bytes } else { 0 };
        let bars = if_hashed(11 + limits::BARS.min(nodes.len().pow(2)) * 2 * id);
        let descriptor = envelope + ROUND + 21 + suite.hash_len() + 3 + commitment + bars;
        let stub = if_hashed(frame - shape.symbols * suite.symbol_len());
        let alarm = if_hashed(envelope + 21 + shape.blocks * (10 + suite.hash_len() + Self::helper(params)));
        let queries = if_hashed(11 + limits::TRACES * (10 + suite.hash_len()));
        let parents = graph.nodes().map(|node| graph.parents(node).len()).max().unwrap_or(0);
        let missed = Report::MAX_ABSENT.min(if params.dynamic { most_inputs } else { parents }) * id;
        let ack = envelope + ROUND + 16 + 2 * params.window as usize;
        let report = ack + 38 + shape.sources * (18 + suite.hash_len()) + missed;
        let plan = if shape.sources > 1 { Beacon::MAX_RUNS * 25 } else { 0 };
        let note = report.max(envelope + 82 + plan + queries);

        let lanes = graph.nodes().flat_map(|node| graph.parents(node)).map(|link| link.lanes).max().unwrap_or(1);
        let state = id + 21 + 3 * ROUND + 1 + lanes * (ROUND + 1 + limits::HELD_ROUNDS / 8) + 1 + convictions * id;
        // With room for one note or a piece of evidence.
        let status =
            envelope + state + 1 + Status::MAX_NEEDS * (1 + suite.hash_len()) + 8 + note.max(alarm).max(stub).max(128);

        let datagram = frame.max(response).max(descriptor).max(status);
        let certificates = if params.dynamic { (most_inputs + 1) * (Certificate::MAX_LEN + 2) } else { 0 };
        // The frame and the response are a cheat's, who may fill a whole datagram with each.
        let evidence = 16 + 2 * datagram + shape.sources * (descriptor + 3) + certificates;
        let inputs = relays.iter().map(|(_, inputs)| *inputs).max().unwrap_or(0);
        let evidence = evidence.max(if_hashed(16 + stub + descriptor + inputs * (3 + frame - stub)));
        let mut largest = datagram.max(if params.dynamic { Certificate::MAX_LEN } else { 0 });
        let is_plain = |node: &&Profile| node.transport == Transport::Plain;
        let has_plain_links = params.transport == Transport::Plain || nodes.iter().any(is_plain);
        largest = largest.max(limits::QUIC_DATAGRAM);
        if !has_plain_links {
            largest = largest.min(Self::UDP_PAYLOAD);
        }
        Self {
            frame,
            token,
            response,
            descriptor,
            note,
            alarm,
            stub,
            envelope,
            datagram,
            largest,
            evidence,
            has_plain_links,
        }
    }
}
