//! What a node knows under one manifest: its keys and duty, the convictions, and how far the data has got.

use super::base::bounds::{Bounds, Room};
use super::base::front::Front;
use super::base::settings::Settings;
use super::board::Board;
use crate::crypto::{PublicKey, SecretKey};
use crate::manifest::{Duty, Layout, Manifest, Member, NodeId};
use crate::protocol::{Signer, Verifier};
use crate::wire::{Account, Round, Sizes};
use crate::{Result, limits};
use std::sync::Arc;

pub(crate) struct Epoch {
    pub manifest: Arc<Manifest>,
    pub settings: Settings,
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
    /// The keys that were convicted in earlier epochs. No judge could check that under this manifest, so they excuse
    /// no duty, and such a parent counts as absent.
    convicted_keys: Vec<PublicKey>,
}

impl Epoch {
    pub fn new(
        manifest: Arc<Manifest>,
        key: &SecretKey,
        certificate: Option<&[u8]>,
        settings: Settings,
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
        verifier.raise_floor(Round::first(settings.lowest_transmission.saturating_sub(relays_too.into())));
        Ok(Self {
            me,
            sizes: Sizes::of(&manifest),
            bounds: Bounds::new(&manifest, settings.room(&manifest, member, 0)?),
            excused: Vec::new(),
            duty: Duty::new(&manifest, member, &[], &[]).into(),
            knowledge: 0,
            front: Front::default(),
            newest_generation: None,
            board: Board::default(),
            convicted_keys: Vec::new(),
            manifest,
            settings,
            signer,
            verifier,
        })
    }

    /// Takes over what outlasts the epoch before: its floor, and every key that has been convicted.
    pub fn inherit(&mut self, old: &Self) {
        self.verifier.raise_floor(old.verifier.floor());
        self.convicted_keys.clone_from(&old.convicted_keys);
        for conviction in old.verifier.convictions().values() {
            self.remember_convict(conviction.key());
        }
    }

    pub fn name(&self, node: NodeId) -> String {
        self.verifier.directory().name(node)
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

    pub fn remember_convict(&mut self, key: &PublicKey) {
        if !self.convicted_keys.contains(key) && self.convicted_keys.len() < limits::CONVICTIONS_KEPT {
            self.convicted_keys.push(key.clone());
        }
    }

    /// Whether the node's key was convicted in an earlier epoch.
    pub fn was_convicted(&self, node: NodeId) -> bool {
        let has_it = |key: &PublicKey| self.verifier.directory().member(node).is_some_and(|member| member.key == *key);
        self.convicted_keys.iter().any(has_it)
    }

    pub fn room_with_another_conviction(&self) -> Option<Room> {
        let count = self.verifier.convictions().len() + 1;
        self.settings.room(&self.manifest, self.member(), count).ok().filter(|_| count <= limits::CONVICTIONS_KEPT)
    }

    /// Whether a transmission is under way, as far as this node knows.
    pub fn is_live(&self, now: u64) -> bool {
        let since = now.saturating_sub(self.bounds.give_up);
        self.board.beacons().any(|(_, posted)| !posted.beacon.over && posted.at >= since)
    }

    /// Whether the source may still ask for stubs, although its data may have ended.
    pub fn is_traced(&self, now: u64) -> bool {
        let since = now.saturating_sub(self.bounds.give_up);
        self.board.leader().is_some_and(|posted| !posted.beacon.queries.is_empty() && posted.at >= since)
    }

    /// Whether a frame goes once to all the children on plain links. A group carries nothing that is not encrypted.
    pub fn shares_plain_frames(&self) -> bool {
        self.settings.broadcast_medium && self.member().broadcast && self.member().group.is_none()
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
