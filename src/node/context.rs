//! What every part of a node shares: keys, the verifier, the clock and the ways out.

use super::conduct::{Conduct, Honest};
use super::outbox::Outbox;
use super::{Event, Options};
use crate::Result;
use crate::crypto::SecretKey;
use crate::network::{Duty, Manifest, NodeId};
use crate::protocol::{Conviction, Signer, Verifier, judge};
use crate::wire::{Round, Sizes};
use std::collections::VecDeque;
use std::sync::Arc;

/// Everything that follows from one manifest.
pub(super) struct Epoch {
    pub manifest: Arc<Manifest>,
    pub signer: Signer,
    pub verifier: Verifier,
    pub me: NodeId,
    pub sizes: Sizes,
    /// Rounds held per lane.
    pub window: usize,
    pub retry: u64,
    pub stall: u64,
    /// The convictions upstream, and what the node owes after them.
    pub excused: Vec<NodeId>,
    pub duty: Duty,
    /// Rises with each new descriptor, certificate or conviction, since any may unblock a frame.
    pub knowledge: u64,
    /// The latest round accepted from any parent, and its generation.
    pub newest: Option<(Round, u64)>,
}

impl Epoch {
    pub fn new(
        manifest: Arc<Manifest>,
        key: &SecretKey,
        certificate: Option<&[u8]>,
        options: &Options,
    ) -> Result<Self> {
        let mut verifier = Verifier::new(manifest.clone());
        verifier.raise_floor(Round::first(options.lowest_transmission));
        certificate.map(|bytes| verifier.directory_mut().add(bytes)).transpose()?;
        let signer = Signer::new(verifier.directory(), key)?;
        Ok(Self {
            me: signer.member().id,
            sizes: Sizes::of(&manifest),
            window: options.rounds(&manifest, signer.member())?,
            retry: manifest.params().retry_ms.into(),
            stall: manifest.params().stall_ms.into(),
            excused: Vec::new(),
            duty: Duty::new(&manifest, signer.member(), &[]),
            knowledge: 0,
            newest: None,
            manifest,
            signer,
            verifier,
        })
    }

    pub fn is_convicted(&self, node: NodeId) -> bool {
        self.verifier.convictions().contains_key(&node)
    }
}

pub(super) struct Context {
    pub epoch: Epoch,
    pub options: Options,
    pub conduct: Box<dyn Conduct>,
    pub outbox: Outbox,
    pub events: VecDeque<Event>,
    /// Milliseconds since the node's first call.
    pub now: u64,
    /// When the next step is due.
    pub wake: u64,
}

impl Context {
    /// Events that a neighbour can cause again and again are dropped past this many unread ones.
    const UNREAD_EVENTS: usize = 1024;

    pub fn new(epoch: Epoch, options: Options) -> Self {
        Self {
            epoch,
            options,
            conduct: Box::new(Honest),
            outbox: Outbox::default(),
            events: VecDeque::new(),
            now: 0,
            wake: 0,
        }
    }

    /// Whether the time has come. If not, the node will wake for it.
    pub fn is_due(&mut self, at: u64) -> bool {
        if at > self.now {
            self.wake = self.wake.min(at);
        }
        at <= self.now
    }

    pub fn log(&mut self, node: NodeId, line: core::fmt::Arguments) {
        if let Some(log) = &mut self.options.log {
            log(&format!("{}: {line}", self.epoch.verifier.directory().name(node)));
        }
    }

    pub fn suspect(&mut self, node: NodeId, cause: super::Cause) {
        self.log(node, format_args!("suspected: {}", cause.reason()));
        if self.events.len() < Self::UNREAD_EVENTS {
            self.events.push_back(Event::Suspicion { node, cause });
        }
    }

    /// Judges evidence as anyone else would, and acts on it. Returns the guilty node.
    pub fn try_convict(&mut self, evidence: &[u8], first_hand: bool) -> Option<NodeId> {
        let conviction: Conviction = judge(&self.epoch.manifest, evidence).ok()?.ok()?;
        let (node, epoch) = (conviction.node(), &mut self.epoch);
        if epoch.verifier.convict(conviction.clone()).unwrap_or(true) {
            epoch.excused = epoch.verifier.excused_for(epoch.me);
            epoch.duty = Duty::new(&epoch.manifest, epoch.signer.member(), &epoch.excused);
            epoch.knowledge += 1;
            self.wake = self.now;
            self.log(node, format_args!("convicted: {}", conviction.fault().reason()));
            self.events.push_back(Event::Conviction { conviction, first_hand });
        }
        Some(node)
    }
}
