//! The authority's side: collecting keys, signing the manifest and issuing certificates.

use super::Network;
use super::keys::Keys;
use crate::codec::{Kind, VERSION_1, Writer};
use crate::crypto::{Entropy, PublicKey, Rng, SecretKey};
use crate::manifest::signed::{self, SignedFile};
use crate::manifest::{Certificate, Manifest, Member, NodeId};
use crate::{Result, limits, validity};
use std::sync::Arc;

/// The file in which a source hands its public generators to the authority.
#[derive(Debug)]
pub struct Generators;

impl Generators {
    /// Derives the generators for this network's sizes from the source's secret key, and signs them.
    pub fn publish(network: &Network, source: &SecretKey) -> Result<Vec<u8>> {
        let params = network.params();
        let mut writer = Writer::new(VERSION_1, Kind::Generators, params.suite);
        writer.uint(params.block_size).uint(params.generation_size);
        writer.bytes(&validity::publish(params.suite, params.shape(1), source)?);
        signed::sign(writer, source)
    }

    /// The block size and the generation size that they were made for.
    fn sizes(bytes: &[u8]) -> Result<(u32, u32)> {
        let mut reader = SignedFile::new(bytes, Kind::Generators, limits::MANIFEST)?.contents;
        Ok((reader.uint()?, reader.uint()?))
    }

    fn open<'a>(bytes: &'a [u8], network: &Network, source: &PublicKey) -> Result<&'a [u8]> {
        let (params, mut file) = (network.params(), SignedFile::new(bytes, Kind::Generators, limits::MANIFEST)?);
        ensure!(file.is_from(source)?, Untrusted, "the generators are not signed by the source's key");
        let reader = &mut file.contents;
        let made_for = (reader.suite, reader.uint()?, reader.uint()?);
        let fits = made_for == (params.suite, params.block_size, params.generation_size);
        ensure!(fits, Invalid, "the generators are for another suite or other sizes; publish them again");
        let points = reader.bytes()?;
        reader.end(points)
    }
}

/// A network and the public keys collected for it.
pub struct Roster {
    network: Network,
    keys: Keys,
    generators: Vec<u8>,
}

impl Roster {
    /// Starts with no keys.
    pub fn new(network: Network) -> Self {
        Self { keys: Keys::new(network.params().suite), network, generators: Vec::new() }
    }

    /// The network.
    pub fn network(&self) -> &Network {
        &self.network
    }

    /// Validates a node's key and records it.
    pub fn set_key(&mut self, name: &str, key: &PublicKey) -> Result<()> {
        self.keys.set(&self.network.find(name)?.name, key)
    }

    /// Records what [`Generators::publish`] made. It is checked when the manifest is signed.
    ///
    /// If the file leaves a size open, the generators' is kept, so a new epoch needs no new ones.
    pub fn set_generators(&mut self, bytes: Vec<u8>) {
        if let Ok((block_size, generation_size)) = Generators::sizes(&bytes) {
            self.network.keep_sizes(block_size, generation_size);
        }
        self.generators = bytes;
    }

    /// Signs the manifest, with a fresh seed.
    pub fn sign(&mut self, authority: &SecretKey, entropy: &mut dyn Entropy) -> Result<Arc<Manifest>> {
        let (network, params) = (&self.network, self.network.params());
        self.keys.check_authority(authority.public())?;
        let listed = network.nodes().iter().filter(|node| !network.needs_certificate(node));
        let members: Vec<Member> = listed.map(|node| self.keys.member(node)).collect::<Result<_>>()?;
        let links: Vec<_> = network.graph().links().filter(|_| !params.dynamic).collect();
        let mut generators: &[u8] = &[];
        if network.needs_generators() {
            let hint = "have the source publish them, or set generators = \"public\"";
            ensure!(!self.generators.is_empty(), Invalid, "the source's generators are missing: {hint}");
            generators = Generators::open(&self.generators, network, &members[0].key)?;
        }
        Manifest::sign(
            params,
            &Rng::fresh(entropy)?.bytes(32),
            &members,
            &links,
            network.rates(),
            generators,
            authority,
        )
    }

    /// Certifies a relay for a dynamic network's manifest. The relay may have joined the file after it was signed.
    pub fn certify(
        &self,
        name: &str,
        manifest: &Manifest,
        authority: &SecretKey,
        entropy: &mut dyn Entropy,
    ) -> Result<Certificate> {
        let mut member = self.keys.member(self.network.find(name)?)?;
        ensure!(self.network.needs_certificate(&member), Invalid, "only the relays of a dynamic network are certified");
        let is_listed = manifest.members().iter().any(|listed| listed.key == member.key);
        ensure!(!is_listed, Key, "the key of {name:?} already belongs to a node of the manifest");
        // At random, so that two certificates never share an id: a judge shown the other one would blame
        // an honest child for its token.
        member.profile.id = NodeId(Rng::fresh(entropy)?.next_u64() >> 2 | 1 << 62);
        Certificate::sign(manifest, &member, authority)
    }
}
