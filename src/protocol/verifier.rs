//! What a verifier knows, and how messages get past its seal check.

use super::descriptors::DescriptorWindow;
use super::frames::{Attested, range_in};
use super::verdict::require;
use super::{Conviction, Doubt, KnownDescriptor, Reject, SealedFrame};
use crate::check::holds;
use crate::coding::payload_digest;
use crate::crypto::{Digest, Seal, SealCache, Suite, merkle};
use crate::manifest::{Bar, Directory, Duty, Manifest, Member, NodeId};
use crate::wire::{Descriptor, Envelope, FrameHead, FrameParts, Round, Sizes};
use crate::{Result, limits};
use alloc::collections::BTreeMap;
use alloc::sync::Arc;
use alloc::vec::Vec;

/// A duty, with the convictions and bars that were last named for it.
#[derive(Debug)]
struct KnownDuty {
    excused: Vec<NodeId>,
    bars: Vec<Bar>,
    duty: Arc<Duty>,
}

/// Checks messages under one manifest. It holds no secret; use one per thread.
#[derive(Debug)]
pub struct Verifier {
    pub(super) directory: Directory,
    pub(super) descriptors: DescriptorWindow,
    seals: SealCache,
    convictions: BTreeMap<NodeId, Conviction>,
    /// By sender and child.
    duties: BTreeMap<(NodeId, NodeId), KnownDuty>,
    /// A judge passes nothing on, so a seal of any length will do for it, and nothing expires.
    is_judge: bool,
    /// In a mesh, where sources are not trusted: two descriptors that the source sealed for one round.
    pub(crate) equivocation: Option<[Arc<KnownDescriptor>; 2]>,
}

impl Verifier {
    /// Knows the manifest and nothing else.
    pub fn new(manifest: Arc<Manifest>) -> Self {
        Self {
            descriptors: DescriptorWindow::new(&manifest),
            directory: Directory::new(manifest),
            seals: SealCache::default(),
            convictions: BTreeMap::new(),
            duties: BTreeMap::new(),
            is_judge: false,
            equivocation: None,
        }
    }

    pub(super) fn for_judging(manifest: Arc<Manifest>) -> Self {
        Self { is_judge: true, ..Self::new(manifest) }
    }

    /// The most memory that a node's verifier takes.
    pub(crate) fn max_bytes(manifest: &Manifest) -> usize {
        let (certificates, nodes) = match manifest.params().dynamic {
            true => (limits::CERTIFICATES * 4096, limits::CONVICTIONS),
            false => (0, manifest.members().len().min(limits::CONVICTIONS)),
        };
        DescriptorWindow::max_bytes(manifest)
            + SealCache::MAX_BYTES
            + certificates
            + nodes * Sizes::of(manifest).evidence
    }

    /// The manifest.
    pub fn manifest(&self) -> &Arc<Manifest> {
        self.directory.manifest()
    }

    /// The nodes that it knows.
    pub fn directory(&self) -> &Directory {
        &self.directory
    }

    /// The nodes that it knows, to add or forget certificates.
    pub fn directory_mut(&mut self) -> &mut Directory {
        &mut self.directory
    }

    /// Signatures checked so far. A cached seal costs none.
    pub fn signatures_checked(&self) -> u64 {
        self.seals.signatures_checked()
    }

    /// The first round that it still accepts. Save its transmission to refuse replays after a restart.
    pub fn floor(&self) -> Round {
        self.descriptors.floor()
    }

    /// Stops accepting rounds below `floor`.
    pub fn raise_floor(&mut self, floor: Round) {
        self.descriptors.raise_floor(floor);
    }

    /// The descriptor with this statement.
    pub fn descriptor(&self, statement: &Digest) -> Option<&Arc<KnownDescriptor>> {
        self.descriptors.get(statement)
    }

    /// The convictions that it holds, by node.
    pub fn convictions(&self) -> &BTreeMap<NodeId, Conviction> {
        &self.convictions
    }

    /// Records a conviction, and says whether it is new.
    pub fn convict(&mut self, conviction: Conviction) -> Result<bool> {
        ensure!(conviction.is_under(self.manifest()), Invalid, "the conviction is under another manifest");
        if self.convictions.contains_key(&conviction.node()) {
            return Ok(false);
        }
        let most = limits::CONVICTIONS_KEPT;
        ensure!(self.convictions.len() < most, Limit, "at most {most} convictions are kept");
        Ok(self.convictions.insert(conviction.node(), conviction).is_none())
    }

    /// The convictions that bear on what `node` owes: those upstream of it, as many as a frame can name.
    pub fn excused_for(&self, node: NodeId) -> Vec<NodeId> {
        if self.convictions.is_empty() {
            return Vec::new();
        }
        let (graph, convicted) = (self.manifest().graph(), Vec::from_iter(self.convictions.keys().copied()));
        let upstream = graph.reaching(node, &[]);
        let mut excused = convicted.clone();
        excused.retain(|id| *id != node && upstream.get(id.index()) == Some(&true));
        if excused.len() > limits::CONVICTIONS {
            // A convicted node behind another changes nothing.
            let fed = graph.reached(self.manifest().sources(), &convicted);
            let near = graph.reaching(node, &excused);
            let nearest = |id: &NodeId| graph.children(*id).iter().any(|link| near[link.node.index()]);
            let first = |id: &NodeId| graph.parents(*id).iter().any(|link| fed[link.node.index()]);
            if excused.iter().filter(|id| nearest(id)).count() <= limits::CONVICTIONS {
                excused.retain(nearest);
            } else {
                excused.retain(first);
            }
            excused.truncate(limits::CONVICTIONS);
        }
        excused
    }

    pub(crate) fn duty(&mut self, node: &Member, child: NodeId, excused: &[NodeId], bars: &[Bar]) -> Arc<Duty> {
        let known = self.duties.get(&(node.id, child));
        if let Some(known) = known.filter(|known| known.excused == excused && known.bars == bars) {
            return known.duty.clone();
        }
        let duty = Arc::new(Duty::new(self.manifest(), node, excused, bars).towards(self.manifest(), child));
        if self.duties.len() > limits::INPUTS {
            self.duties.clear();
        }
        let known = KnownDuty { excused: excused.to_vec(), bars: bars.to_vec(), duty: duty.clone() };
        self.duties.insert((node.id, child), known);
        duty
    }

    pub(super) fn member(&self, id: NodeId) -> core::result::Result<Arc<Member>, Doubt> {
        self.directory.member(id).cloned().ok_or(Doubt::UnknownNode(id))
    }

    pub(super) fn has_seal(
        &mut self,
        signer: &Member,
        statement: Digest,
        seal: &Seal,
    ) -> core::result::Result<bool, Doubt> {
        let suite = self.directory.manifest().suite();
        self.seals.check(suite, signer.id.0, &signer.key, statement, seal).map_err(|_| Doubt::LocalFailure)
    }

    fn check_seal(&mut self, envelope: &Envelope, statement: Digest) -> core::result::Result<(), Doubt> {
        // A longer path would go into this node's tokens, and make its own frames too large to send.
        let longest = merkle::depth(self.manifest().params().burst as usize);
        if !holds(envelope.seal.path.len() <= longest || self.is_judge) {
            return Err(Doubt::BadSeal);
        }
        let signer = self.member(envelope.from)?;
        if holds(self.has_seal(&signer, statement, &envelope.seal)?) { Ok(()) } else { Err(Doubt::BadSeal) }
    }

    /// Splits a message of this manifest. Its seal is not checked yet.
    pub fn envelope<'a>(&self, bytes: &'a [u8]) -> core::result::Result<Envelope<'a>, Doubt> {
        let envelope = Envelope::parse(bytes).map_err(|_| Doubt::Unreadable)?;
        if envelope.is_for(self.manifest()) { Ok(envelope) } else { Err(Doubt::OtherManifest) }
    }

    /// Checks that the claimed sender sealed the message.
    pub fn authenticate(&mut self, envelope: &Envelope) -> core::result::Result<(), Doubt> {
        if !envelope.is_for(self.manifest()) {
            return Err(Doubt::OtherManifest);
        }
        self.check_seal(envelope, envelope.statement(self.manifest()).map_err(|_| Doubt::Unreadable)?)
    }

    /// The paper's CheckHelper: checks the seal of a frame.
    pub fn check_helper(&mut self, bytes: &[u8]) -> core::result::Result<SealedFrame, Doubt> {
        let envelope = self.envelope(bytes)?;
        let parts = FrameHead::split(&envelope).map_err(|_| Doubt::Unreadable)?;
        Ok(SealedFrame::new(self.attest(bytes, envelope, parts)?, bytes.to_vec()))
    }

    /// Checks the seal of a frame that has been stripped of its payload.
    pub(super) fn check_stub(&mut self, bytes: &[u8]) -> core::result::Result<SealedFrame, Doubt> {
        let envelope = self.envelope(bytes)?;
        let parts =
            FrameHead::split(&envelope).ok().filter(|parts| parts.payload.is_empty()).ok_or(Doubt::Unreadable)?;
        Ok(SealedFrame::new(self.attest_head(bytes, envelope, parts)?, bytes.to_vec()))
    }

    /// [`Verifier::check_helper`] for a frame that [`Verifier::envelope`] and [`FrameHead::split`] have split already.
    pub(crate) fn attest(
        &mut self,
        bytes: &[u8],
        envelope: Envelope,
        parts: FrameParts,
    ) -> core::result::Result<Attested, Doubt> {
        let (stated, payload) = (parts.head.payload, parts.payload);
        let attested = self.attest_head(bytes, envelope, parts)?;
        // Anybody could attach junk to an honest head, so the seal counts only for the bytes that it names.
        if !holds(stated.is_none_or(|digest| digest == payload_digest(payload))) {
            return Err(Doubt::BadSeal);
        }
        Ok(Attested { payload: stated.map(|_| range_in(bytes, payload)), ..attested })
    }

    fn attest_head(
        &mut self,
        bytes: &[u8],
        envelope: Envelope,
        parts: FrameParts,
    ) -> core::result::Result<Attested, Doubt> {
        let (head, rest) = (parts.head, FrameHead::rest_digest(envelope.suite, parts.body));
        let statement = head.statement(self.manifest(), &rest);
        self.check_seal(&envelope, statement)?;
        let (manifest, body) = (*self.manifest().digest(), range_in(bytes, parts.body));
        Ok(Attested { manifest, head, rest, statement, seal: envelope.seal, body, payload: None })
    }

    /// Checks a descriptor and adds it to the window. The flag says whether it is new.
    pub fn add_descriptor(&mut self, bytes: &[u8]) -> core::result::Result<(Arc<KnownDescriptor>, bool), Reject> {
        let (envelope, manifest) = (self.envelope(bytes)?, self.manifest().clone());
        let descriptor = Descriptor::parse(&envelope).map_err(|_| Doubt::Unreadable)?;
        let statement = envelope.statement(&manifest).map_err(|_| Doubt::Unreadable)?;
        if let Some(known) = self.descriptors.get(&statement) {
            return Ok((known.clone(), false));
        }
        let fits = manifest.is_source(envelope.from)
            && descriptor.length as usize <= manifest.params().generation_bytes()
            && descriptor.commitment.len() == commitment_len(&manifest, descriptor.length as usize);
        require(fits, Doubt::Unreadable)?;
        require(descriptor.end() > self.floor().max(descriptor.first), Doubt::Expired)?;
        self.check_seal(&envelope, statement)?;
        let bases = manifest.scheme().map_or(Some(Vec::new()), |scheme| scheme.bases(&descriptor.commitment));
        let bases = bases.ok_or(Doubt::Unreadable)?;
        let known =
            Arc::new(KnownDescriptor { source: envelope.from, statement, descriptor, bases, bytes: bytes.to_vec() });
        if let Some(other) = self.descriptors.overlapping(&known).filter(|_| manifest.has_levels()) {
            self.equivocation = Some([other.clone(), known]);
            return Err(Doubt::Unreadable.into());
        } else if self.is_judge {
            self.descriptors.keep(known.clone());
        } else {
            self.descriptors.insert(known.clone());
        }
        Ok((known, true))
    }
}

/// Bytes of commitment in the descriptor of a generation of `length` bytes.
fn commitment_len(manifest: &Manifest, length: usize) -> usize {
    let (suite, blocks) = (manifest.suite(), manifest.params().blocks_for(length));
    match manifest.scheme() {
        Some(scheme) if suite == Suite::Bfkw => scheme.commitment_len(),
        Some(_) => blocks * suite.sigma_len(),
        None => blocks * suite.hash_len(),
    }
}
