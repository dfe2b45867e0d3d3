//! The manifest handle.

use super::call::{Buffer, Outcome, c_str, call, constant, non_null, present, put, slice};
use super::needs::{self, Needs};
use super::*;
use crate::crypto::PublicKey;
use crate::heap::reserve;
use crate::network::{Directory, Manifest, Member, NodeId};
use crate::protocol::{Signer, judge};
use crate::wire::Sizes;
use alloc::boxed::Box;
use alloc::sync::Arc;
use core::ffi::c_char;
use core::mem::MaybeUninit;

/// A manifest whose signature has been checked.
pub struct snc_manifest(pub(super) Arc<Manifest>);

/// As a receiver: all children. As a sender: not known. No node has this id.
pub const SNC_BROADCAST: u64 = 0;

/// What snc_manifest_get reads.
#[repr(u32)]
#[non_exhaustive]
pub enum snc_manifest_property {
    /// The snc_suite.
    SNC_MANIFEST_SUITE = 1,
    /// The epoch.
    SNC_MANIFEST_EPOCH = 2,
    /// The number of listed nodes. Their ids run from 1.
    SNC_MANIFEST_NODES = 3,
    /// The number of sources. They have the first ids.
    SNC_MANIFEST_SOURCES = 4,
    /// Data bytes per frame.
    SNC_MANIFEST_BLOCK_SIZE = 5,
    /// Blocks per source in a generation.
    SNC_MANIFEST_GENERATION_SIZE = 6,
    /// The most bytes in a datagram from a node.
    SNC_MANIFEST_MAX_DATAGRAM = 7,
    /// The most bytes of evidence from a node.
    SNC_MANIFEST_MAX_EVIDENCE = 8,
    /// Milliseconds for which a Log-PIP sender must be able to answer a challenge.
    SNC_MANIFEST_ANSWER_MS = 9,
    /// The version of the manifest's format.
    SNC_MANIFEST_VERSION = 10,
    /// Bytes in a symbol of a frame's vector or payload.
    SNC_MANIFEST_SYMBOL_SIZE = 11,
    /// 1 under `check = "hashes"`, else 0.
    SNC_MANIFEST_CHECKS_BY_HASH = 12,
}

pub(super) fn member(directory: &Directory, id: u64) -> Outcome<&Member> {
    Ok(directory.member(NodeId(id)).ok_or_else(|| error!(Invalid, "no node has the id {id}"))?)
}

/// Opens a manifest, which the authority with this public key (SPKI PEM) must have signed.
#[must_use]
#[unsafe(no_mangle)]
pub unsafe extern "C" fn snc_manifest_open(
    bytes: *const u8,
    bytes_len: usize,
    authority_pem: *const u8,
    authority_pem_len: usize,
    options: Option<&snc_options>,
    out: Option<&mut MaybeUninit<Box<snc_manifest>>>,
    error: Option<&mut MaybeUninit<snc_error>>,
) -> snc_result {
    call(error, || {
        non_null!(out);
        reserve(|| needs::text(authority_pem_len).saturating_add(needs::manifest(bytes_len)))?;
        let authority = PublicKey::from_pem(unsafe { slice(authority_pem, authority_pem_len) }?)?;
        let manifest = Manifest::open(
            unsafe { slice(bytes, bytes_len) }?,
            &authority,
            snc_options::or_default(options).too_weak_to_deploy,
        )?;
        put(out, Box::new(snc_manifest(manifest)))
    })
}

/// Writes the manifest's file.
#[must_use]
#[unsafe(no_mangle)]
pub unsafe extern "C" fn snc_manifest_bytes(
    manifest: Option<&snc_manifest>,
    out: *mut u8,
    capacity: usize,
    len: Option<&mut MaybeUninit<usize>>,
    error: Option<&mut MaybeUninit<snc_error>>,
) -> snc_result {
    call(error, || unsafe { Buffer::new(out, capacity, len) }?.fill(present(manifest, "manifest")?.0.bytes()))
}

/// Reads an snc_manifest_property.
#[must_use]
#[unsafe(no_mangle)]
pub extern "C" fn snc_manifest_get(
    manifest: Option<&snc_manifest>,
    property: u32,
    value: Option<&mut MaybeUninit<u64>>,
    error: Option<&mut MaybeUninit<snc_error>>,
) -> snc_result {
    use snc_manifest_property::*;
    call(error, || {
        non_null!(manifest, value);
        reserve(|| manifest.0.members().len() * needs::GRAPH_ENTRY)?;
        let (params, sizes) = (manifest.0.params(), Sizes::of(&manifest.0));
        let values = [
            (SNC_MANIFEST_SUITE as u32, params.suite as u64),
            (SNC_MANIFEST_EPOCH as u32, params.epoch),
            (SNC_MANIFEST_NODES as u32, manifest.0.members().len() as u64),
            (SNC_MANIFEST_SOURCES as u32, manifest.0.shape().sources as u64),
            (SNC_MANIFEST_BLOCK_SIZE as u32, params.block_size.into()),
            (SNC_MANIFEST_GENERATION_SIZE as u32, params.generation_size.into()),
            (SNC_MANIFEST_MAX_DATAGRAM as u32, sizes.largest as u64),
            (SNC_MANIFEST_MAX_EVIDENCE as u32, sizes.evidence as u64),
            (SNC_MANIFEST_ANSWER_MS as u32, params.answer_ms.into()),
            (SNC_MANIFEST_VERSION as u32, params.version.into()),
            (SNC_MANIFEST_SYMBOL_SIZE as u32, params.suite.symbol_len() as u64),
            (SNC_MANIFEST_CHECKS_BY_HASH as u32, manifest.0.checks_by_hash().into()),
        ];
        put(value, constant(property, &values, "property")?)
    })
}

/// The id of the node with this name. With no operating system, spell it byte for byte as snc_manifest_name does.
#[must_use]
#[unsafe(no_mangle)]
pub unsafe extern "C" fn snc_manifest_find(
    manifest: Option<&snc_manifest>,
    name: *const c_char,
    id: Option<&mut MaybeUninit<u64>>,
    error: Option<&mut MaybeUninit<snc_error>>,
) -> snc_result {
    call(error, || {
        non_null!(manifest, id);
        let name = unsafe { c_str(name) }?;
        reserve(|| needs::text(name.len()))?;
        #[cfg(not(target_os = "none"))]
        let name = &crate::network::normalize_name(name);
        put(id, manifest.0.find(name).ok_or_else(|| error!(Invalid, "the manifest has no node {name:?}"))?.id.0)
    })
}

/// Writes a listed node's name.
#[must_use]
#[unsafe(no_mangle)]
pub unsafe extern "C" fn snc_manifest_name(
    manifest: Option<&snc_manifest>,
    id: u64,
    out: *mut c_char,
    capacity: usize,
    len: Option<&mut MaybeUninit<usize>>,
    error: Option<&mut MaybeUninit<snc_error>>,
) -> snc_result {
    call(error, || {
        unsafe { Buffer::new(out, capacity, len) }?
            .fill_text(&member(&Directory::new(present(manifest, "manifest")?.0.clone()), id)?.name)
    })
}

/// Writes a listed node's address. It is empty if the network file gave none.
#[must_use]
#[unsafe(no_mangle)]
pub unsafe extern "C" fn snc_manifest_address(
    manifest: Option<&snc_manifest>,
    id: u64,
    out: *mut c_char,
    capacity: usize,
    len: Option<&mut MaybeUninit<usize>>,
    error: Option<&mut MaybeUninit<snc_error>>,
) -> snc_result {
    call(error, || {
        unsafe { Buffer::new(out, capacity, len) }?
            .fill_text(&member(&Directory::new(present(manifest, "manifest")?.0.clone()), id)?.address)
    })
}

/// The id of the listed node that has this key.
#[must_use]
#[unsafe(no_mangle)]
pub extern "C" fn snc_manifest_find_key(
    manifest: Option<&snc_manifest>,
    key: Option<&snc_key>,
    id: Option<&mut MaybeUninit<u64>>,
    error: Option<&mut MaybeUninit<snc_error>>,
) -> snc_result {
    call(error, || {
        non_null!(manifest, key, id);
        put(id, Signer::new(&Directory::new(manifest.0.clone()), &key.0)?.member().id.0)
    })
}

/// Judges evidence from its bytes and the manifest alone: SNC_GUILTY, with the node, or SNC_UNPROVEN.
#[must_use]
#[unsafe(no_mangle)]
pub unsafe extern "C" fn snc_judge(
    manifest: Option<&snc_manifest>,
    evidence: *const u8,
    evidence_len: usize,
    verdict: Option<&mut MaybeUninit<snc_verdict>>,
    error: Option<&mut MaybeUninit<snc_error>>,
) -> snc_result {
    call(error, || {
        non_null!(manifest, verdict);
        reserve(|| Needs::of(&manifest.0).judge(evidence_len))?;
        put(verdict, snc_verdict::judged(&judge(&manifest.0, unsafe { slice(evidence, evidence_len) }?)?))
    })
}

/// Frees the manifest.
#[unsafe(no_mangle)]
pub extern "C" fn snc_manifest_free(manifest: Option<Box<snc_manifest>>) {
    drop(manifest);
}
