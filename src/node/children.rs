//! All of a node's children together: who sets its pace, and how a round reaches them.

use super::bounds::REPAIRS_IN_A_ROW;
use super::child::{Child, Descriptors, Outgoing};
use super::context::Context;
use super::patience::{Drag, Lapses, Patience};
use super::timers::Timer;
use crate::Result;
use crate::network::NodeId;
use crate::protocol::{Draft, Target};
use crate::wire::Round;
use std::collections::BTreeMap;

pub(super) type Children = BTreeMap<NodeId, Child>;

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(super) enum Standing {
    /// The node makes rounds no faster than this child's link takes them.
    #[default]
    Awaited,
    /// Under half as fast as another. It holds the node up only for rounds that a sink still waits for.
    Slow {
        until: u64,
    },
    /// It takes nothing, and holds nobody up.
    Stalled {
        until: u64,
    },
    Convicted,
}

/// Whether a child keeps up.
#[derive(Default)]
pub(super) struct Keeping {
    pub standing: Standing,
    pub confirmed_at: Option<u64>,
    /// When it last had no room for a round that was ready.
    pub blocked_at: Option<u64>,
    /// The same, while it was known to be slow. The other children remember that for longer than its time out lasts.
    pub obstructed_at: Option<u64>,
    /// When it last said that it had no need of a frame that was not sent yet.
    pub declined_at: Option<u64>,
    /// Against the pace at which the parents could deliver.
    pub drag: Drag,
    patience: Patience,
    lapses: Lapses,
}

impl Child {
    /// Whether the node may not code this round for this child's sake.
    fn blocks(&self, context: &Context, round: Round) -> bool {
        match self.keeping.standing {
            Standing::Awaited => !self.has_room(context, round),
            Standing::Slow { .. } => {
                context.epoch.has_reports() && !self.fits(context, round) && !self.is_outdated(context)
            }
            Standing::Stalled { .. } | Standing::Convicted => false,
        }
    }

    /// Whether no sink waits for its oldest round.
    fn is_outdated(&self, context: &Context) -> bool {
        self.lowest().is_some_and(|lowest| lowest < context.epoch.board.settled())
    }

    /// Every change of standing. With `holds_up`, this child keeps another from getting rounds that are ready.
    fn next_standing(&mut self, context: &mut Context, holds_up: bool) -> Standing {
        let (now, bounds, id) = (context.now, context.bounds(), self.link.id());
        let (readings, since) = (self.link.carrier.readings(), self.waiting_since());
        let worked_at = self.keeping.confirmed_at.unwrap_or(0).max(readings.wrote_at).max(self.link.carrier.free_at());
        let stalls_at = since.map(|since| since.max(worked_at) + bounds.stall + 2 * self.link.delay());
        let late_at = since.map(|since| since + bounds.grace() + 2 * self.link.delay()).filter(|_| holds_up);
        let is_awaited = self.keeping.standing == Standing::Awaited;
        self.keeping.patience.count(now, is_awaited && late_at.is_some_and(|at| at <= now));
        let too_slow_at = self.keeping.patience.ends_at(bounds.patience() + REPAIRS_IN_A_ROW * self.link.delay());
        for at in [stalls_at, late_at, too_slow_at].into_iter().flatten() {
            context.wake_at(Timer::Standing(id), at);
        }
        let has_stalled = stalls_at.is_some_and(|at| at <= now);
        match self.keeping.standing {
            _ if context.epoch.is_convicted(id) => Standing::Convicted,
            Standing::Awaited | Standing::Slow { .. } if has_stalled => {
                context.log(id, format_args!("confirms no frames; not waiting for it"));
                Standing::Stalled { until: self.keeping.lapses.add(&bounds, now) }
            }
            Standing::Awaited if too_slow_at.is_some_and(|at| at <= now) => {
                Standing::Slow { until: self.keeping.lapses.add(&bounds, now) }
            }
            Standing::Stalled { until } if self.keeping.confirmed_at.is_some_and(|at| now < at + bounds.grace()) => {
                Standing::Slow { until }
            }
            Standing::Slow { until }
                if until <= now
                    && self.lowest().is_none_or(|lowest| self.has_room(context, lowest.plus(bounds.window / 2))) =>
            {
                Standing::Awaited
            }
            standing => standing,
        }
    }
}

/// Whether the node may code this round now.
pub(super) fn have_room(context: &Context, children: &Children, round: Round) -> bool {
    if children.values().any(|child| child.blocks(context, round)) {
        return false;
    } else if children.values().any(|child| child.keeping.standing == Standing::Awaited) {
        return true;
    }
    // With nobody to set the pace, rounds are kept for whichever child comes back; but not for a convicted one.
    let node = context.epoch.member();
    let is_kept_for = |child: &&Child| node.source || child.keeping.standing != Standing::Convicted;
    let mut kept_for = children.values().filter(is_kept_for).peekable();
    let is_free = !node.source && (node.sink || kept_for.peek().is_none());
    is_free || kept_for.any(|child| child.has_room(context, round) || (!node.source && child.is_outdated(context)))
}

/// Brings each child's standing up to date. `blocked` is a round that is ready and has no room.
///
/// With `starves_itself`, the node is a sink whose own frames would stop for lack of room.
pub(super) fn review(context: &mut Context, children: &mut Children, blocked: Option<Round>, starves_itself: bool) {
    let is_starved = |child: &Child| {
        child.keeping.standing == Standing::Awaited && blocked.is_some_and(|round| child.is_starved(context, round))
    };
    let starves_another = starves_itself || children.values().any(is_starved);
    for child in children.values_mut() {
        let blocks = blocked.is_some_and(|round| !child.has_room(context, round));
        if blocks {
            child.keeping.blocked_at = Some(context.now);
        }
        if blocks && child.keeping.standing != Standing::Awaited {
            child.keeping.obstructed_at = Some(context.now);
        }
        child.keeping.drag.count(context.now, blocks && !context.epoch.member().source, 0, &context.bounds());
        let standing = child.next_standing(context, blocks && starves_another);
        // A link that is no faster than the others could never catch up by sending what the sinks have passed.
        match child.keeping.standing {
            Standing::Stalled { .. } if child.is_outdated(context) => child.skip_to(Round::first(u64::MAX)),
            Standing::Slow { .. } => child.skip_to(context.epoch.board.settled()),
            _ => {}
        }
        if standing != child.keeping.standing {
            child.keeping.standing = standing;
            context.wake();
        }
    }
}

/// The first round that no child has really had. `floor` is the first that was not made.
pub(super) fn reached(context: &Context, children: &Children, floor: Round) -> Option<Round> {
    let is_credible = |child: &&Child| child.keeping.standing == Standing::Awaited && !child.has_declined(context);
    children.values().filter(is_credible).map(|child| child.lowest().unwrap_or(floor)).max()
}

/// A child that declines rounds would get later ones first, and could pass them on to make the source's other links seem late.
pub(super) fn hold_back_decliners(context: &Context, children: &mut Children, floor: Round) {
    let ceiling = reached(context, children, floor).map(|round| round.plus(context.bounds().lead()));
    for child in children.values_mut() {
        child.ceiling = ceiling.filter(|_| child.has_declined(context));
    }
}

/// The frames that the children want of a round, in order.
pub(super) fn targets(context: &Context, children: &Children, round: Round) -> Vec<Target> {
    let mut targets = Vec::new();
    for (id, child) in children {
        let to = if context.epoch.member().broadcast { NodeId::BROADCAST } else { *id };
        for lane in (0..child.lanes as u8).filter(|lane| child.wants(*lane, round)) {
            if targets.last() < Some(&Target { to, lane }) {
                targets.push(Target { to, lane });
            }
        }
    }
    targets
}

/// Has `code` make one round's frames, and queues them. They list the `absent` parents.
pub(super) fn send_round(
    context: &mut Context,
    children: &mut Children,
    (round, absent): (Round, &[NodeId]),
    descriptors: &Descriptors,
    mut code: impl FnMut(&mut Context, Target) -> Result<Draft>,
) -> Result<()> {
    let (broadcast, mut shared) = (context.epoch.member().broadcast, Vec::<Outgoing>::new());
    for (id, child) in children {
        for lane in 0..child.lanes as u8 {
            if !child.wants(lane, round) {
                child.keeping.declined_at = Some(context.now);
                continue;
            } else if let Some(frame) = shared.iter().find(|frame| frame.lane == lane) {
                child.push(context, frame.clone());
                continue;
            }
            let target = Target { to: if broadcast { NodeId::BROADCAST } else { *id }, lane };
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
