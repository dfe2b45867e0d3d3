//! What a node owes once convicted nodes are excused.

use super::{Directory, Manifest, NodeId, Profile, SourceSet};

/// One input of a node: a parent and a lane.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
pub struct InputId {
    /// The parent.
    pub parent: NodeId,
    /// The lane, from zero.
    pub lane: u8,
}

/// A node's policy, less what it cannot owe after the given convictions.
#[derive(Clone, Debug)]
pub struct Duty {
    /// The convicted nodes, and the parents that they cut off from every source.
    gone: Vec<NodeId>,
    required: Vec<InputId>,
    at_least: usize,
    attributes: Vec<(String, usize)>,
    covers: SourceSet,
}

impl Duty {
    /// Works the duty out. The node and its verifiers get the same result from the same `excused`.
    pub fn new(manifest: &Manifest, node: &Profile, excused: &[NodeId]) -> Self {
        let (graph, policy) = (manifest.graph(), &node.policy);
        let mut duty = Self {
            gone: excused.to_vec(),
            required: Vec::new(),
            at_least: policy.at_least.into(),
            attributes: policy.attributes.iter().map(|(name, count)| (name.clone(), usize::from(*count))).collect(),
            covers: policy.covers,
        };
        // Nobody knows how many parents remain in a dynamic network, so its thresholds never drop.
        if !excused.is_empty() && !manifest.params().dynamic {
            let fed = graph.reached(manifest.sources(), excused);
            let (left, cut_off): (Vec<_>, Vec<_>) =
                graph.parents(node.id).iter().map(|link| link.node).partition(|parent| fed[parent.index()]);
            duty.gone.extend(cut_off);
            duty.at_least = duty.at_least.min(left.len());
            for (name, count) in &mut duty.attributes {
                let has_it = |parent: &&NodeId| manifest.members()[parent.index()].attributes.contains(name);
                *count = left.iter().filter(has_it).count().min(*count);
            }
            let upstream = graph.reaching(node.id, excused);
            duty.covers =
                duty.covers.iter().filter(|id| upstream.get(id.index()) == Some(&true)).map(SourceSet::of).collect();
        }
        let lanes = |parent| (0..graph.lanes(parent, node.id) as u8).map(move |lane| InputId { parent, lane });
        duty.required = policy.require.iter().copied().filter(|parent| duty.counts(*parent)).flat_map(lanes).collect();
        duty
    }

    /// Whether inputs from this parent still count.
    pub fn counts(&self, parent: NodeId) -> bool {
        !self.gone.contains(&parent)
    }

    /// Whether every required input is in the ordered list.
    pub fn has_required(&self, inputs: &[InputId]) -> bool {
        self.required.iter().all(|input| inputs.binary_search(input).is_ok())
    }

    /// Whether the ordered list meets the thresholds. Distinct certified parents count, not lanes.
    pub fn has_enough(&self, directory: &Directory, inputs: &[InputId]) -> bool {
        let parents = inputs.chunk_by(|a, b| a.parent == b.parent).map(|lanes| lanes[0].parent);
        let parents = parents.filter(|parent| self.counts(*parent)).filter_map(|parent| directory.member(parent));
        let with = |name| parents.clone().filter(|parent| parent.attributes.contains(name)).count();
        parents.clone().count() >= self.at_least.max(1)
            && self.attributes.iter().all(|(name, count)| with(name) >= *count)
    }

    /// Whether a frame over these sources covers all that it must.
    pub fn is_covered_by(&self, sources: SourceSet) -> bool {
        sources.includes(self.covers)
    }
}
