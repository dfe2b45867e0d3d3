//! The children that get their frames from the same inputs: whether they have room, and how a round reaches them.

use super::child::{Child, Descriptors, Outgoing, Standing};
use crate::Result;
use crate::network::NodeId;
use crate::node::context::Context;
use crate::protocol::{Draft, Target};
use crate::wire::Round;
use std::collections::BTreeMap;

pub(crate) type Children = BTreeMap<NodeId, Child>;

/// Whether the node may code this round now.
pub(crate) fn have_room(context: &Context, children: &[&mut Child], round: Round) -> bool {
    if children.iter().any(|child| child.blocks(context, round)) {
        return false;
    } else if children.iter().any(|child| child.standing == Standing::Awaited) {
        return true;
    }
    // With nobody to set the pace, rounds are kept for whichever child comes back; but not for a convicted one.
    let node = context.epoch.member();
    let is_kept_for = |child: &&&mut Child| node.source || child.standing != Standing::Convicted;
    let mut kept_for = children.iter().filter(is_kept_for).peekable();
    let is_free = !node.source && (node.sink || kept_for.peek().is_none());
    is_free || kept_for.any(|child| child.has_room(context, round) || (!node.source && child.is_outdated(context)))
}

/// The frames that the children want of a round, in order.
pub(crate) fn targets(context: &Context, children: &[&mut Child], round: Round) -> Vec<Target> {
    let mut targets = Vec::new();
    for child in children {
        let to = if context.epoch.member().broadcast { NodeId::BROADCAST } else { child.link.id() };
        for lane in (0..child.lanes as u8).filter(|lane| child.wants(*lane, round)) {
            if targets.last() < Some(&Target { to, lane }) {
                targets.push(Target { to, lane });
            }
        }
    }
    targets
}

/// Has `code` make one round's frames, and queues them. They list the `absent` parents.
pub(crate) fn send_round(
    context: &mut Context,
    children: &mut [&mut Child],
    (round, absent): (Round, &[NodeId]),
    descriptors: &Descriptors,
    mut code: impl FnMut(&mut Context, Target) -> Result<Draft>,
) -> Result<()> {
    let (broadcast, mut shared) = (context.epoch.member().broadcast, Vec::<Outgoing>::new());
    for child in children {
        child.ledger.note_ready(round);
        for lane in 0..child.lanes as u8 {
            if !child.wants(lane, round) {
                child.ledger.note_confirmed(round);
                child.declined_at = Some(context.now);
                continue;
            } else if let Some(frame) = shared.iter().find(|frame| frame.lane == lane) {
                child.push(context, frame.clone());
                continue;
            }
            let target = Target { to: if broadcast { NodeId::BROADCAST } else { child.link.id() }, lane };
            let Draft { head, body, commitment } = code(context, target)?;
            let message = head.encode_without(&context.epoch.manifest, &body, absent)?;
            let (statement, len, descriptors) = (message.statement(), message.len(), descriptors.clone());
            let letter = context.outbox.write(target.to, message);
            let frame = Outgoing { round, lane, letter, len, statement, descriptors, commitment };
            if broadcast {
                shared.push(frame.clone());
            }
            child.push(context, frame);
        }
    }
    Ok(())
}
