//! What a node owes once convicted nodes are excused.

use super::{Directory, Manifest, Member, NodeId, Profile, SourceSet};
use crate::codec::VERSION_1;
use alloc::string::String;
use alloc::sync::Arc;
use alloc::vec::Vec;

/// One input of a node: a parent and a lane.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
pub struct InputId {
    /// The parent.
    pub parent: NodeId,
    /// The lane, from zero.
    pub lane: u8,
}

/// A link that a source has shut out of a run of rounds.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct Bar {
    /// The link's parent.
    pub parent: NodeId,
    /// Its child; or [`NodeId::BROADCAST`] for every link of a convicted parent.
    pub child: NodeId,
}

impl Bar {
    /// Whether any of the bars covers this link.
    pub fn any_covers(bars: &[Self], parent: NodeId, child: NodeId) -> bool {
        bars.iter().any(|bar| bar.parent == parent && [child, NodeId::BROADCAST].contains(&bar.child))
    }
}

/// A node's policy, less what it cannot owe after the given convictions and bars.
#[derive(Clone, Debug)]
pub struct Duty {
    node: NodeId,
    /// The convicted nodes, and the parents that they cut off from every source.
    gone: Vec<NodeId>,
    required: Vec<InputId>,
    at_least: usize,
    attributes: Vec<(String, usize)>,
    covers: SourceSet,
    accounts: Accounts,
}

/// The parents that each frame must use or list as absent.
#[derive(Clone, Debug)]
enum Accounts {
    /// Those of these inputs, on every lane.
    These(Vec<InputId>),
    /// In a dynamic network: any, and this many.
    Count(usize),
}

impl Duty {
    /// Works the duty out. The node and its verifiers get the same result from the same `excused` and `bars`.
    pub fn new(manifest: &Manifest, node: &Profile, excused: &[NodeId], bars: &[Bar]) -> Self {
        let (graph, policy) = (manifest.graph(), &node.policy);
        let mut duty = Self {
            node: node.id,
            gone: excused.to_vec(),
            required: Vec::new(),
            at_least: policy.at_least.into(),
            attributes: policy.attributes.iter().map(|(name, count)| (name.clone(), usize::from(*count))).collect(),
            covers: policy.covers,
            accounts: Accounts::Count(usize::from(policy.accounts_for).saturating_sub(excused.len())),
        };
        let is_dynamic = manifest.params().dynamic;
        if is_dynamic && manifest.version() > VERSION_1 {
            // Nobody else knows which parents the node has, so each conviction that it names counts as one.
            duty.at_least = duty.at_least.saturating_sub(excused.len());
            for (_, count) in &mut duty.attributes {
                *count = count.saturating_sub(excused.len());
            }
        } else if !is_dynamic && excused.len() + bars.len() > 0 {
            let open = (!bars.is_empty()).then(|| graph.only(|from, to| !Bar::any_covers(bars, from, to)));
            let open = open.as_ref().unwrap_or(graph);
            let fed = open.reached(manifest.sources(), excused);
            let is_left = |parent: &NodeId| fed[parent.index()] && open.lanes(*parent, node.id) > 0;
            let (left, cut_off): (Vec<_>, Vec<_>) =
                graph.parents(node.id).iter().map(|link| link.node).partition(is_left);
            duty.gone.extend(cut_off);
            duty.at_least = duty.at_least.min(left.len());
            for (name, count) in &mut duty.attributes {
                let has_it = |parent: &&NodeId| manifest.members()[parent.index()].attributes.contains(name);
                *count = left.iter().filter(has_it).count().min(*count);
            }
            let upstream = open.reaching(node.id, excused);
            duty.covers =
                duty.covers.iter().filter(|id| upstream.get(id.index()) == Some(&true)).map(SourceSet::of).collect();
        }
        let lanes = |parent| (0..graph.lanes(parent, node.id) as u8).map(move |lane| InputId { parent, lane });
        duty.required = policy.require.iter().copied().filter(|parent| duty.counts(*parent)).flat_map(lanes).collect();
        if !is_dynamic && policy.accounts_for > 0 {
            let parents = graph.parents(node.id).iter().map(|link| link.node);
            duty.accounts = Accounts::These(parents.filter(|parent| duty.counts(*parent)).flat_map(lanes).collect());
        }
        duty
    }

    /// The part of it that is owed to one child. In a mesh's flow, that is what comes on lower levels.
    pub(crate) fn towards(mut self, manifest: &Manifest, child: NodeId) -> Self {
        if let (Accounts::These(owed), true) = (&mut self.accounts, manifest.has_levels()) {
            owed.retain(|input| manifest.layout().feeds(input.parent, self.node, child));
        }
        self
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
        let parents = self.parties(directory, inputs);
        let with = |name| parents.iter().filter(|parent| parent.attributes.contains(name)).count();
        parents.len() >= self.at_least.max(1) && self.attributes.iter().all(|(name, count)| with(name) >= *count)
    }

    /// Whether each parent that it must account for is among the ordered inputs, or in the ordered list of `absent`.
    pub(crate) fn is_accounted_for(&self, directory: &Directory, inputs: &[InputId], absent: &[NodeId]) -> bool {
        match &self.accounts {
            Accounts::These(owed) => owed
                .iter()
                .all(|input| inputs.binary_search(input).is_ok() || absent.binary_search(&input.parent).is_ok()),
            Accounts::Count(_) => {
                // A parent that is an input and is listed too would fill two places.
                let unused = absent.iter().filter(|id| inputs.iter().all(|input| input.parent != **id));
                unused.count() >= self.unaccounted(directory, inputs)
            }
        }
    }

    /// How many parents a node of a dynamic network must list as absent beside these inputs.
    pub(crate) fn unaccounted(&self, directory: &Directory, inputs: &[InputId]) -> usize {
        match self.accounts {
            Accounts::Count(count) if count > 0 => count.saturating_sub(self.parties(directory, inputs).len()),
            _ => 0,
        }
    }

    /// The parents that count. A second certificate does not make a relay its own parent, or two parents of another.
    fn parties<'d>(&self, directory: &'d Directory, inputs: &[InputId]) -> Vec<&'d Arc<Member>> {
        let (manifest, node) = (directory.manifest(), directory.member(self.node));
        let mut parties: Vec<&Arc<Member>> = Vec::new();
        for lanes in inputs.chunk_by(|a, b| a.parent == b.parent) {
            let Some(parent) = directory.member(lanes[0].parent).filter(|parent| self.counts(parent.id)) else {
                continue;
            };
            let is_again = match manifest.version() {
                _ if !manifest.params().dynamic => false,
                // Released routers count such parents twice in good faith, and must not be convicted for it.
                VERSION_1 => node.is_some_and(|node| node.key == parent.key),
                _ => node.iter().chain(&parties).any(|other| other.is_same_party(parent)),
            };
            if !is_again {
                parties.push(parent);
            }
        }
        parties
    }

    /// Whether a frame over these sources covers all that it must.
    pub fn is_covered_by(&self, sources: SourceSet) -> bool {
        sources.includes(self.covers)
    }
}
