//! The QUIC stack's settings for one channel.

use super::congestion::Factory;
use super::{Label, STRANGER_WINDOW, Terms, tls};
use crate::crypto::Rng;
use crate::{Result, limits};

use core::time::Duration;
use noq_proto::{AckFrequencyConfig, NoneTokenStore, ServerConfig, TransportConfig, VarInt};
use noq_proto::{ClientConfig, ConnectionId, ConnectionIdGenerator, Endpoint, EndpointConfig, MtuDiscoveryConfig};
use std::sync::{Arc, Mutex, PoisonError};
use zeroize::Zeroizing;

/// The round trip that a handshake assumes. Too short a guess only repeats a packet; too long stalls a lossy link.
const FIRST_ROUND_TRIP: Duration = Duration::from_millis(100);
/// The least silence that ends a connection. It is long, since the node itself notices a dead neighbour.
const IDLE_MS: u64 = 30_000;
/// Often enough to keep the mapping of a NAT.
const KEEP_ALIVE: Duration = Duration::from_secs(10);
/// Random loss often looks like a shrunken MTU, so the search starts again soon.
const MTU_COOLDOWN: Duration = Duration::from_secs(2);
/// The share of a stated rate that is left for UDP's payload.
const PAYLOAD_SHARE: f64 = 0.97;

/// A packet is lost once a later one is confirmed and it is this many round trips old. Counting the packets that
/// overtook it, as QUIC does by default, takes jitter for loss.
const LOST_AFTER_ROUND_TRIPS: f32 = 1.5;
/// Packets that the neighbour may leave unconfirmed for a moment, so that a thin return path has room for the rest.
/// More would come back in bursts that overrun a short queue. A gap is still reported at once.
const PACKETS_BEFORE_ACK: u32 = 4;
const ACK_DELAY: Duration = Duration::from_millis(8);

/// Connection ids: the label, and random bytes.
#[derive(Clone)]
struct Ids {
    label: Label,
    rng: Arc<Mutex<Rng>>,
}

impl Ids {
    const LEN: usize = 8;
    /// RFC 9000, section 7.2, wants eight bytes of a call's first id to be unpredictable.
    const FIRST_LEN: usize = 12;

    fn new(label: Label, rng: &mut Rng) -> Result<Self> {
        Ok(Self { label, rng: Arc::new(Mutex::new(Rng::fresh(rng)?)) })
    }

    fn next(&self, len: usize) -> ConnectionId {
        let random = self.rng.lock().unwrap_or_else(PoisonError::into_inner).bytes(len - self.label.0.len());
        ConnectionId::new(&[&self.label.0[..], &random].concat())
    }
}

impl ConnectionIdGenerator for Ids {
    fn generate_cid(&mut self) -> ConnectionId {
        self.next(Self::LEN)
    }

    fn cid_len(&self) -> usize {
        Self::LEN
    }

    fn cid_lifetime(&self) -> Option<Duration> {
        None
    }
}

pub(super) fn window(bytes: usize) -> VarInt {
    VarInt::from_u32(bytes.min(u32::MAX as usize) as u32)
}

fn transport(terms: &Terms, congestion: Arc<Factory>) -> Arc<TransportConfig> {
    let idle = IDLE_MS.max(4 * u64::from(terms.signer.manifest().params().stall_ms));
    let mut search = MtuDiscoveryConfig::default();
    search.upper_bound(limits::QUIC_DATAGRAM as u16).black_hole_cooldown(MTU_COOLDOWN);
    let mut acks = AckFrequencyConfig::default();
    acks.ack_eliciting_threshold(VarInt::from_u32(PACKETS_BEFORE_ACK))
        .max_ack_delay(Some(ACK_DELAY))
        .reordering_threshold(VarInt::from_u32(1));
    let mut config = TransportConfig::default();
    config
        .max_concurrent_bidi_streams(VarInt::from_u32(0))
        .max_concurrent_uni_streams(VarInt::from_u32(2))
        .datagram_receive_buffer_size(None)
        .receive_window(window(STRANGER_WINDOW))
        .stream_receive_window(window(terms.receive_window))
        .max_idle_timeout(Duration::from_millis(idle).try_into().ok())
        .keep_alive_interval(Some(KEEP_ALIVE))
        .initial_rtt(FIRST_ROUND_TRIP)
        .packet_threshold(u32::MAX)
        .time_threshold(LOST_AFTER_ROUND_TRIPS)
        .ack_frequency_config(Some(acks))
        .mtu_discovery_config(Some(search))
        .max_outgoing_bytes_per_second(terms.rate.map(|kbit| (f64::from(kbit) * 125.0 * PAYLOAD_SHARE) as u64))
        .congestion_controller_factory(congestion);
    Arc::new(config)
}

fn secret(rng: &mut Rng) -> Result<Zeroizing<[u8; 32]>> {
    let mut secret = Zeroizing::new([0; 32]);
    crate::crypto::Entropy::fill(rng, &mut *secret)?;
    Ok(secret)
}

/// An endpoint that serves this neighbour alone, and the settings to dial it.
pub(super) fn endpoint(terms: &Terms, congestion: Arc<Factory>, rng: &mut Rng) -> Result<(Endpoint, ClientConfig)> {
    let (manifest, transport) = (terms.signer.manifest(), transport(terms, congestion));
    let incoming = Ids::new(Label::of(manifest, terms.peer.id), rng)?;
    let mut config = EndpointConfig::new(Arc::new(ring::hmac::Key::new(ring::hmac::HMAC_SHA256, &*secret(rng)?)));
    config.cid_generator(Arc::new(move || Box::new(incoming.clone()))).grease_quic_bit(false);
    config.rng_seed(Some(*secret(rng)?));

    let mut server = ServerConfig::with_crypto(Arc::new(tls::server(&*secret(rng)?)?));
    server.transport_config(transport.clone());

    let outgoing = Ids::new(Label::of(manifest, terms.signer.member().id), rng)?;
    let mut client = ClientConfig::new(Arc::new(tls::client()?));
    client.transport_config(transport).token_store(Arc::new(NoneTokenStore));
    client.initial_dst_cid_provider(Arc::new(move || outgoing.next(Ids::FIRST_LEN)));
    Ok((Endpoint::new(Arc::new(config), Some(Arc::new(server)), true), client))
}
