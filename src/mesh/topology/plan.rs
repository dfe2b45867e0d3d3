//! A plan: the lanes and levels of one flow, under its source's signature.

use crate::codec::{Kind, Reader, VERSION_3};
use crate::crypto::Digest;
use crate::manifest::Mesh;
use crate::manifest::{Check, Graph, Layout, Manifest, Member, NodeId, Policy, Profile};
use crate::mesh::base::{Identity, SignedRecord};
use crate::{Result, limits};
use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;

/// The flows that one source can have at once. A plan replaces the one whose counter has the same remainder.
pub(crate) const SLOTS: u64 = 8;
/// Deeper plans would let a source stretch the deadlines of its flow without end.
pub(crate) const DEEPEST: u32 = limits::ROUTERS as u32;

/// One direction of a link, as a flow uses it.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Leg {
    pub from: NodeId,
    pub to: NodeId,
    pub lanes: usize,
    pub level: u32,
    /// Whether its sender's group serves it, so that one frame does for all such legs of that sender.
    pub is_shared: bool,
}

impl Leg {
    /// Its link, and what it puts on that at this rate for each lane.
    pub fn load(&self, lane_kbit: u32) -> ((NodeId, NodeId), u32) {
        ((self.from, self.to), lane_kbit.saturating_mul(self.lanes as u32))
    }
}

/// One with no legs ends the flow in its slot.
#[derive(Clone, Debug)]
pub(crate) struct Plan {
    pub source: NodeId,
    pub counter: u64,
    /// Its signed bytes name this, so that no frame is ever judged by the rules of the other check.
    pub check: Check,
    pub receivers: Vec<NodeId>,
    pub legs: Vec<Leg>,
    /// What each lane is to carry, in kbit/s, so that other sources can plan around it. Zero for a small flow.
    pub lane_kbit: u32,
    pub digest: Digest,
    pub bytes: Arc<[u8]>,
}

impl Plan {
    /// `receivers` are in order, and so are the `legs`, by their ends.
    pub fn sign(
        me: &Identity,
        counter: u64,
        nonce: &[u8],
        receivers: &[NodeId],
        (legs, lane_kbit): (&[Leg], u32),
    ) -> Result<Self> {
        let bytes = me.sign_record(Kind::Plan, counter, |writer| {
            writer.raw(nonce).uint(me.mesh.params().check as u8).list(receivers, |writer, id| writer.uint(*id));
            writer.list(legs, |writer, leg| {
                writer.uint(leg.from).uint(leg.to).size(leg.lanes).uint(leg.level).uint(leg.is_shared)
            });
            writer.uint(lane_kbit);
        })?;
        Self::open(&bytes, &me.mesh)
    }

    pub fn open(bytes: &[u8], mesh: &Mesh) -> Result<Self> {
        let SignedRecord { author: source, counter, mut file } = SignedRecord::open(bytes, Kind::Plan, mesh)?;
        let reader = &mut file.contents;
        let _nonce: [u8; 16] = reader.array()?;
        let check = if reader.version == VERSION_3 { reader.choice(Check::NAMES)?.1 } else { Check::Homomorphic };
        let receivers = reader.list(limits::ROUTERS, "receivers", NodeId::read)?;
        let leg = |reader: &mut Reader| {
            let (from, to) = (NodeId::read(reader)?, NodeId::read(reader)?);
            let (lanes, level) = (reader.size(limits::LANES, "lanes")?, reader.uint()?);
            let is_shared =
                if reader.version == VERSION_3 { reader.flag()? } else { mesh.wiring().is_shared(from, to) };
            Ok(Leg { from, to, lanes, level, is_shared })
        };
        let legs = reader.list(2 * limits::MESH_LINKS, "legs", leg)?;
        let lane_kbit = if reader.version == VERSION_3 { reader.uint()? } else { 0 };
        reader.end(())?;
        let plan =
            Self { source, counter, check, receivers, legs, lane_kbit, digest: file.digest, bytes: bytes.into() };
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

    /// The legs that their sender's group serves.
    pub fn shared_legs(&self) -> impl Iterator<Item = &Leg> {
        self.legs.iter().filter(|leg| leg.is_shared)
    }

    fn check(&self, mesh: &Mesh) -> Result<()> {
        let is_ordered =
            self.receivers.is_sorted_by(|a, b| a < b) && self.legs.is_sorted_by(|a, b| (a.from, a.to) < (b.from, b.to));
        ensure!(is_ordered, Malformed, "a plan's receivers and legs must be distinct and in order");
        let inputs = self.inputs();
        for leg in &self.legs {
            let is_allowed =
                mesh.may_link(leg.from, leg.to) && (!leg.is_shared || mesh.group(leg.from, leg.to).is_some());
            ensure!(is_allowed, Malformed, "a plan uses a link or a group that the mesh does not have");
            let is_fed = leg.from == self.source || inputs.get(&leg.from).is_some_and(|(_, first)| *first < leg.level);
            let is_sound = is_fed && leg.to != self.source && leg.lanes > 0 && (1..=DEEPEST).contains(&leg.level);
            ensure!(is_sound, Malformed, "a plan has a leg that nothing feeds, or that leads to its source");
        }
        // One frame serves them all, so all must be owed the same.
        let shared = Vec::from_iter(self.shared_legs());
        let is_level = shared.windows(2).all(|pair| pair[0].from != pair[1].from || pair[0].level == pair[1].level);
        ensure!(is_level, Malformed, "a plan gives the links of one group different levels");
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
        let levels = self.legs.iter().map(|leg| (ends(leg), leg.level)).collect();
        let layout = Layout::with_levels(routers.len(), levels, &Vec::from_iter(self.shared_legs().map(ends)));
        let rank = self
            .receivers
            .iter()
            .map(|id| inputs[id].0)
            .min()
            .ok_or_else(|| error!(Invalid, "the plan has no flow"))?;
        params.set_check(self.check);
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

#[cfg(all(test, feature = "sim"))]
mod tests {
    use super::*;
    use crate::crypto::Rng;
    use crate::mesh::MeshFile;
    use crate::protocol::{Draft, Fault, Publisher, Signer, Target, Verifier};
    use crate::sim::MeshKeys;
    use crate::wire::Round;

    /// `s` sends to `a`, which has `b` and `c` in its group, and a wire to `d`.
    fn plan(level_of_c: u32) -> Result<(Plan, Arc<Mesh>)> {
        let groups = ["a", "b", "c"].map(|name| format!("nodes.{name}.group = '239.77.0.1:7401'\n")).concat();
        let text = format!("version = 2\nsuite = 'ed25519'\nlinks = ['s -- a -- b', 'c -- a -- d']\n{groups}");
        let keys = MeshKeys::new(&MeshFile::parse("", text.as_bytes())?, &mut Rng::seeded(1))?;
        let [a, b, c, d, s] = [1, 2, 3, 4, 5].map(NodeId);
        let legs = [(a, b, 2), (a, c, level_of_c), (a, d, 3), (s, a, 1)];
        let legs = legs.map(|(from, to, level)| Leg {
            from,
            to,
            lanes: 1,
            level,
            is_shared: keys.mesh.wiring().is_shared(from, to),
        });
        Ok((
            Plan::sign(
                &Identity::new(keys.mesh.clone(), &keys.keys["s"]).unwrap(),
                1,
                &[0; 16],
                &[b, c, d],
                (&legs, 0),
            )?,
            keys.mesh,
        ))
    }

    #[test]
    fn the_links_of_one_group_must_have_one_level() {
        assert!(plan(3).unwrap_err().to_string().contains("different levels"));
    }

    #[test]
    fn an_input_from_a_link_that_is_not_lower_convicts() {
        let text = "links = ['s -- a -- b -- s', 'a -- c']";
        let keys = MeshKeys::new(&MeshFile::parse("", text.as_bytes()).unwrap(), &mut Rng::seeded(1)).unwrap();
        let [a, b, c, s] = [1, 2, 3, 4].map(NodeId);
        let legs = [(a, c, 2), (b, a, 2), (s, a, 1), (s, b, 1)].map(|(from, to, level)| Leg {
            from,
            to,
            lanes: 1,
            level,
            is_shared: false,
        });
        let plan =
            Plan::sign(&Identity::new(keys.mesh.clone(), &keys.keys["s"]).unwrap(), 1, &[0; 16], &[c], (&legs, 0))
                .unwrap();
        let manifest = plan.manifest(&keys.mesh).unwrap();
        let mut verifier = Verifier::new(manifest.clone());
        let [s, a, b, c] =
            ["s", "a", "b", "c"].map(|name| Signer::new(verifier.directory(), &keys.keys[name]).unwrap());
        let (to, round) = (|child: &Signer| Target { to: child.member().id, lane: 0 }, Round::first(1));

        let publisher = Publisher::new(&s).unwrap();
        let generation = publisher.generation(0, Digest::default(), b"data", true).unwrap();
        let descriptor = s.seal_one(generation.descriptor(round, 1).encode(&manifest, s.member().id).unwrap()).unwrap();
        let run = verifier.add_descriptor(&descriptor).unwrap().0.statement();
        let check = |verifier: &mut Verifier, sender: &Signer, draft: Draft| {
            let frame = verifier.check_helper(&sender.seal_one(draft.encode(&manifest).unwrap()).unwrap()).unwrap();
            verifier.verify(&[&frame], &mut Rng::seeded(1)).remove(0).map(Arc::new)
        };
        let [first, for_b] = [&a, &b]
            .map(|child| check(&mut verifier, &s, publisher.combine(&generation, run, round, to(child)).unwrap()));
        let from_b = verifier.inputs(b.member(), round, &[], vec![for_b.unwrap()]).unwrap().combine(to(&a)).unwrap();
        let inputs = vec![first.unwrap(), check(&mut verifier, &b, from_b).unwrap()];
        let inputs = verifier.inputs_without((a.member(), c.member().id), round, (&[], &[]), Vec::new(), inputs);
        let draft = inputs.unwrap().combine(to(&c)).unwrap();
        assert_eq!(check(&mut verifier, &a, draft).unwrap_err(), Fault::BadInputList.into());
    }

    #[test]
    fn a_child_on_a_wire_refuses_a_frame_that_was_made_for_the_group() {
        let (plan, mesh) = plan(2).unwrap();
        let (manifest, [a, b, d]) = (plan.manifest(&mesh).unwrap(), [1, 2, 4].map(NodeId::at));
        assert!(manifest.is_for(a, NodeId::BROADCAST, b) && manifest.is_for(a, d, d));
        assert!(!manifest.is_for(a, NodeId::BROADCAST, d));
    }
}
