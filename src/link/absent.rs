//! Stands in for QUIC links in a build that left them out. No channel or group can exist.

use super::{Batch, Class, Notice, Origin, Readings, Terms};
use crate::Result;
use crate::crypto::Entropy;
use crate::manifest::NodeId;
use core::net::SocketAddr;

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

    pub fn call_again(&mut self, _: u64) {
        match *self {}
    }

    pub fn set_hears_group(&mut self, _: bool) {
        match *self {}
    }

    pub fn hear(&mut self, _: &[u8], _: u64) -> bool {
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

pub(crate) enum Speaker {}

impl Speaker {
    pub fn new(_: SocketAddr, _: u64) -> Option<Self> {
        None
    }

    pub fn add(&mut self, _: NodeId, _: Option<u32>) {
        match *self {}
    }

    pub fn invite(&mut self, _: NodeId) {
        match *self {}
    }

    pub fn remove(&mut self, _: NodeId) {
        match *self {}
    }

    pub fn has(&self, _: NodeId) -> bool {
        match *self {}
    }

    pub fn send(&mut self, _: NodeId, _: &[u8], _: impl AsRef<[u8]>, _: u64) {
        match *self {}
    }

    pub fn notice(&mut self, _: NodeId, _: &Notice, _: u64) {
        match *self {}
    }

    pub fn step(&mut self, _: &mut dyn Entropy, _: &mut dyn FnMut(Batch), _: u64) -> Result<()> {
        match *self {}
    }

    pub fn serve(&mut self, _: NodeId, _: &mut Channel, _: &mut dyn FnMut(&str)) {
        match *self {}
    }

    pub fn measure(&mut self, _: NodeId, _: Readings) -> Readings {
        match *self {}
    }

    pub fn timeout(&self) -> u64 {
        match *self {}
    }
}
