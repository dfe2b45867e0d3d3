//! A plan: the lanes and levels of one flow, under its source's signature.

use super::manifest::Mesh;
use super::records::{begin, open};
use crate::codec::{Kind, Reader};
use crate::crypto::{Digest, SecretKey};
use crate::network::{Graph, Layout, Manifest, Member, NodeId, Policy, Profile, signed};
use crate::{Result, limits};
use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;

/// The flows that one source can have at once. A plan replaces the one whose counter has the same remainder.
pub(super) const SLOTS: u64 = 4;
/// Deeper plans would let a source stretch the deadlines of its flow without end.
pub(super) const DEEPEST: u32 = limits::ROUTERS as u32;

/// One direction of a link, as a flow uses it.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) struct Leg {
    pub from: NodeId,
    pub to: NodeId,
    pub lanes: usize,
    pub level: u32,
}

/// One with no legs ends the flow in its slot.
#[derive(Clone, Debug)]
pub(super) struct Plan {
    pub source: NodeId,
    pub counter: u64,
    pub receivers: Vec<NodeId>,
    pub legs: Vec<Leg>,
    pub digest: Digest,
    pub bytes: Arc<[u8]>,
}

impl Plan {
    /// `receivers` are in order, and so are the `legs`, by their ends.
    pub fn sign(
        mesh: &Mesh,
        (source, key): (NodeId, &SecretKey),
        counter: u64,
        nonce: &[u8],
        receivers: &[NodeId],
        legs: &[Leg],
    ) -> Result<Self> {
        let mut writer = begin(mesh, Kind::Plan, source, counter);
        writer.raw(nonce).list(receivers, |writer, id| writer.uint(*id));
        writer.list(legs, |writer, leg| writer.uint(leg.from).uint(leg.to).size(leg.lanes).uint(leg.level));
        Self::open(&signed::sign(writer, key)?, mesh)
    }

    pub fn open(bytes: &[u8], mesh: &Mesh) -> Result<Self> {
        let (source, counter, mut file) = open(bytes, Kind::Plan, mesh)?;
        let reader = &mut file.contents;
        let _nonce: [u8; 16] = reader.array()?;
        let receivers = reader.list(limits::ROUTERS, "receivers", NodeId::read)?;
        let leg = |reader: &mut Reader| {
            let (from, to) = (NodeId::read(reader)?, NodeId::read(reader)?);
            Ok(Leg { from, to, lanes: reader.size(limits::LANES, "lanes")?, level: reader.uint()? })
        };
        let legs = reader.list(2 * limits::MESH_LINKS, "legs", leg)?;
        reader.end(())?;
        let plan = Self { source, counter, receivers, legs, digest: file.digest, bytes: bytes.into() };
        plan.check(mesh)?;
        Ok(plan)
    }

    /// By router: the lanes that reach it, and the lowest level among them.
    fn inputs(&self) -> BTreeMap<NodeId, (usize, u32)> {
        let mut inputs = BTreeMap::new();
        for leg in &self.legs {
            let (lanes, first) = inputs.entry(leg.to).or_insert((0, leg.level));
            *lanes += leg.lanes;
            *first = leg.level.min(*first);
        }
        inputs
    }

    fn check(&self, mesh: &Mesh) -> Result<()> {
        let is_ordered =
            self.receivers.is_sorted_by(|a, b| a < b) && self.legs.is_sorted_by(|a, b| (a.from, a.to) < (b.from, b.to));
        ensure!(is_ordered, Malformed, "a plan's receivers and legs must be distinct and in order");
        let inputs = self.inputs();
        for leg in &self.legs {
            ensure!(mesh.wiring().has(leg.from, leg.to), Malformed, "a plan uses a link that the mesh does not have");
            let is_fed = leg.from == self.source || inputs.get(&leg.from).is_some_and(|(_, first)| *first < leg.level);
            let is_sound = is_fed && leg.to != self.source && leg.lanes > 0 && (1..=DEEPEST).contains(&leg.level);
            ensure!(is_sound, Malformed, "a plan has a leg that nothing feeds, or that leads to its source");
        }
        let most = mesh.params().max_inputs as usize;
        ensure!(inputs.values().all(|(lanes, _)| *lanes <= most), Limit, "a plan gives a router over {most} inputs");
        let reaches_all = self.receivers.iter().all(|id| inputs.contains_key(id));
        ensure!(
            reaches_all && self.receivers.is_empty() == self.legs.is_empty(),
            Malformed,
            "a plan does not reach its receivers"
        );
        Ok(())
    }

    /// The routers in the flow. Their positions here are their ids in it.
    pub fn routers(&self) -> Vec<NodeId> {
        [self.source].into_iter().chain(BTreeSet::from_iter(self.legs.iter().map(|leg| leg.to))).collect()
    }

    /// The manifest under which the flow runs. Only its links come from the plan; its rules are the mesh's.
    pub fn manifest(&self, mesh: &Mesh) -> Result<Arc<Manifest>> {
        let (routers, inputs, mut params) = (self.routers(), self.inputs(), mesh.params().clone());
        let ids = BTreeMap::from_iter(routers.iter().enumerate().map(|(at, id)| (*id, NodeId::at(at))));
        let ends = |leg: &Leg| (ids[&leg.from], ids[&leg.to]);
        let graph =
            Graph::new(routers.len(), self.legs.iter().flat_map(|leg| core::iter::repeat_n(ends(leg), leg.lanes)));
        let layout = Layout::with_levels(routers.len(), self.legs.iter().map(|leg| (ends(leg), leg.level)).collect());
        let rank = self
            .receivers
            .iter()
            .map(|id| inputs[id].0)
            .min()
            .ok_or_else(|| error!(Invalid, "the plan has no flow"))?;
        params.min_cut = (rank as u32).min(params.generation_size);
        // A multiple of the rank, so that no round is partly wasted.
        params.generation_size -= params.generation_size % params.min_cut;
        params.max_inputs = inputs.values().map(|(lanes, _)| *lanes as u32).max().unwrap_or(1);
        let mut members = Vec::new();
        for (router, id) in routers.iter().zip(graph.nodes()) {
            let known = mesh.router(*router)?;
            let policy = Policy { accounts_for: graph.parents(id).len() as u16, ..Policy::default() };
            let (source, sink) = (*router == self.source, self.receivers.binary_search(router).is_ok());
            members.push(Member {
                profile: Profile { id, source, sink, policy, ..known.profile.clone() },
                key: known.key.clone(),
            });
        }
        mesh.derive(self.digest, params, members, (graph, layout))
    }
}
