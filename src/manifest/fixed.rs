//! The manifest: the authority's signed description of the network.

use super::signed::{self, SignedFile};
use super::{Check, Protocol};
use super::{Graph, Layout, Member, NodeId, Params, Rates, Transport};
use crate::codec::{Kind, Reader, VERSION_1, Writer};
use crate::crypto::{Digest, Hasher, PublicKey, SecretKey, Suite};
use crate::field::Field;
use crate::validity::{self, Group, Scheme, Shape, Validity};
use crate::{Result, limits};
use alloc::boxed::Box;
use alloc::sync::Arc;
use alloc::vec::Vec;
use once_cell::race::OnceBox;

/// A manifest whose signature has been checked. It never changes, so threads can share it.
pub struct Manifest {
    bytes: Vec<u8>,
    digest: Digest,
    authority: PublicKey,
    seed: [u8; 32],
    params: Params,
    members: Vec<Arc<Member>>,
    graph: Graph,
    rates: Rates,
    shape: Shape,
    generators: Digest,
    validity: Validity,
    layout: OnceBox<Layout>,
}

/// What a manifest says of its network, before that is checked.
pub(crate) struct Contents {
    pub params: Params,
    pub members: Vec<Arc<Member>>,
    pub links: Vec<(NodeId, NodeId)>,
    pub rates: Rates,
}

impl Contents {
    fn read(reader: &mut Reader) -> Result<Self> {
        Ok(Self {
            params: Params::read(reader)?,
            members: reader.list(limits::NODES, "nodes", |reader| Member::read(reader).map(Arc::new))?,
            links: Self::read_links(reader)?,
            rates: Rates::read(reader)?,
        })
    }

    pub fn read_links(reader: &mut Reader) -> Result<Vec<(NodeId, NodeId)>> {
        reader.list(limits::LINKS, "links", |reader| Ok((NodeId::read(reader)?, NodeId::read(reader)?)))
    }
}

/// What checks packets under these settings. `published` is the `source`'s generators, or empty for public ones.
pub(crate) fn validity_of(
    params: &Params,
    members: &[Arc<Member>],
    source: &PublicKey,
    published: &[u8],
) -> Result<Validity> {
    let (suite, shape) = (params.suite, params.shape(params.sources));
    if params.check == Check::Hashes {
        params.allow_hashes(members.iter().any(|member| member.protocol == Protocol::LogPip))?;
        return Ok(Validity::hashed(suite, shape));
    }
    let make = if params.has_vector_tokens() { validity::vector_scheme } else { validity::scheme };
    make(suite, shape, source, published).map(Validity::Signed)
}

impl Manifest {
    pub(crate) fn sign(
        params: &Params,
        seed: &[u8],
        members: &[Member],
        links: &[(NodeId, NodeId)],
        rates: &Rates,
        generators: &[u8],
        authority: &SecretKey,
    ) -> Result<Arc<Self>> {
        let mut writer = Writer::new(params.version, Kind::Manifest, params.suite);
        params.write(writer.bytes(authority.public().der()).raw(seed));
        writer.list(members, Member::write).list(links, |writer, (from, to)| writer.uint(*from).uint(*to));
        rates.write(&mut writer);
        writer.bytes(generators);
        Self::open_unpinned(&signed::sign(writer, authority)?)
    }

    /// Opens a manifest that `authority` signed. The `paper` suite, and coefficients that are not bound, need `too_weak_to_deploy`.
    pub fn open(bytes: &[u8], authority: &PublicKey, too_weak_to_deploy: bool) -> Result<Arc<Self>> {
        Self::read(bytes, Some(authority), too_weak_to_deploy)
    }

    /// Opens a manifest under whichever authority it names, in any suite.
    ///
    /// This is for reading and judging. Compare [`Manifest::authority`] with a key you trust before you act.
    pub fn open_unpinned(bytes: &[u8]) -> Result<Arc<Self>> {
        Self::read(bytes, None, true)
    }

    fn read(bytes: &[u8], trusted: Option<&PublicKey>, too_weak_to_deploy: bool) -> Result<Arc<Self>> {
        let mut file = SignedFile::new(bytes, Kind::Manifest, limits::MANIFEST)?;
        let suite = file.contents.suite.permitted(too_weak_to_deploy)?;
        let authority = PublicKey::from_der(file.contents.bytes()?)?;
        if let Some(trusted) = trusted.filter(|trusted| **trusted != authority) {
            return Err(signed::other_authority(&authority, trusted));
        }
        file.check_authority(&authority)?;

        let reader = &mut file.contents;
        let seed = reader.array()?;
        let read = if reader.version == VERSION_1 { Contents::read_v1 } else { Contents::read };
        let Contents { mut params, members, links, rates } = read(reader)?;
        let generators = reader.bytes()?;
        reader.end(())?;

        let sources = members.iter().take_while(|member| member.source).count();
        params.coefficients.permitted(too_weak_to_deploy)?;
        params.sources = sources;
        params.check(sources)?;
        let graph = Graph::new(members.len(), links.iter().copied());
        let is_sound = |(id, member): (NodeId, &Arc<Member>)| {
            member.id == id
                && member.source == (id.index() < sources)
                && !(member.source && (member.sink || graph.inputs(id) > 0))
                && graph.inputs(id) <= params.max_inputs as usize
                && graph.parents(id).iter().all(|link| link.lanes <= limits::LANES)
                && member.policy.require.iter().all(|parent| graph.lanes(*parent, id) > 0)
        };
        let consistent = graph.nodes().zip(&members).all(is_sound)
            && graph.links().eq(links.iter().copied())
            && graph.order().is_ok()
            && rates.fit(&graph)
            && (links.is_empty() || !params.dynamic);
        ensure!(consistent, Malformed, "the manifest's nodes, links and policies contradict each other");

        let shape = params.shape(sources);
        ensure!(params.version == bytes[0], Malformed, "the manifest's version does not fit its check");
        let (bytes, digest) = (bytes.to_vec(), file.digest);
        let validity = validity_of(&params, &members, &members[0].key, generators)?;
        let generators = Hasher::new(suite, "generators").bytes(generators).finish();
        let layout = OnceBox::new();
        Ok(Arc::new(Self {
            bytes,
            digest,
            authority,
            seed,
            params,
            members,
            graph,
            rates,
            shape,
            generators,
            validity,
            layout,
        }))
    }

    /// One that is not a signed file of its own, but follows from signed files whose digests make up `digest`.
    /// Its first member is its only source.
    pub(crate) fn derived(
        (digest, authority): (Digest, PublicKey),
        params: Params,
        members: Vec<Arc<Member>>,
        (graph, layout): (Graph, Layout),
        validity: Validity,
    ) -> Arc<Self> {
        Arc::new(Self {
            bytes: Vec::new(),
            digest,
            authority,
            seed: digest.0,
            shape: params.shape(1),
            params,
            members,
            graph,
            rates: Rates::default(),
            generators: Digest::default(),
            validity,
            layout: OnceBox::with_value(Box::new(layout)),
        })
    }

    /// Fails unless a running node can move from this manifest to `next` and keep its data.
    pub fn check_successor(&self, next: &Self) -> Result<()> {
        ensure!(self.authority == next.authority, Untrusted, "the new manifest is from another authority");
        self.params.check_later(&next.params)?;
        next.check_runnable()?;
        ensure!(
            self.params.check == next.params.check,
            Invalid,
            "the check has changed; restart the node to move to it"
        );
        ensure!(
            self.suite() == next.suite(),
            Invalid,
            "the suite has changed from {} to {}; restart the node to move to it",
            self.suite().name(),
            next.suite().name()
        );
        let sizes = |params: &Params| {
            [("block_size", params.block_size), ("generation_size", params.generation_size), ("window", params.window)]
        };
        for ((name, old), (_, new)) in sizes(&self.params).into_iter().zip(sizes(&next.params)) {
            ensure!(
                old == new,
                Invalid,
                "{name} has changed from {old} to {new}; put {name} = {old} in the network file, or restart the node"
            );
        }
        let sources = |m: &Self| Vec::from_iter(m.members[..m.shape.sources].iter().map(|source| source.key.clone()));
        ensure!(
            sources(self) == sources(next),
            Invalid,
            "the sources or their keys have changed; restart the node to move to it"
        );
        ensure!(
            self.generators == next.generators,
            Invalid,
            "the generators have changed; keep the source's old file, or restart the node"
        );
        Ok(())
    }

    /// The signed file.
    pub fn bytes(&self) -> &[u8] {
        &self.bytes
    }

    /// The digest that every statement names.
    pub fn digest(&self) -> &Digest {
        &self.digest
    }

    /// The start of the digest, which messages carry so that strangers are dropped at no cost.
    pub fn tag(&self) -> [u8; 8] {
        core::array::from_fn(|i| self.digest.0[i])
    }

    /// The key that signed it.
    pub fn authority(&self) -> &PublicKey {
        &self.authority
    }

    /// The public seed of the coefficients.
    pub fn seed(&self) -> &[u8; 32] {
        &self.seed
    }

    /// The settings.
    pub fn params(&self) -> &Params {
        &self.params
    }

    /// The format version.
    pub fn version(&self) -> u8 {
        self.params.version
    }

    /// The links' stated rates.
    pub fn rates(&self) -> &Rates {
        &self.rates
    }

    /// As [`Layout::has_levels`], without working a fixed network's layout out.
    pub(crate) fn has_levels(&self) -> bool {
        self.layout.get().is_some_and(Layout::has_levels)
    }

    pub(crate) fn layout(&self) -> &Layout {
        self.layout.get_or_init(|| {
            let nodes = Vec::from_iter(self.members.iter().map(|member| &member.profile));
            Box::new(Layout::new(&self.graph, &self.rates, &nodes, self.params.min_cut as usize))
        })
    }

    /// The most that a link is to carry, in kbit/s. A source keeps to the network's pace, so that no path runs ahead.
    pub(crate) fn paced_rate(&self, from: NodeId, to: NodeId) -> Option<u32> {
        let pace = self.layout().pace.filter(|_| self.is_source(from));
        let most = pace.map_or(u32::MAX, |pace| pace.saturating_mul(self.lanes(from, to) as u32));
        self.rates.of(from, to).map(|rate| rate.min(most))
    }

    /// Whom a parent's frames for this child are addressed to: the child, or all that get the same frames.
    pub(crate) fn addressee(&self, parent: &Member, child: NodeId) -> NodeId {
        let is_shared = parent.broadcast || self.layout.get().is_some_and(|layout| layout.is_shared(parent.id, child));
        if is_shared { NodeId::BROADCAST } else { child }
    }

    /// Whether a frame of this parent with this addressee may be an input of the child.
    pub(crate) fn is_for(&self, parent: NodeId, addressee: NodeId, child: NodeId) -> bool {
        // In a mesh one router can have both kinds of link. A token could not show its frame for the other kind, and
        // the child would be convicted of a forged input.
        addressee == child
            || (addressee == NodeId::BROADCAST && (!self.has_levels() || self.layout().is_shared(parent, child)))
    }

    /// The transport between two nodes.
    pub(crate) fn transport(a: &Member, b: &Member) -> Transport {
        if a.transport == b.transport { a.transport } else { Transport::Plain }
    }

    /// The suite.
    pub fn suite(&self) -> Suite {
        self.params.suite
    }

    /// The nodes, by id. A dynamic network lists only its sources and sinks.
    pub fn members(&self) -> &[Arc<Member>] {
        &self.members
    }

    /// The node with this name.
    pub fn find(&self, name: &str) -> Option<&Arc<Member>> {
        self.members.iter().find(|member| member.name == name)
    }

    /// The sources.
    pub fn sources(&self) -> impl Iterator<Item = NodeId> + use<> {
        (0..self.shape.sources).map(NodeId::at)
    }

    pub(crate) fn is_source(&self, node: NodeId) -> bool {
        node.index() < self.shape().sources
    }

    /// The links; none in a dynamic network.
    pub fn graph(&self) -> &Graph {
        &self.graph
    }

    /// Lanes that `to` may take from `from`.
    pub fn lanes(&self, from: NodeId, to: NodeId) -> usize {
        if self.params.dynamic { usize::from(from != to) } else { self.graph.lanes(from, to) }
    }

    /// The sizes of packets.
    pub fn shape(&self) -> Shape {
        self.shape
    }

    /// Entries in a coding vector.
    pub fn width(&self) -> usize {
        self.shape.blocks * self.shape.sources
    }

    /// Where a source's blocks lie in a coding vector.
    pub fn segment(&self, source: NodeId) -> core::ops::Range<usize> {
        let start = source.index().min(self.shape.sources) * self.shape.blocks;
        start..start + self.shape.blocks
    }

    /// The validity signature scheme. There is none under `check = "hashes"`.
    pub fn scheme(&self) -> Option<&dyn Scheme> {
        self.validity.scheme()
    }

    /// Whether it has `check = "hashes"`.
    pub fn checks_by_hash(&self) -> bool {
        self.params.check == Check::Hashes
    }

    /// The group of validity signatures.
    pub fn group(&self) -> &dyn Group {
        self.validity.group()
    }

    /// The field of symbols.
    pub fn field(&self) -> &Field {
        self.group().field()
    }
}

impl core::fmt::Debug for Manifest {
    fn fmt(&self, f: &mut core::fmt::Formatter<'_>) -> core::fmt::Result {
        write!(f, "Manifest({}, epoch {})", crate::text::hex(&self.tag()), self.params.epoch)
    }
}
