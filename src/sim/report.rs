//! What a virtual network has seen happen.

use crate::manifest::NodeId;
use crate::node::{Cause, Event};
use crate::protocol::Conviction;
use std::collections::{BTreeMap, BTreeSet};

/// What has happened so far. Nodes are given by name, and links by parent and child.
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct Report {
    /// The pairs of sink and source whose data has arrived in full.
    pub complete: BTreeSet<(String, String)>,
    /// Why a sink will not get the data.
    pub lost: BTreeMap<String, Cause>,
    /// Each conviction, with the node whose own checks found it.
    pub convictions: Vec<(Conviction, String)>,
    /// The suspect, the node that suspects it, and why.
    pub suspicions: BTreeSet<(String, String, Cause)>,
    /// The parent that was absent, the node that went without it, and why.
    pub absences: BTreeSet<(String, String, Cause)>,
    /// The links that a source blames.
    pub blamed: BTreeSet<(String, String)>,
    /// The links whose ends disagree.
    pub disputed: BTreeSet<(String, String)>,
    /// The links that a trace has left out.
    pub barred: BTreeSet<(String, String)>,
    /// When each sink last completed a source's data, in virtual milliseconds.
    pub completed_at: BTreeMap<String, u64>,
}

impl Report {
    pub(super) fn record(&mut self, name: &str, event: &Event, name_of: &dyn Fn(&NodeId) -> String, now: u64) {
        match event {
            Event::Complete { source, .. } => {
                self.complete.insert((name.into(), name_of(source)));
                self.completed_at.insert(name.into(), now);
            }
            Event::Conviction { conviction, first_hand: true } => {
                self.convictions.push((conviction.clone(), name.into()));
            }
            Event::Suspicion { node, cause } => {
                self.suspicions.insert((name_of(node), name.into(), *cause));
            }
            Event::Absence { node, cause } => {
                self.absences.insert((name_of(node), name.into(), *cause));
            }
            Event::Blame { parent, child } => {
                self.blamed.insert((name_of(parent), name_of(child)));
            }
            Event::Barred { parent, child } => _ = self.barred.insert((name_of(parent), name_of(child))),
            Event::BarLifted { parent, child } => _ = self.barred.remove(&(name_of(parent), name_of(child))),
            Event::Dispute { parent, child } => {
                self.disputed.insert((name_of(parent), name_of(child)));
            }
            Event::SinkLost { sink, cause } => {
                self.lost.entry(name_of(sink)).or_insert(*cause);
            }
            _ => {}
        }
    }
}
