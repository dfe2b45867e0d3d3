//! Certificates for the relays of a dynamic network, and the directory of all known nodes.

use super::signed::{self, SignedFile};
use super::{Manifest, Member, NodeId};
use crate::codec::{Kind, Reader, VERSION_1, Writer};
use crate::crypto::SecretKey;
use crate::{Result, limits};
use alloc::collections::BTreeMap;
use alloc::string::String;
use alloc::sync::Arc;
use alloc::vec::Vec;

/// The authority's word that a relay belongs to one epoch of a dynamic network.
#[derive(Clone, Debug)]
pub struct Certificate {
    bytes: Vec<u8>,
    member: Arc<Member>,
}

fn read_member(reader: &mut Reader) -> Result<Member> {
    if reader.version == VERSION_1 { Member::read_start(reader) } else { Member::read(reader) }
}

impl Certificate {
    /// The most bytes in a certificate.
    pub const MAX_LEN: usize = 8192;

    pub(crate) fn sign(manifest: &Manifest, member: &Member, authority: &SecretKey) -> Result<Self> {
        let mut writer = Writer::new(manifest.version(), Kind::Certificate, manifest.suite());
        Member::write(writer.digest(manifest.digest()), member);
        Self::open(&signed::sign(writer, authority)?, manifest)
    }

    /// Opens a certificate that the manifest's authority issued for that manifest.
    pub fn open(bytes: &[u8], manifest: &Manifest) -> Result<Self> {
        let mut file = SignedFile::new(bytes, Kind::Certificate, Self::MAX_LEN)?;
        let same_format = file.contents.version == manifest.version() && file.contents.suite == manifest.suite();
        let same_manifest = same_format && file.contents.digest()? == *manifest.digest();
        ensure!(same_manifest, Untrusted, "the certificate is for another manifest or epoch");
        ensure!(file.is_from(manifest.authority())?, Untrusted, "the certificate is not signed by the authority");
        let member = read_member(&mut file.contents)?;
        let is_relay = member.id.0 > limits::NODES as u64 && !member.source && !member.sink;
        let fits = manifest.params().dynamic && is_relay && member.policy.require.is_empty();
        ensure!(fits, Malformed, "only the relays of a dynamic network have certificates");
        file.contents.end(Self { bytes: bytes.to_vec(), member: Arc::new(member) })
    }

    /// Reads the contents and checks no signature.
    pub fn peek(bytes: &[u8]) -> Result<Member> {
        read_member(&mut Self::contents(bytes)?)
    }

    /// Reads the id alone, which costs next to nothing.
    pub fn peek_id(bytes: &[u8]) -> Result<NodeId> {
        NodeId::read(&mut Self::contents(bytes)?)
    }

    fn contents(bytes: &[u8]) -> Result<Reader<'_>> {
        let mut reader = Reader::new(bytes, Kind::Certificate, Self::MAX_LEN)?;
        reader.digest()?;
        Ok(reader)
    }

    /// The signed file.
    pub fn bytes(&self) -> &[u8] {
        &self.bytes
    }

    /// The certified node.
    pub fn member(&self) -> &Arc<Member> {
        &self.member
    }
}

/// The nodes that one party knows: those of the manifest, and those whose certificates it has seen.
#[derive(Clone, Debug)]
pub struct Directory {
    manifest: Arc<Manifest>,
    announced: BTreeMap<NodeId, Certificate>,
}

impl Directory {
    /// Knows the manifest's nodes.
    pub fn new(manifest: Arc<Manifest>) -> Self {
        Self { manifest, announced: BTreeMap::new() }
    }

    /// The manifest.
    pub fn manifest(&self) -> &Arc<Manifest> {
        &self.manifest
    }

    /// The node with this id.
    pub fn member(&self, id: NodeId) -> Option<&Arc<Member>> {
        self.manifest.members().get(id.index()).or_else(|| self.announced.get(&id).map(Certificate::member))
    }

    /// The node's name, or its number if it is unknown.
    pub fn name(&self, id: NodeId) -> String {
        self.member(id).map_or_else(|| format!("node {}", id.0), |member| member.name.clone())
    }

    /// The certificates seen, by id.
    pub fn certificates(&self) -> &BTreeMap<NodeId, Certificate> {
        &self.announced
    }

    /// Checks a certificate and remembers its node.
    pub fn add(&mut self, bytes: &[u8]) -> Result<NodeId> {
        let certificate = Certificate::open(bytes, &self.manifest)?;
        let id = certificate.member.id;
        let has_room = self.announced.len() < limits::CERTIFICATES || self.announced.contains_key(&id);
        ensure!(has_room, Limit, "at most {} certificates are kept", limits::CERTIFICATES);
        self.announced.entry(id).or_insert(certificate);
        Ok(id)
    }

    /// Forgets a certificate.
    pub fn forget(&mut self, id: NodeId) {
        self.announced.remove(&id);
    }
}
