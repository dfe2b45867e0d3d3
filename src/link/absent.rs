//! Stands in for QUIC links in a build that left them out. No channel can exist.

use super::{Batch, Class, Notice, Origin, Readings, Terms};
use crate::Result;
use crate::crypto::Entropy;

pub(crate) enum Channel {}

impl Channel {
    pub fn new(terms: Terms, _: &mut dyn Entropy, _: u64) -> Result<Self> {
        Err(error!(
            Unsupported,
            "the link to {:?} is QUIC, which this build left out; build with SNC_QUIC=ON (the cargo feature quic), \
             or give {:?} transport = \"plain\" in the network file",
            terms.peer.name,
            terms.signer.member().name
        ))
    }

    pub fn receive(&mut self, _: Origin, _: &[u8], _: u64) -> bool {
        match *self {}
    }

    pub fn send(&mut self, _: Class, _: &[u8], _: impl AsRef<[u8]>) {
        match *self {}
    }

    pub fn poll(&mut self, _: u64, _: bool) -> Result<Option<Notice>> {
        match *self {}
    }

    pub fn transmit(&mut self, _: u64) -> Option<Batch> {
        match *self {}
    }

    pub fn timeout(&self) -> u64 {
        match *self {}
    }

    pub fn readings(&self) -> Readings {
        match *self {}
    }
}
