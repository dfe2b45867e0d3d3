//! A group's datagrams, and the key that seals them.

use crate::Result;
use crate::crypto::Entropy;
use ring::aead::{Aad, CHACHA20_POLY1305, LessSafeKey, NONCE_LEN, Nonce, UnboundKey};
use zeroize::Zeroizing;

use crate::link::label::GROUP_MARK;

/// Serials and bundle numbers take this many bytes. At a million datagrams a second they last for nine years.
const NUMBER: usize = 6;
const LABEL: usize = 4;
const CLEAR_HEADER: usize = GROUP_MARK.len() + LABEL + NUMBER;
const SEALED_HEADER: usize = 2 + NUMBER + 2;
const TAG: usize = 16;
/// What a datagram has besides its shard.
pub(super) const OVERHEAD: usize = CLEAR_HEADER + SEALED_HEADER + TAG;

/// What a datagram says. A probe has bundle 0 and no shard.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub(crate) struct Header {
    /// Counts the speaker's datagrams from 1, through all its keys.
    pub serial: u64,
    /// The speaker's clock, in milliseconds.
    pub sent_at: u16,
    pub bundle: u64,
    pub index: u16,
}

#[derive(Clone, Default)]
pub(crate) struct Key {
    /// Tells the datagrams under this key from those of other parents on the same address.
    pub label: [u8; LABEL],
    pub secret: Zeroizing<[u8; 32]>,
}

fn number(bytes: &[u8]) -> u64 {
    bytes.iter().rev().fold(0, |number, byte| number << 8 | u64::from(*byte))
}

fn nonce(serial: u64) -> Nonce {
    let mut nonce = [0; NONCE_LEN];
    nonce[..NUMBER].copy_from_slice(&serial.to_le_bytes()[..NUMBER]);
    Nonce::assume_unique_for_key(nonce)
}

impl Key {
    pub fn new(entropy: &mut dyn Entropy) -> Result<Self> {
        let mut key = Self::default();
        entropy.fill(&mut key.label)?;
        entropy.fill(&mut *key.secret)?;
        Ok(key)
    }

    /// It is made for each use, since the library's own copy of a key cannot be wiped.
    fn cipher(&self) -> Option<LessSafeKey> {
        UnboundKey::new(&CHACHA20_POLY1305, &*self.secret).ok().map(LessSafeKey::new)
    }

    /// Adds one datagram to `out`. No serial may be used twice.
    pub fn seal(&self, header: Header, shard: &[u8], out: &mut Vec<u8>) -> Result<()> {
        let start = out.len();
        out.extend_from_slice(GROUP_MARK);
        out.extend_from_slice(&self.label);
        out.extend_from_slice(&header.serial.to_le_bytes()[..NUMBER]);
        out.extend_from_slice(&header.sent_at.to_le_bytes());
        out.extend_from_slice(&header.bundle.to_le_bytes()[..NUMBER]);
        out.extend_from_slice(&header.index.to_le_bytes());
        out.extend_from_slice(shard);
        let (clear, secret) = out[start..].split_at_mut(CLEAR_HEADER);
        let seal = |cipher: LessSafeKey| {
            cipher.seal_in_place_separate_tag(nonce(header.serial), Aad::from(clear), secret).ok()
        };
        let tag = self.cipher().and_then(seal).ok_or_else(|| error!(System, "cannot encrypt a group's datagram"))?;
        out.extend_from_slice(tag.as_ref());
        Ok(())
    }

    pub fn is_on(&self, datagram: &[u8]) -> bool {
        datagram.strip_prefix(GROUP_MARK).is_some_and(|rest| rest.starts_with(&self.label))
    }

    /// The header and the shard, if somebody with this key made the datagram.
    pub fn open(&self, datagram: &[u8]) -> Option<(Header, Vec<u8>)> {
        if !(OVERHEAD..=crate::limits::QUIC_DATAGRAM).contains(&datagram.len()) {
            return None;
        }
        let (clear, sealed) = datagram.split_at(CLEAR_HEADER);
        let (serial, mut bytes) = (number(&clear[CLEAR_HEADER - NUMBER..]), sealed.to_vec());
        self.cipher()?.open_in_place(nonce(serial), Aad::from(clear), &mut bytes).ok()?;
        let header = Header {
            serial,
            sent_at: number(&bytes[..2]) as u16,
            bundle: number(&bytes[2..2 + NUMBER]),
            index: number(&bytes[2 + NUMBER..SEALED_HEADER]) as u16,
        };
        bytes.truncate(bytes.len() - TAG);
        bytes.drain(..SEALED_HEADER);
        Some((header, bytes))
    }
}
