//! What a node does with evidence, whoever has found it.

use super::Flow;
use crate::manifest::NodeId;
use crate::node::base::event::Event;
use crate::protocol::judge;
use crate::{ErrorKind, Result};

impl Flow {
    /// Judges evidence as anyone else would, and acts on it. Returns the guilty node; an error is a local failure.
    pub fn try_convict(&mut self, evidence: &[u8], first_hand: bool) -> Result<Option<NodeId>> {
        let conviction = match judge(&self.epoch.manifest, evidence) {
            // Longer evidence could not be passed on, and this node's frames would rely on it.
            Ok(Ok(conviction)) if conviction.evidence().len() <= self.epoch.sizes.evidence => conviction,
            Err(cause) if cause.kind() == ErrorKind::System => return Err(cause),
            _ => return Ok(None),
        };
        let node = conviction.node();
        if !self.conduct.shuns_cheats() {
            return Ok(Some(node));
        }
        let name = self.epoch.name(node);
        if !self.epoch.is_convicted(node) {
            let Some(room) = self.epoch.room_with_another_conviction() else {
                self.events.log(&name, format_args!("guilty, but the memory budget has no room for more evidence"));
                return Ok(Some(node));
            };
            self.epoch.bounds.window = room.rounds;
        }
        match self.epoch.verifier.convict(conviction.clone()) {
            Ok(false) => {}
            Ok(true) => {
                self.epoch.knowledge += 1;
                self.timers.wake();
                self.events.log(&name, format_args!("convicted: {}", conviction.fault().reason()));
                self.events.push(Event::Conviction { conviction, first_hand });
            }
            Err(cause) => self.events.log(&name, format_args!("guilty, but {cause}")),
        }
        Ok(Some(node))
    }

    /// Works the node's duty out again after a conviction, and stops listening to the parents that it has cut off.
    pub(super) fn check_convictions(&mut self) {
        let convictions = self.epoch.verifier.convictions().len();
        if self.excused_at != Some(convictions) {
            self.excused_at = Some(convictions);
            self.epoch.excuse(self.parents.keys().copied());
            for parent in self.parents.values_mut() {
                parent.check_conviction(&self.epoch);
            }
        }
    }
}
