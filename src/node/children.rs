//! All of a node's children together: who sets its pace, and how a round reaches them.

use super::child::{Child, Descriptors, Outgoing};
use super::context::Context;
use crate::Result;
use crate::network::NodeId;
use crate::protocol::{Draft, Target};
use crate::wire::Round;
use std::collections::BTreeMap;

pub(super) type Children = BTreeMap<NodeId, Child>;

/// Whether the node may code this round now.
pub(super) fn have_room(context: &Context, children: &Children, round: Round) -> bool {
    let mut setting_pace = children.values().filter(|child| child.holds_back(context)).peekable();
    if setting_pace.peek().is_some() {
        return setting_pace.all(|child| child.has_room(context, round));
    }
    // With nobody else to serve, rounds are kept for whichever child comes back.
    let node = context.epoch.signer.member();
    node.sink || (children.is_empty() && !node.source) || children.values().any(|child| child.has_room(context, round))
}

/// Has `code` make one round's frames, and queues them.
pub(super) fn send_round(
    context: &mut Context,
    children: &mut Children,
    round: Round,
    descriptors: &Descriptors,
    mut code: impl FnMut(&mut Context, Target) -> Result<Draft>,
) -> Result<()> {
    let (broadcast, mut shared) = (context.epoch.signer.member().broadcast, Vec::<Outgoing>::new());
    for (id, child) in children {
        for lane in 0..child.lanes as u8 {
            if !child.wants(lane, round) {
                continue;
            }
            let target = Target { to: if broadcast { NodeId::BROADCAST } else { *id }, lane };
            let frame = match shared.iter().position(|frame| frame.lane == lane) {
                Some(index) => shared.swap_remove(index),
                None => {
                    let draft = code(context, target)?;
                    let message = draft.encode(&context.epoch.manifest)?;
                    let (statement, letter) = (message.statement(), context.outbox.write(target.to, message));
                    Outgoing {
                        round,
                        lane,
                        letter,
                        statement,
                        descriptors: descriptors.clone(),
                        commitment: draft.commitment,
                    }
                }
            };
            if broadcast {
                shared.push(frame.clone());
            }
            child.push(context, frame);
        }
    }
    Ok(())
}
