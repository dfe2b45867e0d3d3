//! Sealed messages. A variant has the fields of the message of its name in `docs/spec/wire-format.md`.

use super::frames::{Frame, Helper};
use super::notes::{Account, Ack, Alarm, Beacon, Report};
use super::{Inspector, Node, Part, Round};
use serde::Serialize;
use snc::Result;
use snc::network::NodeId;
use snc::text::hex;
use snc::wire::{self, Envelope, Kind};

/// What a status may carry for other nodes.
const NOTES: &[Kind] = &[Kind::Ack, Kind::Beacon, Kind::Report, Kind::Account, Kind::Alarm, Kind::Frame];

#[derive(Serialize)]
pub(super) struct Message {
    #[serde(flatten)]
    body: Body,
    from: Node,
    manifest: String,
    seal: Seal,
}

#[derive(Serialize)]
struct Seal {
    index: u32,
    burst: u32,
    check: &'static str,
}

#[derive(Serialize)]
#[serde(untagged)]
enum Body {
    Frame(Frame),
    Descriptor {
        first: Round,
        rounds: u32,
        generation: u64,
        length: u32,
        last: bool,
        previous: String,
        era: u64,
        bars: Vec<Bar>,
    },
    Challenge(Challenge),
    Response {
        challenge: Challenge,
        opened: Vec<Helper>,
    },
    Status(Status),
    Beacon(Beacon),
    Account(Account),
    Report(Report),
    Alarm(Alarm),
    Ack(Ack),
}

/// One with no `to` is a convicted node.
#[derive(Serialize)]
struct Bar {
    from: Node,
    to: Option<Node>,
}

#[derive(Serialize)]
struct Challenge {
    round: Round,
    lane: u8,
    frame: String,
    positions: Vec<u16>,
}

#[derive(Serialize)]
struct Status {
    to: Node,
    serial: u64,
    echo: u64,
    poll: bool,
    floor: Round,
    limit: Round,
    settled: Round,
    lanes: Vec<Lane>,
    convicted: Vec<Node>,
    needs: Vec<Need>,
    chunk: Option<Chunk>,
    #[serde(rename = "acks")]
    notes: Vec<Part>,
}

#[derive(Serialize)]
struct Lane {
    base: Round,
    bitmap: String,
}

#[derive(Serialize)]
#[serde(untagged)]
enum Need {
    Descriptor { descriptor: String },
    Certificate { certificate: Node },
    Evidence { evidence: Node, offset: u32 },
}

#[derive(Serialize)]
struct Chunk {
    accused: Node,
    total: u32,
    offset: u32,
    bytes: usize,
}

impl Inspector {
    pub(super) fn message(&mut self, bytes: &[u8]) -> Result<Message> {
        let envelope = &Envelope::parse(bytes)?;
        let body = match envelope.kind {
            Kind::Frame => Body::Frame(self.frame(envelope)?),
            Kind::Descriptor => self.descriptor(wire::Descriptor::parse(envelope)?),
            Kind::Challenge => Body::Challenge(self.challenge(wire::Challenge::parse(envelope)?)),
            Kind::Response => {
                let response = wire::Response::parse(envelope)?;
                let opened = response.openings.iter().map(|opening| self.helper(&opening.helper)).collect();
                Body::Response { challenge: self.challenge(response.challenge), opened }
            }
            Kind::Status => Body::Status(self.status(wire::Status::parse(envelope)?)),
            Kind::Beacon => Body::Beacon(wire::Beacon::parse(envelope)?.into()),
            Kind::Account => Body::Account(self.account(wire::Account::parse(envelope)?)),
            Kind::Report => Body::Report(self.report(wire::Report::parse(envelope)?)),
            Kind::Alarm => Body::Alarm(self.alarm(wire::Alarm::parse(envelope)?)),
            _ => Body::Ack(wire::Ack::parse_v1(envelope)?.into()),
        };
        let check = match &mut self.verifier {
            Some(verifier) => verifier.authenticate(envelope).map_or_else(|doubt| doubt.reason(), |()| "good"),
            None => "not checked",
        };
        let seal = Seal { index: envelope.seal.index.into(), burst: envelope.seal.count.into(), check };
        Ok(Message { body, from: self.node(envelope.from), manifest: hex(&envelope.tag), seal })
    }

    fn descriptor(&self, it: wire::Descriptor) -> Body {
        let wire::Descriptor { rounds, generation, length, last, era, .. } = it;
        let to = |child| (child != NodeId::BROADCAST).then(|| self.node(child));
        let bars = it.bars.iter().map(|bar| Bar { from: self.node(bar.parent), to: to(bar.child) }).collect();
        let previous = self.digest(&it.previous);
        Body::Descriptor { first: it.first.into(), rounds, generation, length, last, previous, era, bars }
    }

    fn challenge(&self, it: wire::Challenge) -> Challenge {
        Challenge { round: it.round.into(), lane: it.lane, frame: self.digest(&it.frame), positions: it.positions }
    }

    fn status(&mut self, it: wire::Status) -> Status {
        let need = |need: &wire::Need| match *need {
            wire::Need::Descriptor(digest) => Need::Descriptor { descriptor: self.digest(&digest) },
            wire::Need::Certificate(id) => Need::Certificate { certificate: self.node(id) },
            wire::Need::Evidence(id, offset) => Need::Evidence { evidence: self.node(id), offset },
        };
        let chunk = |wire::Chunk { accused, total, offset, bytes }| Chunk {
            accused: self.node(accused),
            total,
            offset,
            bytes: bytes.len(),
        };
        Status {
            to: self.node(it.to),
            serial: it.serial,
            echo: it.echo,
            poll: it.poll,
            floor: it.floor.into(),
            limit: it.limit.into(),
            settled: it.settled.into(),
            lanes: it.lanes.iter().map(|lane| Lane { base: lane.base.into(), bitmap: hex(&lane.bitmap) }).collect(),
            convicted: self.nodes(it.convicted),
            needs: it.needs.iter().map(need).collect(),
            chunk: it.chunk.map(chunk),
            notes: self.parts(&it.notes, NOTES),
        }
    }
}
