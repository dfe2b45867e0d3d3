//! One QUIC connection, from its handshake to its end.

use super::hello::{self, Instance};
use super::stream::{Broken, Incoming, Outgoing};
use super::{Class, Readings, Terms, config};
use crate::Result;
use bytes::Bytes;
use noq_proto::{Connection, ConnectionError, ConnectionHandle, Dir, Event, PathId, PathStats};

/// Bulk bytes that the stack gets beyond its window, so that it never runs dry between two turns.
const SPARE_BYTES: u64 = 8 << 10;
/// Control messages may take this much more, so that bulk data cannot block them.
const CONTROL_BYTES: u64 = 256 << 10;

/// Under this share, losses are seldom several in a row, and may come from a full queue.
const HEAVY_LOSS: f64 = 0.07;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum State {
    Handshaking,
    /// This end has sent its hello, and waits for the other's.
    Greeting,
    /// The other end is the neighbour, in this life of its channel.
    Proven(Instance),
    /// The other end is somebody else.
    Impostor,
    Ended,
}

/// Who began a connection.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Caller {
    Me,
    /// Somebody at the neighbour's own address.
    UsualAddress,
    OtherAddress,
}

pub(super) struct Session {
    pub handle: ConnectionHandle,
    pub connection: Connection,
    pub caller: Caller,
    pub state: State,
    pub began_at: u64,
    pub touched_at: u64,
    /// Why it ended, unless one end simply closed it.
    pub failure: Option<String>,
    /// Whether the next datagram may be a short probe. The stack would fit what follows it in a batch to its size,
    /// and panics if an ACK_FREQUENCY frame does not fit, so such a datagram goes alone.
    pub may_probe: bool,
    outgoing: [Outgoing; 2],
    incoming: [Incoming; 2],
    wrote_at: u64,
    /// The packets that had been lost at the last call of `has_risky_repair`.
    losses_seen: u64,
}

/// Those sent, and those lost. A probe that is too large for the path is meant to be lost, and is left out.
fn packets(path: &PathStats) -> (u64, u64) {
    let sent = path.sent_packets.saturating_sub(path.sent_plpmtud_probes);
    (sent, path.lost_packets.saturating_sub(path.lost_plpmtud_probes))
}

impl Session {
    pub fn new((handle, connection): (ConnectionHandle, Connection), caller: Caller, now: u64) -> Self {
        Self {
            handle,
            connection,
            caller,
            state: State::Handshaking,
            began_at: now,
            touched_at: now,
            failure: None,
            may_probe: false,
            outgoing: Default::default(),
            incoming: Default::default(),
            wrote_at: now,
            losses_seen: 0,
        }
    }

    /// When the neighbour's bytes last came.
    pub fn heard_at(&self) -> u64 {
        self.incoming[0].read_at.max(self.incoming[1].read_at)
    }

    /// Whether this end has called, and nothing at all has come back.
    pub fn is_unanswered(&self) -> bool {
        self.caller == Caller::Me && self.state == State::Handshaking && self.touched_at == self.began_at
    }

    /// Moves through the handshake and the hellos. An error is a local failure.
    pub fn advance(&mut self, terms: &Terms, instance: &Instance, now: u64) -> Result<()> {
        while let Some(event) = self.connection.poll() {
            if let Event::ConnectionLost { reason } = event {
                self.state = State::Ended;
                let is_orderly =
                    matches!(reason, ConnectionError::ApplicationClosed(_) | ConnectionError::LocallyClosed);
                self.failure = (!is_orderly).then(|| reason.to_string());
            }
        }
        while let Some(id) = self.connection.streams().accept(Dir::Uni) {
            if let Some(stream) = self.incoming.get_mut(id.index() as usize) {
                stream.id = Some(id);
            }
        }
        if self.state == State::Handshaking && !self.connection.is_handshaking() && !self.connection.is_closed() {
            self.greet(terms, instance)?;
        }
        if self.state == State::Greeting {
            match self.incoming[Class::Control as usize].read(&mut self.connection, hello::LEN, now) {
                Ok(None) => {}
                Ok(Some(hello)) => {
                    self.state = State::Ended;
                    self.state = hello::check(terms, &self.connection, &hello)?.map_or(State::Impostor, State::Proven);
                }
                Err(Broken) => self.state = State::Impostor,
            }
            if matches!(self.state, State::Proven(_)) {
                self.connection.set_receive_window(config::window(terms.receive_window + CONTROL_BYTES as usize));
            }
        }
        Ok(())
    }

    fn greet(&mut self, terms: &Terms, instance: &Instance) -> Result<()> {
        self.state = State::Ended;
        for (stream, priority) in self.outgoing.iter_mut().zip([1, 0]) {
            stream.id = self.connection.streams().open(Dir::Uni);
            if stream.id.is_none_or(|id| self.connection.send_stream(id).set_priority(priority).is_err()) {
                return Ok(());
            }
        }
        let hello = hello::make(terms, &self.connection, instance)?;
        self.outgoing[Class::Control as usize].push(&[], hello.into());
        self.state = State::Greeting;
        Ok(())
    }

    /// Queues a message. A neighbour that lets control messages pile up loses the connection.
    pub fn send(&mut self, class: Class, head: &[u8], message: Bytes, terms: &Terms) {
        let stream = &mut self.outgoing[class as usize];
        if class == Class::Control && stream.backlog > CONTROL_BYTES as usize + terms.receive_window {
            self.fail("the neighbour does not read its messages");
        } else {
            stream.push(head, message);
        }
    }

    /// The next whole message from a proven neighbour. Frames come first, so that no status overtakes one here.
    pub fn read(&mut self, terms: &Terms, now: u64) -> Option<Vec<u8>> {
        let mut is_broken = false;
        for stream in self.incoming.iter_mut().rev() {
            match stream.read(&mut self.connection, terms.largest, now) {
                Ok(None) => {}
                Ok(message) => return message,
                Err(Broken) => is_broken = true,
            }
        }
        if is_broken {
            self.fail("the neighbour ended a stream, or sent a message that is too long");
        }
        None
    }

    pub fn fail(&mut self, why: &str) {
        if core::mem::replace(&mut self.state, State::Ended) != State::Ended {
            self.failure = Some(why.into());
        }
    }

    /// Gives the stack about what it can send at once. The rest stays here, where the node can see it.
    pub fn write(&mut self, now: u64) {
        let window = self.connection.congestion_state(PathId::ZERO).map_or(0, |controller| controller.window());
        let for_bulk = window + window / 2 + SPARE_BYTES;
        for (class, room) in [(Class::Control, for_bulk + CONTROL_BYTES), (Class::Bulk, for_bulk)] {
            self.connection.set_send_window(room);
            match self.outgoing[class as usize].write(&mut self.connection) {
                Ok(true) if class == Class::Bulk => self.wrote_at = now,
                Ok(_) => {}
                Err(Broken) => self.state = State::Ended,
            }
        }
    }

    pub fn round_trip(&self) -> u64 {
        self.connection.rtt(PathId::ZERO).map_or(0, |time| time.as_millis() as u64)
    }

    /// Whether the link is lossy, and has lost a packet since the last call. The next datagram has its repair.
    pub fn has_risky_repair(&mut self) -> bool {
        let (sent, lost) = packets(&self.path());
        let is_new = core::mem::replace(&mut self.losses_seen, lost) < lost;
        is_new && lost as f64 >= HEAVY_LOSS * sent as f64
    }

    fn path(&mut self) -> PathStats {
        self.connection.path_stats(PathId::ZERO).unwrap_or_default()
    }

    pub fn readings(&mut self) -> Readings {
        let (path, bulk) = (self.path(), Class::Bulk as usize);
        let (packets_sent, packets_lost) = packets(&path);
        Readings {
            is_connected: true,
            datagram: self.connection.current_mtu().into(),
            round_trip: self.round_trip(),
            rate: path.bandwidth_estimate.unwrap_or(0) / 8,
            window: path.cwnd,
            backlog: self.outgoing[bulk].backlog,
            control_backlog: self.outgoing[Class::Control as usize].backlog,
            wrote_at: self.wrote_at,
            read_at: self.incoming[bulk].read_at,
            touched_at: self.touched_at,
            message_time: self.incoming[bulk].message_time,
            packets_sent,
            packets_lost,
            ..Readings::default()
        }
    }
}
