//! The messages that nodes pass on for others. A nonce is text, since many readers of JSON would round it.

use super::frames::Helper;
use super::{Inspector, Node, Round};
use serde::Serialize;
use snc::text::hex;
use snc::wire;

#[derive(Serialize)]
pub(super) struct Beacon {
    era: u64,
    open_from: u64,
    queries: Vec<Query>,
    transmission: u64,
    nonce: String,
    tick: u64,
    next_round: u64,
    settled: u64,
    pass: u64,
    oldest: u64,
    opened: u64,
    rewinds: bool,
    ended: bool,
    over: bool,
    plan: Vec<Run>,
}

#[derive(Serialize)]
struct Query {
    round: Round,
    frame: String,
}

#[derive(Serialize)]
struct Run {
    first: u64,
    rounds: u32,
    generation: u64,
}

impl From<wire::Beacon> for Beacon {
    fn from(it: wire::Beacon) -> Self {
        Self {
            era: it.era,
            open_from: it.open_from,
            queries: it.queries.iter().map(|it| Query { round: it.round.into(), frame: hex(&it.frame.0) }).collect(),
            transmission: it.transmission,
            nonce: it.nonce.to_string(),
            tick: it.tick,
            next_round: it.next_round,
            settled: it.settled,
            pass: it.pass,
            oldest: it.oldest,
            opened: it.opened,
            rewinds: it.rewinds,
            ended: it.ended,
            over: it.over,
            plan: it
                .plan
                .iter()
                .map(|it| Run { first: it.first, rounds: it.rounds, generation: it.generation })
                .collect(),
        }
    }
}

#[derive(Serialize)]
pub(super) struct Ack {
    mark: Round,
    next: u64,
    done: bool,
    rate: u16,
    missing: Vec<u16>,
}

impl From<wire::Ack> for Ack {
    fn from(it: wire::Ack) -> Self {
        Self { mark: it.mark.into(), next: it.next, done: it.done, rate: it.rate, missing: it.missing }
    }
}

#[derive(Serialize)]
pub(super) struct Report {
    transmission: u64,
    serial: u64,
    lowest: u64,
    room: u64,
    echoes: Vec<Echo>,
    ack: Option<Ack>,
    paused: bool,
    contents: Vec<String>,
    absent: Vec<Node>,
}

#[derive(Serialize)]
struct Echo {
    nonce: String,
    tick: u64,
}

#[derive(Serialize)]
pub(super) struct Alarm {
    transmission: u64,
    era: u64,
    frames: Vec<Used>,
}

#[derive(Serialize)]
struct Used {
    round: u64,
    descriptor: String,
    frame: Helper,
}

#[derive(Serialize)]
pub(super) struct Account {
    transmission: u64,
    tick: u64,
    serial: u64,
    span_ms: u64,
    is_last: bool,
    received: Vec<Received>,
    sent: Vec<Sent>,
}

#[derive(Serialize)]
struct Received {
    parent: Node,
    was_silent: bool,
    owed: u64,
    lacked: u64,
    skipped: u64,
    listed: u64,
    until: u64,
    lag: u64,
    kbit: u64,
}

#[derive(Serialize)]
struct Sent {
    child: Node,
    was_silent: bool,
    owed: u64,
    short: u64,
    unready: u64,
    unconfirmed: u64,
    busy_ms: u64,
    held_ms: u64,
    kbit: u64,
}

impl Inspector {
    pub(super) fn report(&self, it: wire::Report) -> Report {
        let wire::Report { transmission, serial, lowest, room, paused, .. } = it;
        let echoes = it.echoes.iter().map(|echo| Echo { nonce: echo.nonce.to_string(), tick: echo.tick }).collect();
        let (contents, absent) = (self.digests(&it.contents), self.nodes(it.absent));
        Report { transmission, serial, lowest, room, echoes, ack: it.ack.map(Ack::from), paused, contents, absent }
    }

    pub(super) fn alarm(&self, alarm: wire::Alarm) -> Alarm {
        let used = |it: &wire::Used| Used {
            round: it.round,
            descriptor: self.digest(&it.descriptor),
            frame: self.helper(&it.helper),
        };
        Alarm { transmission: alarm.transmission, era: alarm.era, frames: alarm.frames.iter().map(used).collect() }
    }

    pub(super) fn account(&self, account: wire::Account) -> Account {
        let received = |it: &wire::Received| {
            let wire::Received { parent, was_silent, owed, lacked, skipped, listed, until, lag, kbit, .. } = *it;
            Received { parent: self.node(parent), was_silent, owed, lacked, skipped, listed, until, lag, kbit }
        };
        let sent = |it: &wire::Sent| {
            let wire::Sent { child, was_silent, owed, short, unready, unconfirmed, busy_ms, held_ms, kbit, .. } = *it;
            Sent { child: self.node(child), was_silent, owed, short, unready, unconfirmed, busy_ms, held_ms, kbit }
        };
        let wire::Account { transmission, tick, serial, span_ms, is_last, .. } = account;
        let received = account.received.iter().map(received).collect();
        Account {
            transmission,
            tick,
            serial,
            span_ms,
            is_last,
            received,
            sent: account.sent.iter().map(sent).collect(),
        }
    }
}
