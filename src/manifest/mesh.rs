//! The mesh's manifest: the authority's signed word on its routers, links and settings.

use super::Wiring;
use super::names::{check_router_name, fold};
use super::signed::{self, SignedFile};
use super::{Check, Protocol, validity_of};
use super::{Coefficients, Graph, Layout, Manifest, Member, NodeId, Params, Profile, Rates, Transport};
use crate::codec::{Kind, Reader, VERSION_2, VERSION_3, Writer};
use crate::crypto::{Digest, Hasher, PublicKey, SecretKey, Signature, Suite};
use crate::validity::Validity;
use crate::{Result, limits};
use core::net::SocketAddr;
use std::collections::btree_map::Entry;
use std::collections::{BTreeMap, BTreeSet};
use std::sync::{Arc, Mutex, PoisonError};

/// How often a mesh can move to a new authority key.
const HANDOVERS: usize = 64;
/// The silence after which a router's link counts as down, in stalls. Its heartbeats come once a stall.
const LINK_STALLS: f64 = 2.5;

/// One authority's word that another follows it.
#[derive(Clone, Debug, PartialEq)]
struct Handover {
    to: PublicKey,
    signature: Signature,
}

/// A mesh's manifest whose signatures have been checked. It never changes, so threads can share it.
pub struct Mesh {
    bytes: Vec<u8>,
    digest: Digest,
    name: String,
    identity: Digest,
    first_authority: PublicKey,
    handovers: Vec<Handover>,
    params: Params,
    routers: Vec<Arc<Member>>,
    wiring: Wiring,
    discovers: bool,
    /// By generation size, under the paper's check. Deriving the generators takes milliseconds, so flows share them.
    schemes: Mutex<BTreeMap<u32, Validity>>,
}

fn identity(suite: Suite, first_authority: &PublicKey, name: &str) -> Digest {
    let key = first_authority.der();
    Hasher::new(suite, "mesh").number(key.len() as u64).bytes(key).bytes(name.as_bytes()).finish()
}

fn handover_message(identity: &Digest, position: usize, to: &PublicKey) -> Vec<u8> {
    [b"snc2/handover\0".as_slice(), &identity.0, &(position as u64).to_le_bytes(), to.der()].concat()
}

/// What an authority is to sign.
pub(crate) struct MeshTerms<'a> {
    pub name: &'a str,
    pub suite: Suite,
    pub params: &'a Params,
    pub routers: Vec<Member>,
    pub wiring: &'a Wiring,
    pub discovers: bool,
}

impl MeshTerms<'_> {
    /// `previous` is the manifest in force, if there is one. With `former`, its authority hands over to `authority`.
    pub fn sign(
        &self,
        authority: &SecretKey,
        previous: Option<&Mesh>,
        former: Option<&SecretKey>,
    ) -> Result<Arc<Mesh>> {
        let suite = self.suite;
        let signer = former.unwrap_or(authority).public();
        let (first, mut handovers) =
            previous.map_or((signer, Vec::new()), |it| (&it.first_authority, it.handovers.clone()));
        ensure!(
            previous.is_none_or(|it| it.authority() == signer),
            Key,
            "the previous manifest is from another authority"
        );
        if let Some(former) = former {
            let message = handover_message(&identity(suite, first, self.name), handovers.len(), authority.public());
            handovers.push(Handover { to: authority.public().clone(), signature: former.sign(suite, &message)? });
        }
        let mut writer = Writer::new(VERSION_3, Kind::Mesh, suite);
        writer.bytes(self.name.as_bytes()).bytes(first.der());
        writer.list(&handovers, |writer, handover| writer.bytes(handover.to.der()).signature(&handover.signature));
        self.params.write(&mut writer);
        writer.list(&self.routers, Member::write);
        let rate = |from, to| self.wiring.rate(from, to).unwrap_or(0);
        let links = Vec::from_iter(self.wiring.links().filter(|(a, b)| a < b));
        writer.list(&links, |writer, (a, b)| writer.uint(*a).uint(*b).uint(rate(*a, *b)).uint(rate(*b, *a)));
        writer.uint(self.discovers);
        Mesh::open_unpinned(&signed::sign(writer, authority)?)
    }
}

impl Mesh {
    /// Opens a manifest that `authority` signed, or that a key to which it has handed over did.
    pub fn open(bytes: &[u8], authority: &PublicKey) -> Result<Arc<Self>> {
        let mesh = Self::open_unpinned(bytes)?;
        let is_trusted = mesh.first_authority == *authority || mesh.handovers.iter().any(|it| it.to == *authority);
        if is_trusted { Ok(mesh) } else { Err(signed::other_authority(mesh.authority(), authority)) }
    }

    /// Opens a manifest under whichever authority it names. This is for reading and judging.
    pub fn open_unpinned(bytes: &[u8]) -> Result<Arc<Self>> {
        let mut file = SignedFile::new(bytes, Kind::Mesh, limits::MESH_MESSAGE - 1)?;
        let (reader, suite) = (&mut file.contents, Kind::of(bytes)?.1);
        let (name, first_authority) = (reader.name()?, PublicKey::from_der(reader.bytes()?)?);
        let handovers = reader.list(HANDOVERS, "handovers", |reader| {
            Ok(Handover { to: PublicKey::from_der(reader.bytes()?)?, signature: reader.signature()? })
        })?;
        let (identity, mut authority) = (identity(suite, &first_authority, &name), &first_authority);
        for (position, Handover { to, signature }) in handovers.iter().enumerate() {
            let is_genuine = authority.check_suite(suite).is_ok()
                && authority.check(suite, &handover_message(&identity, position, to), signature)?;
            ensure!(is_genuine, Untrusted, "the manifest is damaged: a handover's signature is wrong");
            authority = to;
        }
        file.check_authority(authority)?;
        let reader = &mut file.contents;
        let mut params = Params::read(reader)?;
        params.check(1)?;
        let routers = reader.list(limits::ROUTERS, "routers", |reader| Member::read(reader).map(Arc::new))?;
        let mut wiring = read_wiring(reader, routers.len())?;
        let discovers = reader.version == VERSION_3 && reader.flag()?;
        reader.end(())?;
        check(&params, &routers)?;
        let allowed = params.allow_hashes(routers.iter().any(|router| router.protocol == Protocol::LogPip));
        match params.check {
            Check::Hashes => allowed?,
            // A manifest of version 2 names no check.
            _ if bytes[0] == VERSION_2 && allowed.is_ok() => params.set_check(Check::Hashes),
            _ => {}
        }
        wiring.add_groups(&Vec::from_iter(routers.iter().map(|router| &router.profile)));
        let (bytes, digest, schemes) = (bytes.to_vec(), file.digest, Mutex::default());
        Ok(Arc::new(Self {
            bytes,
            digest,
            name,
            identity,
            first_authority,
            handovers,
            params,
            routers,
            wiring,
            discovers,
            schemes,
        }))
    }

    /// Fails unless a router that runs this manifest is to move to `next`.
    pub fn check_successor(&self, next: &Self) -> Result<()> {
        let is_same = self.identity == next.identity && self.suite() == next.suite();
        ensure!(is_same, Untrusted, "the new manifest is of another mesh: its name, suite or first authority differs");
        ensure!(next.handovers.starts_with(&self.handovers), Untrusted, "the new manifest is from a former authority");
        self.params.check_later(&next.params)
    }

    /// The signed file.
    pub fn bytes(&self) -> &[u8] {
        &self.bytes
    }

    /// The digest that plans name.
    pub fn digest(&self) -> &Digest {
        &self.digest
    }

    /// The mesh's name, which may be empty.
    pub fn name(&self) -> &str {
        &self.name
    }

    /// What stays the same from epoch to epoch.
    pub(crate) fn identity(&self) -> &Digest {
        &self.identity
    }

    /// The key that signed it.
    pub fn authority(&self) -> &PublicKey {
        self.handovers.last().map_or(&self.first_authority, |handover| &handover.to)
    }

    /// The settings.
    pub fn params(&self) -> &Params {
        &self.params
    }

    pub(crate) fn suite(&self) -> Suite {
        self.params.suite
    }

    /// The routers, by id. `source` says whether one may send.
    pub fn routers(&self) -> &[Arc<Member>] {
        &self.routers
    }

    /// The router with this name.
    pub fn find(&self, name: &str) -> Option<&Arc<Member>> {
        self.routers.iter().find(|router| router.name == name)
    }

    pub(crate) fn router(&self, id: NodeId) -> Result<&Arc<Member>> {
        self.routers.get(id.index()).ok_or_else(|| error!(Malformed, "the mesh has no router {}", id.0))
    }

    /// Empty for an id that no router has.
    pub fn name_of(&self, id: NodeId) -> &str {
        self.routers.get(id.index()).map_or("", |router| &router.name)
    }

    /// The links and their rates.
    pub fn wiring(&self) -> &Wiring {
        &self.wiring
    }

    /// Whether routers find links besides those that it lists.
    pub fn discovers(&self) -> bool {
        self.discovers
    }

    /// Whether two routers may be neighbours.
    pub(crate) fn may_link(&self, one: NodeId, other: NodeId) -> bool {
        let are_members = one != other && one.index().max(other.index()) < self.routers.len();
        self.wiring.has(one, other) || (self.discovers && are_members)
    }

    /// The group on which the first router sends to the second.
    pub(crate) fn group(&self, from: NodeId, to: NodeId) -> Option<SocketAddr> {
        let (group, other) = (self.routers.get(from.index())?.group?, self.routers.get(to.index())?.group);
        let is_found = !self.wiring.has(from, to) && self.may_link(from, to);
        (self.wiring.is_shared(from, to) || (is_found && other == Some(group))).then_some(group)
    }

    /// The manifest of a flow or a link, whose members are these routers, numbered anew.
    pub(crate) fn derive(
        &self,
        digest: Digest,
        params: Params,
        members: Vec<Member>,
        links: (Graph, Layout),
    ) -> Result<Arc<Manifest>> {
        let members = Vec::from_iter(members.into_iter().map(Arc::new));
        // The generators are public, since a source that knew their logarithms could frame a relay.
        let make = || validity_of(&params, &members, self.authority(), &[]);
        let validity = match self.schemes.lock().unwrap_or_else(PoisonError::into_inner).entry(params.generation_size) {
            _ if params.check == Check::Hashes => make()?,
            Entry::Occupied(known) => known.get().clone(),
            Entry::Vacant(place) => place.insert(make()?).clone(),
        };
        Ok(Manifest::derived((digest, self.authority().clone()), params, members, links, validity))
    }

    /// The manifest under which two neighbours connect. It depends on no epoch, so that a link outlasts them, and a
    /// router that is behind can be brought up to date.
    pub(crate) fn of_link(&self, one: NodeId, other: NodeId) -> Result<Arc<Manifest>> {
        let mut ends = [self.router(one)?, self.router(other)?];
        if ends[0].key.der() > ends[1].key.der() {
            ends.reverse();
        }
        let mut hasher = Hasher::new(self.suite(), "mesh-link");
        let digest = hasher.digest(&self.identity).bytes(ends[0].key.der()).bytes(ends[1].key.der()).finish();
        let end = |(at, end): (usize, &Arc<Member>)| Member {
            profile: Profile { id: NodeId::at(at), ..end.profile.clone() },
            key: end.key.clone(),
        };
        let params = Params { stall_ms: self.link_silence().min(u32::MAX.into()) as u32, ..self.params.clone() };
        self.derive(digest, params, ends.into_iter().enumerate().map(end).collect(), Default::default())
    }

    pub(crate) fn stall(&self) -> u64 {
        self.params.stall_ms.into()
    }

    /// The silence after which a link counts as down.
    pub(crate) fn link_silence(&self) -> u64 {
        (self.stall() as f64 * LINK_STALLS) as u64
    }
}

fn read_wiring(reader: &mut Reader, routers: usize) -> Result<Wiring> {
    let rate = |reader: &mut Reader| Ok(reader.size(Rates::MOST as usize, "kbit/s")? as u32);
    let links = reader.list(limits::MESH_LINKS, "links", |reader| {
        Ok(((NodeId::read(reader)?, NodeId::read(reader)?), [rate(reader)?, rate(reader)?]))
    })?;
    let has_rates = links.first().is_some_and(|(_, rates)| rates[0] > 0);
    let is_sound = links.is_sorted_by(|a, b| a.0 < b.0)
        && links.iter().all(|((a, b), _)| a.index() < b.index() && b.index() < routers)
        && links.iter().flat_map(|(_, rates)| rates).all(|rate| (*rate > 0) == has_rates);
    ensure!(is_sound, Malformed, "the manifest's links are out of order, or only some have rates");
    let both_ways = links.into_iter().flat_map(|((a, b), [forth, back])| [((a, b), forth), ((b, a), back)]);
    Ok(Wiring::new(routers, both_ways.collect()))
}

fn check(params: &Params, routers: &[Arc<Member>]) -> Result<()> {
    let is_sound = matches!(params.suite, Suite::Dsa | Suite::Ed25519)
        && params.coefficients == Coefficients::Bound
        && !params.dynamic
        && params.block_size as usize <= limits::MESH_BLOCK_SIZE;
    ensure!(is_sound, Malformed, "the manifest has settings that no mesh may have");
    let (mut names, mut keys) = (BTreeSet::new(), BTreeSet::new());
    for (at, router) in routers.iter().enumerate() {
        check_router_name(&router.name)?;
        let is_own = names.insert(fold(&router.name)) && keys.insert(router.key.der());
        let is_plain = router.transport == Transport::Quic && !router.broadcast && router.policy == Default::default();
        ensure!(
            router.id == NodeId::at(at) && is_own && is_plain,
            Malformed,
            "the manifest's routers contradict each other"
        );
    }
    Ok(())
}

impl core::fmt::Debug for Mesh {
    fn fmt(&self, f: &mut core::fmt::Formatter<'_>) -> core::fmt::Result {
        write!(f, "Mesh({}, epoch {})", crate::text::hex(&self.digest.0[..8]), self.params.epoch)
    }
}
