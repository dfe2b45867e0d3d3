//! Evidence: the accused's sealed messages, and what a judge needs to check them.

use super::{Kind, VERSION_2};
use crate::codec::{Reader, Writer};
use crate::crypto::Suite;
use crate::{Result, limits};
use alloc::vec::Vec;

/// It names no accuser and no charge: the judge works both the accused and the fault out from the frame.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Evidence<'a> {
    /// The accused's frame.
    pub frame: &'a [u8],
    /// Its response to a challenge on that frame, or nothing.
    pub response: &'a [u8],
    /// The descriptors that the frame names.
    pub descriptors: Vec<&'a [u8]>,
    /// The certificates of nodes that the manifest does not list.
    pub certificates: Vec<&'a [u8]>,
}

impl<'a> Evidence<'a> {
    /// Encodes it.
    pub fn encode(&self, suite: Suite) -> Vec<u8> {
        let mut writer = Writer::new(self.frame.first().copied().unwrap_or(VERSION_2), Kind::Evidence, suite);
        writer.bytes(self.frame).bytes(self.response);
        for messages in [&self.descriptors, &self.certificates] {
            writer.list(messages, |writer, message| writer.bytes(message));
        }
        writer.out
    }

    /// Reads it.
    pub fn parse(bytes: &'a [u8]) -> Result<Self> {
        let mut reader = Reader::new(bytes, Kind::Evidence, limits::EVIDENCE)?;
        let evidence = Self {
            frame: reader.bytes()?,
            response: reader.bytes()?,
            descriptors: reader.list(limits::SOURCES, "descriptors", Reader::bytes)?,
            certificates: reader.list(limits::INPUTS + 1, "certificates", Reader::bytes)?,
        };
        let has_frame = Kind::of(evidence.frame)? == (Kind::Frame, reader.suite) && evidence.frame[0] == reader.version;
        ensure!(has_frame, Malformed, "the evidence holds no frame");
        reader.end(evidence)
    }
}
