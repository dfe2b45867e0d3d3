//! The decoder handle.

use super::call::{Buffer, call, non_null, put};
use super::needs::Needs;
use super::*;
use crate::heap::reserve;
use crate::manifest::{Manifest, NodeId};
use crate::protocol::{Decoder, KnownDescriptor};
use alloc::boxed::Box;
use alloc::collections::BTreeMap;
use alloc::sync::Arc;
use core::mem::MaybeUninit;

/// Collects the frames of one generation.
pub struct snc_decoder {
    manifest: Arc<Manifest>,
    pub(super) decoder: Decoder,
    descriptors: BTreeMap<NodeId, Arc<KnownDescriptor>>,
}

/// Makes an empty decoder.
#[must_use]
#[unsafe(no_mangle)]
pub extern "C" fn snc_decoder_new(
    manifest: Option<&snc_manifest>,
    out: Option<&mut MaybeUninit<Box<snc_decoder>>>,
    error: Option<&mut MaybeUninit<snc_error>>,
) -> snc_result {
    call(error, || {
        non_null!(manifest, out);
        let (decoder, manifest) = (Decoder::new(&manifest.0), manifest.0.clone());
        put(out, Box::new(snc_decoder { manifest, decoder, descriptors: BTreeMap::new() }))
    })
}

/// Adds a valid frame, and gives the number of independent ones still needed.
#[must_use]
#[unsafe(no_mangle)]
pub extern "C" fn snc_decoder_add(
    decoder: Option<&mut snc_decoder>,
    frame: Option<&snc_frame>,
    missing: Option<&mut MaybeUninit<usize>>,
    error: Option<&mut MaybeUninit<snc_error>>,
) -> snc_result {
    call(error, || {
        non_null!(decoder, frame, missing);
        let (frame, suite) = (frame.verified()?, decoder.manifest.suite());
        ensure!(frame.is_under(&decoder.manifest), Invalid, "the frame is from another manifest");
        let agree = |a: &KnownDescriptor, b: &KnownDescriptor| {
            (a.first.transmission, a.generation) == (b.first.transmission, b.generation)
                && (a.source() != b.source() || a.content(suite) == b.content(suite))
        };
        let same = frame.descriptors().iter().all(|new| decoder.descriptors.values().all(|old| agree(new, old)));
        ensure!(same, Invalid, "the frame is of another generation");
        reserve(|| Needs::of(&decoder.manifest).elimination())?;
        for known in frame.descriptors() {
            if decoder.descriptors.insert(known.source(), known.clone()).is_none() {
                decoder.decoder.describe(&decoder.manifest, known);
            }
        }
        decoder.decoder.insert(&decoder.manifest, frame);
        put(missing, decoder.decoder.missing())
    })
}

/// Once nothing is missing: writes one source's exact bytes, and says whether its data ends with them.
///
/// Under `check = "hashes"` this is where pollution shows: the result is then SNC_ERROR_UNTRUSTED, and nothing is written.
/// Call snc_alarm, and decode anew from later frames.
#[must_use]
#[unsafe(no_mangle)]
pub unsafe extern "C" fn snc_decoder_read(
    decoder: Option<&snc_decoder>,
    source: u64,
    last: Option<&mut MaybeUninit<bool>>,
    out: *mut u8,
    capacity: usize,
    len: Option<&mut MaybeUninit<usize>>,
    error: Option<&mut MaybeUninit<snc_error>>,
) -> snc_result {
    call(error, || {
        non_null!(decoder, last);
        let (manifest, source, missing) = (&decoder.manifest, NodeId(source), decoder.decoder.missing());
        ensure!(missing == 0, State, "{missing} more frames are needed");
        let descriptor =
            decoder.descriptors.get(&source).ok_or_else(|| error!(Invalid, "node {} is not a source", source.0))?;
        reserve(|| Needs::of(manifest).generation())?;
        let bytes = decoder.decoder.bytes(manifest, source, descriptor);
        let bytes = bytes.map_err(|_| error!(Untrusted, "a block is wrong: one of the frames was polluted"))?;
        unsafe { Buffer::new(out, capacity, len) }?.fill(&bytes)?;
        put(last, descriptor.last)
    })
}

/// Frees the decoder.
#[unsafe(no_mangle)]
pub extern "C" fn snc_decoder_free(decoder: Option<Box<snc_decoder>>) {
    drop(decoder);
}
