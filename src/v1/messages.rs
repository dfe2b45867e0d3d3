//! Messages. A frame lists no absent parents, a sigma has no length before it, and an acknowledgement is sealed alone.

use crate::codec::{Kind, Reader};
use crate::manifest::NodeId;
use crate::wire::{Ack, Envelope, FrameBody, Token};
use crate::{Result, limits};
use alloc::vec::Vec;

impl Ack {
    /// Reads an acknowledgement that a sink sealed as a message of its own.
    pub fn parse_v1(envelope: &Envelope) -> Result<Self> {
        let reader = &mut envelope.reader(Kind::Ack)?;
        let ack = Self::read(reader)?;
        reader.end(ack)
    }
}

impl FrameBody {
    pub(crate) fn read_v1(reader: &mut Reader) -> Result<Self> {
        let excused = reader.list(limits::CONVICTIONS, "convictions", NodeId::read)?;
        let mut body = Self { excused, ..Self::new(Token::read(reader)?) };
        body.read_packet(reader)?;
        reader.end(body)
    }
}

impl Reader<'_> {
    pub(crate) fn sigma_v1(&mut self) -> Result<Vec<u8>> {
        Ok(self.raw(self.suite.sigma_len())?.to_vec())
    }
}
