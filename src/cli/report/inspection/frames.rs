//! Frames and their tokens.

use super::{Inspector, Node, Part, Round};
use serde::Serialize;
use snc::Result;
use snc::network::{InputId, NodeId};
use snc::text::hex;
use snc::wire::{self, Envelope, FrameBody, FrameHead, FrameParts};

#[derive(Serialize)]
pub(super) struct Frame {
    to: Node,
    lane: u8,
    round: Round,
    sources: Vec<Node>,
    descriptors: Vec<String>,
    sigma: String,
    body: Part<Body>,
    payload: Option<Payload>,
}

#[derive(Serialize)]
struct Payload {
    digest: String,
    bytes: usize,
}

#[derive(Serialize)]
struct Body {
    excused: Vec<Node>,
    absent: Vec<Node>,
    token: Token,
    token_bytes: usize,
    coefficients: usize,
    payload_symbols: usize,
}

#[derive(Serialize)]
#[serde(tag = "protocol", rename_all = "kebab-case")]
enum Token {
    Source,
    Pip { inputs: Vec<Helper> },
    LogPip { inputs_root: String, sum_root: String, inputs: Vec<Input> },
}

#[derive(Serialize)]
struct Input {
    parent: Node,
    lane: u8,
}

#[derive(Serialize)]
pub(super) struct Helper {
    #[serde(flatten)]
    input: Input,
    lag: u8,
    sigma: String,
    payload: Option<String>,
}

impl Inspector {
    pub(super) fn frame(&self, envelope: &Envelope) -> Result<Frame> {
        let FrameParts { head, body, payload } = FrameHead::split(envelope)?;
        let body = FrameBody::parse(envelope.version, self.suite, body).map(|(body, absent)| self.body(body, absent));
        Ok(Frame {
            to: self.node(head.to),
            lane: head.lane,
            round: head.round.into(),
            sources: self.nodes(head.sources.iter()),
            descriptors: self.digests(&head.descriptors),
            sigma: hex(&head.sigma),
            body: body.into(),
            payload: head.payload.map(|digest| Payload { digest: hex(&digest.0), bytes: payload.len() }),
        })
    }

    fn body(&self, body: FrameBody, absent: Vec<NodeId>) -> Body {
        let token = match &body.token {
            wire::Token::Source => Token::Source,
            wire::Token::Pip(helpers) => Token::Pip { inputs: helpers.iter().map(|it| self.helper(it)).collect() },
            wire::Token::LogPip { inputs, inputs_root, sum_root } => Token::LogPip {
                inputs_root: self.digest(inputs_root),
                sum_root: self.digest(sum_root),
                inputs: inputs.iter().map(|input| self.input(*input)).collect(),
            },
        };
        Body {
            excused: self.nodes(body.excused),
            absent: self.nodes(absent),
            token,
            token_bytes: body.token.wire_len(self.suite),
            coefficients: body.coding.len(),
            payload_symbols: body.payload.len(),
        }
    }

    fn input(&self, input: InputId) -> Input {
        Input { parent: self.node(input.parent), lane: input.lane }
    }

    pub(super) fn helper(&self, it: &wire::Helper) -> Helper {
        let payload = it.payload.map(|digest| hex(&digest.0));
        Helper { input: self.input(it.input), lag: it.lag, sigma: hex(&it.sigma), payload }
    }
}
