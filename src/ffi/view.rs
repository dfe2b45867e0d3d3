//! What a program can read of a frame.

use super::call::{Buffer, call, non_null, present, put};
use super::*;
use crate::field::Element;
use crate::heap::reserve;
use crate::manifest::NodeId;
use crate::wire::Sizes;
use alloc::vec::Vec;
use core::mem::MaybeUninit;

fn encoded(frame: &snc_frame, symbols: &[Element]) -> crate::Result<Vec<u8>> {
    reserve(|| size_of_val(symbols))?;
    let mut bytes = Vec::with_capacity(symbols.len() * frame.symbol_len);
    for symbol in symbols {
        bytes.extend_from_slice(&symbol.to_le()[..frame.symbol_len]);
    }
    Ok(bytes)
}

/// The sender, receiver, lane and round under a frame's seal.
#[must_use]
#[unsafe(no_mangle)]
pub extern "C" fn snc_frame_header(
    frame: Option<&snc_frame>,
    header: Option<&mut MaybeUninit<snc_message>>,
    error: Option<&mut MaybeUninit<snc_error>>,
) -> snc_result {
    call(error, || {
        non_null!(frame, header);
        let head = frame.sealed.head();
        let message = snc_message {
            kind: snc_message_kind::SNC_MESSAGE_FRAME as u32,
            lane: head.lane.into(),
            from: head.from.0,
            to: head.to.0,
            transmission: head.round.transmission,
            round: head.round.index,
        };
        put(header, message)
    })
}

/// Writes a valid frame's coding vector: for each block of each source, one little-endian symbol of
/// SNC_MANIFEST_SYMBOL_SIZE bytes.
#[must_use]
#[unsafe(no_mangle)]
pub unsafe extern "C" fn snc_frame_vector(
    frame: Option<&snc_frame>,
    out: *mut u8,
    capacity: usize,
    len: Option<&mut MaybeUninit<usize>>,
    error: Option<&mut MaybeUninit<snc_error>>,
) -> snc_result {
    call(error, || {
        non_null!(frame);
        unsafe { Buffer::new(out, capacity, len) }?.fill(&encoded(frame, &frame.verified()?.packet().coding)?)
    })
}

/// Writes a valid frame's payload, as such symbols. Each holds one byte less of data.
///
/// Under `check = "hashes"` nobody has checked it yet, and a frame whose vector has a single 1 has that block's own bytes.
#[must_use]
#[unsafe(no_mangle)]
pub unsafe extern "C" fn snc_frame_payload(
    frame: Option<&snc_frame>,
    out: *mut u8,
    capacity: usize,
    len: Option<&mut MaybeUninit<usize>>,
    error: Option<&mut MaybeUninit<snc_error>>,
) -> snc_result {
    call(error, || {
        non_null!(frame);
        let (buffer, verified) = (unsafe { Buffer::new(out, capacity, len) }?, frame.verified()?);
        match verified.payload() {
            Some(payload) => buffer.fill(&payload.bytes),
            None => buffer.fill(&encoded(frame, &verified.packet().payload)?),
        }
    })
}

/// Writes the ids of the parents that a valid frame's sender lists as absent.
#[must_use]
#[unsafe(no_mangle)]
pub unsafe extern "C" fn snc_frame_absent(
    frame: Option<&snc_frame>,
    out: *mut u64,
    capacity: usize,
    len: Option<&mut MaybeUninit<usize>>,
    error: Option<&mut MaybeUninit<snc_error>>,
) -> snc_result {
    call(error, || {
        let absent = present(frame, "frame")?.verified()?.absent();
        reserve(|| size_of_val(absent))?;
        unsafe { Buffer::new(out, capacity, len) }?.fill(&Vec::from_iter(absent.iter().map(|id| id.0)))
    })
}

/// The most bytes in a sealed frame from this node. snc_draft_bytes with a `capacity` of 0 gives those of one draft.
#[must_use]
#[unsafe(no_mangle)]
pub extern "C" fn snc_frame_size(
    manifest: Option<&snc_manifest>,
    sender: u64,
    size: Option<&mut MaybeUninit<usize>>,
    error: Option<&mut MaybeUninit<snc_error>>,
) -> snc_result {
    call(error, || {
        non_null!(manifest, size);
        reserve(|| manifest.0.members().len() * super::needs::GRAPH_ENTRY)?;
        let most = Sizes::frame_from(&manifest.0, NodeId(sender));
        put(size, most.ok_or_else(|| error!(Invalid, "no node has the id {sender}"))?)
    })
}
