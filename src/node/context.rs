//! What every part of a node shares: keys, the verifier, the clock and the ways out.

use super::base::bounds::{Bounds, Room, UNREAD_EVENTS};
use super::base::conduct::{Conduct, Honest};
use super::base::event::Event;
use super::base::front::Front;
use super::base::options::Options;
use super::base::outbox::Outbox;
use super::base::timers::{Timer, Timers};
use super::board::Board;
use crate::crypto::{PublicKey, SecretKey};
use crate::manifest::{Duty, Layout, Manifest, Member, NodeId};
use crate::protocol::{Signer, Verifier, judge};
use crate::wire::{Account, Round, Sizes};
use crate::{Result, limits};
use std::collections::VecDeque;
use std::sync::Arc;

/// Everything that follows from one manifest.
pub(crate) struct Epoch {
    pub manifest: Arc<Manifest>,
    pub signer: Signer,
    pub verifier: Verifier,
    pub me: NodeId,
    pub sizes: Sizes,
    pub bounds: Bounds,
    /// The convictions upstream, and what the node owes after them.
    pub excused: Vec<NodeId>,
    pub duty: Arc<Duty>,
    /// Rises with each new descriptor, certificate or conviction, since any may unblock a frame.
    pub knowledge: u64,
    /// The rounds accepted from any parent.
    pub front: Front,
    /// The transmission and number of the latest generation among them.
    pub newest_generation: Option<(u64, u64)>,
    pub board: Board,
}

impl Epoch {
    pub fn new(
        manifest: Arc<Manifest>,
        key: &SecretKey,
        certificate: Option<&[u8]>,
        options: &Options,
    ) -> Result<Self> {
        manifest.check_runnable()?;
        let mut verifier = Verifier::new(manifest.clone());
        if let Some(bytes) = certificate {
            verifier.directory_mut().add(bytes)?;
        }
        let signer = Signer::new(verifier.directory(), key)?;
        let (member, me) = (signer.member(), signer.member().id);
        // A sink saves the number after the one that it completed, and its children may still lack that one.
        let relays_too = member.sink && !manifest.graph().children(me).is_empty();
        verifier.raise_floor(Round::first(options.lowest_transmission.saturating_sub(relays_too.into())));
        Ok(Self {
            me,
            sizes: Sizes::of(&manifest),
            bounds: Bounds::new(&manifest, options.room(&manifest, member, 0)?),
            excused: Vec::new(),
            duty: Duty::new(&manifest, member, &[], &[]).into(),
            knowledge: 0,
            front: Front::default(),
            newest_generation: None,
            board: Board::default(),
            manifest,
            signer,
            verifier,
        })
    }

    pub fn member(&self) -> &Arc<Member> {
        self.signer.member()
    }

    /// The first round that neither a frame nor a beacon has shown to exist.
    pub fn first_unknown_round(&self) -> Round {
        self.front.newest().map(|newest| newest.plus(1)).unwrap_or_default().max(self.board.horizon())
    }

    pub fn layout(&self) -> &Layout {
        self.manifest.layout()
    }

    /// Whether some link lags, so that its queue must often be told which rounds nobody waits for.
    pub fn has_laggards(&self) -> bool {
        self.board.has_absences() || self.layout().has_standby()
    }

    pub fn is_convicted(&self, node: NodeId) -> bool {
        self.verifier.convictions().contains_key(&node)
    }

    /// Seals the node's account and puts it on the board, in place of any that it gave before a restart.
    pub fn post_own_account(&mut self, mut account: Account, now: u64) -> Result<()> {
        account.serial = self.board.accounts().get(&self.me).map_or(0, |last| last.serial.saturating_add(1));
        let bytes = self.signer.seal_one(account.cut_and_encode(&self.manifest, &self.sizes, self.me)?)?;
        self.board.post_account(self.me, account, bytes, self.me, now);
        Ok(())
    }

    /// Works the duty out again. A dynamic network's manifest has no links, so there the node names its own `parents`.
    pub fn excuse(&mut self, parents: impl Iterator<Item = NodeId>) {
        let mut excused = self.verifier.excused_for(self.me);
        if self.manifest.params().dynamic {
            excused = parents.filter(|id| self.is_convicted(*id)).take(limits::CONVICTIONS).collect();
        }
        if excused != self.excused {
            self.duty = Duty::new(&self.manifest, self.signer.member(), &excused, &[]).into();
            self.excused = excused;
        }
    }
}

pub(crate) struct Context {
    pub epoch: Epoch,
    pub options: Options,
    pub conduct: Box<dyn Conduct>,
    pub outbox: Outbox,
    pub events: VecDeque<Event>,
    pub timers: Timers,
    /// Milliseconds since the node's first call.
    pub now: u64,
    /// When this machine last failed to check a signature.
    pub failed_at: Option<u64>,
    /// The keys that were convicted in earlier epochs. No judge could check that under this manifest, so they excuse
    /// no duty, and such a parent counts as absent.
    convicted_keys: Vec<PublicKey>,
}

impl Context {
    pub fn new(epoch: Epoch, options: Options) -> Self {
        let (outbox, events, timers) = Default::default();
        Self {
            epoch,
            options,
            conduct: Box::new(Honest),
            outbox,
            events,
            timers,
            now: 0,
            failed_at: None,
            convicted_keys: Vec::new(),
        }
    }

    pub fn bounds(&self) -> Bounds {
        self.epoch.bounds
    }

    pub fn remember_convict(&mut self, key: &PublicKey) {
        if !self.convicted_keys.contains(key) && self.convicted_keys.len() < limits::CONVICTIONS_KEPT {
            self.convicted_keys.push(key.clone());
        }
    }

    /// Whether the node's key was convicted in an earlier epoch.
    pub fn was_convicted(&self, node: NodeId) -> bool {
        let has_it =
            |key: &PublicKey| self.epoch.verifier.directory().member(node).is_some_and(|member| member.key == *key);
        self.convicted_keys.iter().any(has_it)
    }

    /// Forgets the convicts that were remembered after the first `count`.
    pub fn keep_convicts(&mut self, count: usize) {
        self.convicted_keys.truncate(count);
    }

    pub fn convicts_remembered(&self) -> usize {
        self.convicted_keys.len()
    }

    /// Sets a timer, unless its time has passed: the caller has then acted already.
    pub fn wake_at(&mut self, timer: Timer, at: u64) {
        if at > self.now {
            self.timers.set(timer, at);
        }
    }

    /// Asks for another step at once.
    pub fn wake(&mut self) {
        self.timers.set(Timer::Step, self.now);
    }

    /// Whether a transmission is under way, as far as this node knows.
    pub fn is_live(&self) -> bool {
        let since = self.now.saturating_sub(self.epoch.bounds.give_up);
        self.epoch.board.beacons().any(|(_, posted)| !posted.beacon.over && posted.at >= since)
    }

    /// Whether the source may still ask for stubs, although its data may have ended.
    pub fn is_traced(&self) -> bool {
        let since = self.now.saturating_sub(self.epoch.bounds.give_up);
        self.epoch.board.leader().is_some_and(|posted| !posted.beacon.queries.is_empty() && posted.at >= since)
    }

    /// Whether a frame goes once to all the children on plain links. A group carries nothing that is not encrypted.
    pub fn shares_plain_frames(&self) -> bool {
        self.options.broadcast_medium && self.epoch.member().broadcast && self.epoch.member().group.is_none()
    }

    /// Whether a local failure may be why a neighbour seems to fail.
    pub fn is_impaired(&self) -> bool {
        self.failed_at.is_some_and(|at| self.now < at + self.epoch.bounds.suspicion())
    }

    pub fn log(&mut self, node: NodeId, line: core::fmt::Arguments) {
        if let Some(log) = &mut self.options.log {
            log(&format!("{}: {line}", self.epoch.verifier.directory().name(node)));
        }
    }

    /// Queues an event of a kind that can repeat without end.
    pub fn notify(&mut self, event: Event) {
        if self.events.len() < UNREAD_EVENTS {
            self.events.push_back(event);
        }
    }

    pub fn room_with_another_conviction(&self) -> Option<Room> {
        let count = self.epoch.verifier.convictions().len() + 1;
        self.options
            .room(&self.epoch.manifest, self.epoch.member(), count)
            .ok()
            .filter(|_| count <= limits::CONVICTIONS_KEPT)
    }

    /// Judges evidence as anyone else would, and acts on it. Returns the guilty node; an error is a local failure.
    pub fn try_convict(&mut self, evidence: &[u8], first_hand: bool) -> Result<Option<NodeId>> {
        let conviction = match judge(&self.epoch.manifest, evidence) {
            // Longer evidence could not be passed on, and this node's frames would rely on it.
            Ok(Ok(conviction)) if conviction.evidence().len() <= self.epoch.sizes.evidence => conviction,
            Err(cause) if cause.kind() == crate::ErrorKind::System => return Err(cause),
            _ => return Ok(None),
        };
        let node = conviction.node();
        if !self.conduct.shuns_cheats() {
            return Ok(Some(node));
        }
        if !self.epoch.is_convicted(node) {
            let Some(room) = self.room_with_another_conviction() else {
                self.log(node, format_args!("guilty, but the memory budget has no room for more evidence"));
                return Ok(Some(node));
            };
            self.epoch.bounds.window = room.rounds;
        }
        match self.epoch.verifier.convict(conviction.clone()) {
            Ok(false) => {}
            Ok(true) => {
                self.epoch.knowledge += 1;
                self.wake();
                self.log(node, format_args!("convicted: {}", conviction.fault().reason()));
                self.events.push_back(Event::Conviction { conviction, first_hand });
            }
            Err(cause) => self.log(node, format_args!("guilty, but {cause}")),
        }
        Ok(Some(node))
    }
}
