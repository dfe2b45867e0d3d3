//! One neighbour's connections: both ends dial, and the one that is proven first carries the link.

use super::congestion::Factory;
use super::group::{Hearer, Topic};
use super::hello::Instance;
use super::scope;
use super::session::{Caller, Session, State};
use super::{Batch, Class, LATEST_MS, Label, Notice, Origin, Readings, Terms, config};
use crate::Result;
use crate::bucket::Bucket;
use crate::crypto::{Entropy, Rng};
use bytes::{Bytes, BytesMut};
use core::net::{IpAddr, Ipv6Addr, SocketAddr};
use core::num::NonZeroUsize;
use core::time::Duration;
use noq_proto::{
    ClientConfig, ConnectionError, DatagramEvent, Endpoint, EndpointEvent, FourTuple, Incoming, Transmit,
    TransportErrorCode, VarInt,
};
use std::collections::VecDeque;
use std::sync::Arc;
use std::sync::atomic::Ordering;
use std::time::Instant;
use zeroize::Zeroizing;

/// Stands for whichever address the carrier has for the neighbour. No host has one with this prefix (RFC 6666).
const USUAL_ADDRESS: SocketAddr = SocketAddr::new(IpAddr::V6(Ipv6Addr::new(0x100, 0, 0, 0, 0, 0, 0, 1)), 1);
/// Time for a handshake and the hellos: several tries over a round trip of 600 ms.
const HANDSHAKE_MS: u64 = 10_000;
/// The least time between two calls, and the least silence before one.
const REDIAL_MS: u64 = 1000;
/// A call with no answer is replaced after this long, since QUIC repeats it at gaps that double.
const UNANSWERED_MS: u64 = 2500;
/// Knocks in a row, with none of the calls that went with them, that show a narrow path.
const KNOCKS: u32 = 2;
/// A repair of up to this many bytes goes twice. With little else on the link its loss would be found late, and at 30%
/// loss a series of such losses would often hold up all control messages for seconds.
const SHORT_REPAIR: usize = 1000;
/// Handshakes under way from the neighbour's address, and as many from all others.
const HANDSHAKES: usize = 2;
/// Handshakes accepted at once and per second, likewise. Each costs a signature with the node key.
const HANDSHAKE_BURST: u64 = 8;
const HANDSHAKES_PER_SECOND: u64 = 4;
/// A link counts as carrying data both ways for this long after some has come.
const TWO_WAY_MS: u64 = 500;
/// Datagrams per batch: as many as one system call can send.
const BATCH: NonZeroUsize = NonZeroUsize::new(44).unwrap();
/// Every path of QUIC's carries this much.
const FULL_DATAGRAM: usize = 1200;
/// Retries and farewells that may wait for the next turn.
const REPLIES: usize = 16;
/// The alert with which TLS refuses another version of the protocol (RFC 7301).
const NO_APPLICATION_PROTOCOL: u8 = 120;

pub(crate) struct Channel {
    terms: Terms,
    endpoint: Endpoint,
    client: ClientConfig,
    congestion: Arc<Factory>,
    instance: Instance,
    /// Stands for time zero of the node's clock. The system's clock plays no other part.
    zero: Instant,
    active: Option<Session>,
    pending: Vec<Session>,
    /// For calls from the neighbour's address, and from all others.
    allowances: [Bucket; 2],
    dial_after: u64,
    /// Knocks since the last datagram that belonged to a connection.
    knocks: u32,
    has_other_version: bool,
    notices: VecDeque<Notice>,
    replies: VecDeque<Batch>,
    hearer: Hearer,
    readings: Readings,
    /// Packets of the connections that have ended: sent, and lost.
    earlier_packets: (u64, u64),
    timeout: u64,
}

fn batch(transmit: Transmit, mut bytes: Vec<u8>) -> Batch {
    bytes.truncate(transmit.size);
    let address = Some(transmit.destination).filter(|address| *address != USUAL_ADDRESS).map(scope::restore);
    Batch { address, segment: transmit.segment_size.unwrap_or(bytes.len()), bytes }
}

impl Channel {
    pub fn new(terms: Terms, entropy: &mut dyn Entropy, now: u64) -> Result<Self> {
        let (mut rng, congestion) = (Rng::fresh(entropy)?, Arc::<Factory>::default());
        let (endpoint, client) = config::endpoint(&terms, congestion.clone(), &mut rng)?;
        Ok(Self {
            terms,
            endpoint,
            client,
            congestion,
            instance: rng.next_u64().to_le_bytes(),
            zero: Instant::now(),
            active: None,
            pending: Vec::new(),
            allowances: [(); 2].map(|()| Bucket::new(HANDSHAKE_BURST, HANDSHAKES_PER_SECOND)),
            dial_after: now,
            knocks: 0,
            has_other_version: false,
            notices: VecDeque::new(),
            replies: VecDeque::new(),
            hearer: Hearer::default(),
            readings: Readings::default(),
            earlier_packets: (0, 0),
            timeout: now,
        })
    }

    fn instant(&self, now: u64) -> Instant {
        self.zero + Duration::from_millis(now.min(LATEST_MS))
    }

    /// Takes a datagram, and says whether it belongs to a connection or may begin one.
    pub fn receive(&mut self, origin: Origin, datagram: &[u8], now: u64) -> bool {
        if Label::is_knock(datagram) {
            self.knocks = self.knocks.saturating_add(1);
            if self.knocks == KNOCKS && self.active.is_none() {
                self.notices.push_back(Notice::TooNarrow);
                self.timeout = now;
            }
            return true;
        }
        let from =
            FourTuple::from_remote(if let Origin::At(address) = origin { scope::hide(address) } else { USUAL_ADDRESS });
        match self.endpoint.handle(self.instant(now), from, None, BytesMut::from(datagram), &mut Vec::new()) {
            Some(DatagramEvent::ConnectionEvent(handle, event)) => {
                let mut sessions = self.active.iter_mut().chain(&mut self.pending);
                let Some(session) = sessions.find(|session| session.handle == handle) else { return false };
                session.connection.handle_event(event);
                session.touched_at = now;
            }
            Some(DatagramEvent::NewConnection(incoming)) => self.answer(incoming, origin, now),
            // Resets and lists of versions would only tell a stranger that somebody is here.
            Some(DatagramEvent::Response(_)) | None => return false,
        }
        self.knocks = 0;
        self.timeout = now;
        true
    }

    /// Takes a datagram of a group, and says whether that is the neighbour's.
    pub fn hear(&mut self, datagram: &[u8], now: u64) -> bool {
        let is_ours = self.hearer.receive(datagram, now);
        if is_ours {
            self.timeout = self.timeout.min(if self.hearer.has_message() { now } else { self.hearer.timeout() });
        }
        is_ours
    }

    #[cfg(feature = "sim")]
    pub fn group_key(&self) -> Option<&super::group::Key> {
        self.hearer.key()
    }

    /// Has the channel take part in the neighbour's group, or not, as a new manifest says.
    /// Gives up the calls that have had no answer, since the neighbour has another address now.
    pub fn call_again(&mut self, now: u64) {
        for session in self.pending.iter_mut().filter(|session| session.caller == Caller::Me && session.is_unanswered())
        {
            session.state = State::Ended;
        }
        self.timeout = now;
    }

    pub fn set_hears_group(&mut self, hears_group: bool) {
        self.terms.hears_group = hears_group;
        self.hearer = Hearer::default();
        if hears_group {
            self.send(Class::Control, &[], Hearer::greeting());
        }
    }

    fn answer(&mut self, incoming: Incoming, origin: Origin, now: u64) {
        let (caller, mut bytes) =
            (if origin == Origin::Usual { Caller::UsualAddress } else { Caller::OtherAddress }, Vec::new());
        if caller == Caller::OtherAddress && !incoming.remote_address_validated() {
            // A retry is far shorter than the call, and leaves no state here.
            match self.endpoint.retry(incoming, &mut bytes) {
                Ok(retry) => self.reply(batch(retry, bytes)),
                Err(refused) => self.endpoint.ignore(refused.into_incoming()),
            }
            return;
        }
        if !self.allowances[usize::from(caller == Caller::OtherAddress)].take(now) {
            return self.endpoint.ignore(incoming);
        }
        let accepted = match self.endpoint.accept(incoming, self.instant(now), &mut bytes, None) {
            Ok(accepted) => accepted,
            Err(refused) => {
                let is_other_version = matches!(&refused.cause, ConnectionError::TransportError(cause)
                    if cause.code == TransportErrorCode::crypto(NO_APPLICATION_PROTOCOL));
                if is_other_version && !core::mem::replace(&mut self.has_other_version, true) {
                    self.notices.push_back(Notice::OtherVersion);
                }
                return;
            }
        };
        self.pending.push(Session::new(accepted, caller, now));
        let alike = self.pending.iter_mut().rev().filter(|session| session.caller == caller);
        for oldest in alike.skip(HANDSHAKES) {
            oldest.state = State::Ended;
        }
    }

    fn reply(&mut self, batch: Batch) {
        if self.replies.len() < REPLIES {
            self.replies.push_back(batch);
        }
    }

    /// Queues a message, which is `head` and then `message`. Without a connection it is lost.
    pub fn send(&mut self, class: Class, head: &[u8], message: impl AsRef<[u8]> + Send + 'static) {
        if let Some(session) = &mut self.active {
            session.send(class, head, Bytes::from_owner(message), &self.terms);
            self.timeout = 0;
        }
    }

    /// The next thing that the node should know. Without `takes_messages`, those stay in the stack's buffers.
    pub fn poll(&mut self, now: u64, takes_messages: bool) -> Result<Option<Notice>> {
        if self.notices.is_empty() {
            self.maintain(now)?;
        }
        if let Some(notice) = self.notices.pop_front() {
            return Ok(Some(notice));
        }
        Ok(if takes_messages { self.read(now) } else { None })
    }

    fn read(&mut self, now: u64) -> Option<Notice> {
        let session = self.active.as_mut()?;
        loop {
            if let Some(message) = self.hearer.read() {
                return Some(Notice::Message(message));
            }
            let message = session.read(&self.terms, now)?;
            match Topic::of(&message) {
                Topic::Other => return Some(Notice::Message(message)),
                Topic::ForSpeaker => return Some(Notice::Feedback(message)),
                Topic::ForHearer if !self.terms.hears_group => {}
                Topic::ForHearer => {
                    if self.hearer.take(&Zeroizing::new(message), now).is_err() {
                        session.fail("the neighbour broke the rules of its group");
                        return None;
                    }
                }
            }
        }
    }

    fn maintain(&mut self, now: u64) -> Result<()> {
        let instant = self.instant(now);
        for session in self.active.iter_mut().chain(&mut self.pending) {
            if session.connection.poll_timeout().is_some_and(|at| at <= instant) {
                session.connection.handle_timeout(instant);
                session.may_probe = true;
            }
            while let Some(event) = session.connection.poll_endpoint_events() {
                // `close` tells the endpoint of the end, and it must hear only once.
                if !event.is_drained()
                    && let Some(answer) = self.endpoint.handle_event(session.handle, event)
                {
                    session.connection.handle_event(answer);
                }
            }
            session.advance(&self.terms, &self.instance, now)?;
        }
        if let Some(mut session) = self.active.take_if(|session| session.state == State::Ended) {
            self.notices.push_back(Notice::Disconnected(session.failure.take()));
            self.close(session, now);
            self.hearer = Hearer::default();
        }
        for session in core::mem::take(&mut self.pending) {
            match session.state {
                State::Proven(_) => self.choose(session, now),
                State::Handshaking | State::Greeting if now < self.expires_at(&session) => self.pending.push(session),
                State::Handshaking if session.is_unanswered() => {
                    let bytes = Label::of(self.terms.signer.manifest(), self.terms.signer.member().id).knock();
                    self.reply(Batch { address: None, segment: bytes.len(), bytes });
                    self.endpoint.handle_event(session.handle, EndpointEvent::drained());
                }
                State::Impostor => {
                    self.notices.push_back(Notice::WrongKey);
                    self.close(session, now);
                }
                _ => self.close(session, now),
            }
        }
        let (dial_at, is_trusted) = (self.dial_at(), self.active.is_some() && now < self.doubted_at());
        for session in self.pending.iter_mut().filter(|session| session.caller == Caller::Me) {
            // Once its hello is out, the neighbour may have chosen it.
            if session.state == State::Handshaking && is_trusted {
                session.state = State::Ended;
            }
        }
        if dial_at <= now && !self.is_dialling() {
            self.dial_after = now + REDIAL_MS;
            let dialled = self.endpoint.connect(instant, self.client.clone(), USUAL_ADDRESS, "snc");
            let dialled = dialled.map_err(|cause| error!(System, "cannot begin a QUIC connection: {cause}"))?;
            self.pending.push(Session::new(dialled, Caller::Me, now));
        }
        Ok(())
    }

    fn expires_at(&self, session: &Session) -> u64 {
        let stall = u64::from(self.terms.signer.manifest().params().stall_ms);
        session.began_at + if session.is_unanswered() { stall.clamp(UNANSWERED_MS, HANDSHAKE_MS) } else { HANDSHAKE_MS }
    }

    fn is_dialling(&self) -> bool {
        self.pending.iter().any(|session| session.caller == Caller::Me)
    }

    /// When the connection will have been silent for so long that another is worth a try.
    fn doubted_at(&self) -> u64 {
        let stall = u64::from(self.terms.signer.manifest().params().stall_ms).max(REDIAL_MS);
        self.active.as_ref().map_or(0, |session| session.heard_at() + stall + 2 * session.round_trip())
    }

    fn dial_at(&self) -> u64 {
        self.dial_after.max(self.doubted_at())
    }

    /// Of two connections that crossed, both ends keep the one that the lower id dialled. Otherwise the newer wins.
    fn choose(&mut self, new: Session, now: u64) {
        let is_lower = self.terms.signer.member().id < self.terms.peer.id;
        let is_preferred = |session: &Session| (session.caller == Caller::Me) == is_lower;
        let crossed = |old: &Session| old.state == new.state && now < self.doubted_at();
        if self.active.as_ref().is_some_and(|old| crossed(old) && is_preferred(old) && !is_preferred(&new)) {
            return self.close(new, now);
        }
        if let Some(old) = self.active.replace(new) {
            self.close(old, now);
        }
        self.set_hears_group(self.terms.hears_group);
        self.has_other_version = false;
        self.notices.push_back(Notice::Connected);
    }

    fn close(&mut self, mut session: Session, now: u64) {
        if session.caller == Caller::Me || session.heard_at() > 0 {
            let (instant, mut bytes) = (self.instant(now), Vec::new());
            session.connection.close(instant, VarInt::from_u32(0), Bytes::new());
            if let Some(farewell) = session.connection.poll_transmit(instant, NonZeroUsize::MIN, &mut bytes) {
                self.reply(batch(farewell, bytes));
            }
        }
        if session.heard_at() > 0 {
            let last = session.readings();
            self.earlier_packets.0 += last.packets_sent;
            self.earlier_packets.1 += last.packets_lost;
        }
        self.endpoint.handle_event(session.handle, EndpointEvent::drained());
    }

    /// The next datagrams to send. Once it has none, [`Channel::timeout`] and [`Channel::readings`] are up to date.
    pub fn transmit(&mut self, now: u64) -> Option<Batch> {
        if let Some(reply) = self.replies.pop_front() {
            return Some(reply);
        }
        if let Some(feedback) = self.hearer.feedback(now) {
            self.send(Class::Control, &[], feedback);
        }
        let (instant, mut bytes) = (self.instant(now), Vec::new());
        let mut timeout = self.hearer.timeout().min(if self.is_dialling() { u64::MAX } else { self.dial_at() });
        for session in self.active.iter_mut().chain(&mut self.pending) {
            session.write(now);
            let most = if session.may_probe { NonZeroUsize::MIN } else { BATCH };
            if session.state == State::Ended {
                timeout = now;
            } else if let Some(transmit) = session.connection.poll_transmit(instant, most, &mut bytes) {
                session.may_probe &= transmit.size < FULL_DATAGRAM;
                let mut batch = batch(transmit, bytes);
                if batch.bytes.len() <= SHORT_REPAIR && session.has_risky_repair() {
                    batch.bytes.extend_from_within(..);
                }
                return Some(batch);
            }
            if let Some(at) = session.connection.poll_timeout() {
                timeout = timeout.min(at.saturating_duration_since(self.zero).as_micros().div_ceil(1000) as u64);
            }
        }
        for session in &self.pending {
            timeout = timeout.min(self.expires_at(session));
        }
        self.timeout = timeout.max(now + 1);
        // The path outlasts a connection. Without these, the node's deadlines would shrink while one replaces another.
        let Readings { round_trip, read_at, touched_at, .. } = self.readings;
        let unconnected = Readings { round_trip, read_at, touched_at, ..Readings::default() };
        self.readings = self.active.as_mut().map_or(unconnected, Session::readings);
        self.readings.has_other_version = self.has_other_version;
        self.readings.hears_group = self.hearer.hears();
        self.readings.group_busy_at = self.hearer.heard_at;
        self.readings.read_at = self.readings.read_at.max(self.hearer.fed_at);
        self.readings.touched_at = self.readings.touched_at.max(self.hearer.fed_at);
        // A handshake that is under way shows that the neighbour is there.
        let answered = self.pending.iter().filter(|session| !session.is_unanswered() && session.caller == Caller::Me);
        self.readings.touched_at = answered.map(|session| session.touched_at).fold(self.readings.touched_at, u64::max);
        self.congestion
            .is_two_way
            .store(self.readings.read_at > 0 && now < self.readings.read_at + TWO_WAY_MS, Ordering::Relaxed);
        self.readings.confirmed = self.congestion.confirmed.load(Ordering::Relaxed);
        self.readings.is_idle = self.congestion.is_idle.load(Ordering::Relaxed);
        self.readings.packets_sent += self.earlier_packets.0;
        self.readings.packets_lost += self.earlier_packets.1;
        None
    }

    /// When it next has something to do.
    pub fn timeout(&self) -> u64 {
        self.timeout
    }

    pub fn readings(&self) -> Readings {
        self.readings
    }
}
