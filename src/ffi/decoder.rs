//! The decoder handle.

use super::call::{Buffer, call, non_null, put};
use super::*;
use crate::coding::{Decoder, from_blocks};
use crate::network::{Manifest, NodeId};
use crate::protocol::KnownDescriptor;
use core::mem::MaybeUninit;
use std::collections::BTreeMap;
use std::sync::Arc;

/// Collects the frames of one generation.
pub struct snc_decoder {
    manifest: Arc<Manifest>,
    decoder: Decoder,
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
        let (decoder, manifest) = (Decoder::new(manifest.0.width()), manifest.0.clone());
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
        decoder.descriptors.extend(frame.descriptors().iter().map(|known| (known.source(), known.clone())));
        decoder.decoder.insert(decoder.manifest.field(), frame.packet());
        put(missing, decoder.decoder.missing())
    })
}

/// Once nothing is missing: writes one source's exact bytes, and says whether its data ends with them.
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
        let found =
            decoder.descriptors.get(&source).zip(decoder.decoder.blocks(manifest.field(), manifest.segment(source)));
        let (descriptor, blocks) = found.ok_or_else(|| error!(Invalid, "node {} is not a source", source.0))?;
        unsafe { Buffer::new(out, capacity, len) }?.fill(&from_blocks(
            &blocks,
            descriptor.length as usize,
            manifest.suite().symbol_data_len(),
        ))?;
        put(last, descriptor.last)
    })
}

/// Frees the decoder.
#[unsafe(no_mangle)]
pub extern "C" fn snc_decoder_free(decoder: Option<Box<snc_decoder>>) {
    drop(decoder);
}
