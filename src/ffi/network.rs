//! The network handle: the authority's side.

use super::call::{Buffer, c_str, call, non_null, present, put, slice};
use super::*;
use crate::crypto::PublicKey;
use crate::network::{Generators, Network, Roster};
use crate::wire::Sizes;
use core::ffi::c_char;
use core::mem::MaybeUninit;

/// A network file and the public keys collected for it.
pub struct snc_network(Roster);

/// Reads a network file (TOML).
#[must_use]
#[unsafe(no_mangle)]
pub unsafe extern "C" fn snc_network_parse(
    text: *const u8,
    text_len: usize,
    options: Option<&snc_options>,
    out: Option<&mut MaybeUninit<Box<snc_network>>>,
    error: Option<&mut MaybeUninit<snc_error>>,
) -> snc_result {
    call(error, || {
        non_null!(out);
        let network = Network::parse(
            "network",
            unsafe { slice(text, text_len) }?,
            snc_options::or_default(options).too_weak_to_deploy,
        )?;
        put(out, Box::new(snc_network(Roster::new(network))))
    })
}

/// Validates a node's public key (SPKI PEM) and records it.
#[must_use]
#[unsafe(no_mangle)]
pub unsafe extern "C" fn snc_network_set_key(
    network: Option<&mut snc_network>,
    name: *const c_char,
    pem: *const u8,
    pem_len: usize,
    error: Option<&mut MaybeUninit<snc_error>>,
) -> snc_result {
    call(error, || {
        Ok(present(network, "network")?
            .0
            .set_key(unsafe { c_str(name) }?, &PublicKey::from_pem(unsafe { slice(pem, pem_len) }?)?)?)
    })
}

/// At the source: writes its signed generators. The authority needs them unless `generators = "public"`.
#[must_use]
#[unsafe(no_mangle)]
pub unsafe extern "C" fn snc_network_generators(
    network: Option<&snc_network>,
    source: Option<&snc_key>,
    out: *mut u8,
    capacity: usize,
    len: Option<&mut MaybeUninit<usize>>,
    error: Option<&mut MaybeUninit<snc_error>>,
) -> snc_result {
    call(error, || {
        non_null!(network, source);
        unsafe { Buffer::new(out, capacity, len) }?.fill(&Generators::publish(network.0.network(), &source.0)?)
    })
}

/// Records what snc_network_generators wrote. They are checked at signing.
#[must_use]
#[unsafe(no_mangle)]
pub unsafe extern "C" fn snc_network_set_generators(
    network: Option<&mut snc_network>,
    generators: *const u8,
    generators_len: usize,
    error: Option<&mut MaybeUninit<snc_error>>,
) -> snc_result {
    call(error, || {
        ensure!(generators_len <= crate::limits::MANIFEST, Limit, "that is too long for generators");
        present(network, "network")?.0.set_generators(unsafe { slice(generators, generators_len) }?.to_vec());
        Ok(())
    })
}

/// Signs the manifest, with a fresh seed.
#[must_use]
#[unsafe(no_mangle)]
pub extern "C" fn snc_network_sign(
    network: Option<&mut snc_network>,
    authority: Option<&snc_key>,
    options: Option<&snc_options>,
    out: Option<&mut MaybeUninit<Box<snc_manifest>>>,
    error: Option<&mut MaybeUninit<snc_error>>,
) -> snc_result {
    call(error, || {
        non_null!(network, authority, out);
        put(out, Box::new(snc_manifest(network.0.sign(&authority.0, &mut snc_options::entropy(options))?)))
    })
}

/// Writes the certificate of a relay in a dynamic network. 8192 bytes always suffice.
#[must_use]
#[unsafe(no_mangle)]
pub unsafe extern "C" fn snc_network_certify(
    network: Option<&snc_network>,
    name: *const c_char,
    manifest: Option<&snc_manifest>,
    authority: Option<&snc_key>,
    options: Option<&snc_options>,
    out: *mut u8,
    capacity: usize,
    len: Option<&mut MaybeUninit<usize>>,
    error: Option<&mut MaybeUninit<snc_error>>,
) -> snc_result {
    call(error, || {
        non_null!(network, manifest, authority);
        let certificate = network.0.certify(
            unsafe { c_str(name) }?,
            &manifest.0,
            &authority.0,
            &mut snc_options::entropy(options),
        )?;
        unsafe { Buffer::new(out, capacity, len) }?.fill(certificate.bytes())
    })
}

/// The largest `block_size` at which every message fits an IPv6 packet of `mtu` bytes, over UDP.
#[must_use]
#[unsafe(no_mangle)]
pub extern "C" fn snc_network_largest_block(
    network: Option<&snc_network>,
    mtu: usize,
    block_size: Option<&mut MaybeUninit<usize>>,
    error: Option<&mut MaybeUninit<snc_error>>,
) -> snc_result {
    call(error, || {
        non_null!(network, block_size);
        let largest = Sizes::largest_block(network.0.network(), mtu);
        put(
            block_size,
            largest.ok_or_else(|| {
                error!(Limit, "no block fits an MTU of {mtu}; lower generation_size or burst, or use log-pip")
            })?,
        )
    })
}

/// Frees the network.
#[unsafe(no_mangle)]
pub extern "C" fn snc_network_free(network: Option<Box<snc_network>>) {
    drop(network);
}
