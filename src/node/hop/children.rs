//! The children that get their frames from the same inputs: whether they have room, and how a round reaches them.

use super::child::{Child, Descriptors, Outgoing, Standing};
use crate::Result;
use crate::manifest::NodeId;
use crate::node::base::outbox::Outbox;
use crate::node::epoch::Epoch;
use crate::order::sort_by_key;
use crate::protocol::{Draft, Target};
use crate::small_map::SmallMap;
use crate::wire::Round;

pub(crate) type Children = SmallMap<NodeId, Child>;

/// Whether the node may code this round now.
pub(crate) fn have_room(epoch: &Epoch, children: &[&mut Child], round: Round) -> bool {
    if children.iter().any(|child| child.blocks(epoch, round)) {
        return false;
    } else if children.iter().any(|child| child.standing == Standing::Awaited) {
        return true;
    }
    // With nobody to set the pace, rounds are kept for whichever child comes back; but not for a convicted one.
    let node = epoch.member();
    let is_kept_for = |child: &&&mut Child| node.source || child.standing != Standing::Convicted;
    let mut kept_for = children.iter().filter(is_kept_for).peekable();
    let is_free = !node.source && (node.sink || kept_for.peek().is_none());
    is_free
        || kept_for
            .any(|child| child.has_room(&epoch.bounds, round) || (!node.source && child.is_outdated(&epoch.board)))
}

/// The frames that the children want of a round, in order.
pub(crate) fn targets(children: &[&mut Child], round: Round) -> Vec<Target> {
    let mut targets = Vec::new();
    for child in children {
        let lanes = (0..child.lanes as u8).filter(|lane| child.wants(*lane, round));
        targets.extend(lanes.map(|lane| Target { to: child.addressee, lane }));
    }
    sort_by_key(&mut targets, |target| *target);
    targets.dedup();
    targets
}

/// The frames in one round, if the children want them all. Those for links that stand by come last.
pub(crate) fn lanes(children: &[&mut Child]) -> Vec<Target> {
    let mut lanes = Vec::new();
    for stands_by in [false, true] {
        for child in children.iter().filter(|child| child.stands_by == stands_by) {
            for target in (0..child.lanes as u8).map(|lane| Target { to: child.addressee, lane }) {
                if child.addressee != NodeId::BROADCAST || !lanes.contains(&target) {
                    lanes.push(target);
                }
            }
        }
    }
    lanes
}

/// Has `code` make one round's frames, and queues them. They list the `absent` parents.
pub(crate) fn send_round(
    epoch: &Epoch,
    outbox: &mut Outbox,
    children: &mut [&mut Child],
    (round, absent): (Round, &[NodeId]),
    descriptors: &Descriptors,
    mut code: impl FnMut(Target) -> Result<Draft>,
    now: u64,
) -> Result<()> {
    let (targets, mut frames) = (targets(children, round), Vec::new());
    for target in &targets {
        let Draft { head, body, commitment } = code(*target)?;
        let message = head.encode_without(&epoch.manifest, &body, absent)?;
        let (statement, len, descriptors) = (message.statement(), message.len(), descriptors.clone());
        let letter = outbox.write(target.to, message);
        frames.push(Outgoing { round, lane: target.lane, letter, len, statement, descriptors, commitment });
    }
    for child in children {
        child.ledger.note(round).is_ready = true;
        for lane in 0..child.lanes as u8 {
            match targets.binary_search(&Target { to: child.addressee, lane }) {
                Ok(at) if child.wants(lane, round) => child.push(epoch, frames[at].clone(), now),
                _ => {
                    child.ledger.note(round).confirmed_lanes += 1;
                    child.declined_at = Some(now);
                }
            }
        }
    }
    Ok(())
}
