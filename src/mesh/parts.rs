//! The parts of a router, and the step that drives them.

use super::event::Event;
use super::evidence::{Conviction, judge, pack};
use super::fetch::Fetcher;
use super::flows::Flows;
use super::greeting;
use super::home::{Home, Key};
use super::neighbour::{Neighbour, Neighbours};
use super::records::sign_links;
use super::serve::Server;
use super::shelf::Shelf;
use super::store::load;
use super::uploads::Uploads;
use crate::crypto::Digest;
use crate::link::{Batch, Speaker};
use crate::manifest::Mesh;
use crate::manifest::NodeId;
use crate::node::{self, Datagrams, Reception};
use crate::{Result, text};
use std::sync::Arc;

/// The stored names of the latest manifest, and of each conviction.
pub(super) const MANIFEST: &str = "manifest";
const CONVICTION: &str = "conviction-";
/// Links come up in a flurry, which shares one record.
const LINKS_GAP_MS: u64 = 100;
/// The gaps between greetings double from the first to the longest.
const FIRST_GREETING_MS: u64 = 3000;
const LONGEST_GREETING_GAP_MS: u64 = 600_000;

pub(super) struct Parts {
    pub home: Home,
    pub neighbours: Neighbours,
    pub speaker: Option<Speaker>,
    pub shelf: Shelf,
    pub uploads: Uploads,
    pub flows: Flows,
    pub fetcher: Fetcher,
    pub server: Server,
    pub out: Datagrams,
    /// Over the flows that have served this router and ended.
    pub reception: Reception,
    /// When it last said which links work. `None` has it say so again.
    pub links_said_at: Option<u64>,
    /// When it next greets, and the gap after that.
    greeting: (u64, u64),
}

impl Parts {
    pub fn new(mut home: Home) -> Result<Self> {
        let shelf = Shelf::load(&mut home)?;
        let (neighbours, uploads, flows, fetcher, server, out, reception) = Default::default();
        let mut parts = Self {
            home,
            neighbours,
            speaker: None,
            shelf,
            uploads,
            flows,
            fetcher,
            server,
            out,
            reception,
            links_said_at: None,
            greeting: (0, 0),
        };
        parts.begin_epoch()?;
        Ok(parts)
    }

    /// Starts afresh under the manifest in force. Connections stay, and receivers ask again for what they still lack.
    fn begin_epoch(&mut self) -> Result<()> {
        let (mesh, home) = (self.home.mesh.clone(), &mut self.home);
        self.server = Server::new(home)?;
        (home.known, self.flows, self.fetcher) = Default::default();
        home.change_topology();
        home.post(Key::Manifest, (NodeId::BROADCAST, mesh.params().epoch), mesh.bytes().into(), home.me);
        let mut old = Vec::from_iter(core::mem::take(&mut self.neighbours).into_values());
        // A new group has a new key, which a router that has left does not get.
        self.speaker = mesh.router(home.me)?.group.and_then(|group| Speaker::new(group, mesh.stall()));
        for link in mesh.wiring().graph().children(home.me) {
            let rate = mesh.wiring().rate(home.me, link.node);
            let kept =
                old.iter().position(|known| known.key == mesh.routers()[link.node.index()].key && known.rate == rate);
            let mut neighbour = kept.map_or_else(|| Neighbour::new(home, link.node), |at| Ok(old.swap_remove(at)))?;
            neighbour.retain_flows(|_| false);
            neighbour.channel.set_hears_group(mesh.group(link.node, home.me).is_some());
            if let Some(speaker) = self.speaker.as_mut().filter(|_| mesh.wiring().is_shared(home.me, link.node)) {
                speaker.add(link.node, rate);
                if neighbour.channel.readings().is_connected {
                    speaker.invite(link.node);
                }
            }
            self.neighbours.insert(link.node, neighbour);
        }
        self.links_said_at = None;
        self.greeting = (home.now + FIRST_GREETING_MS, FIRST_GREETING_MS);
        self.shelf.restate(home)?;
        for name in home.store.list()?.iter().filter(|name| name.starts_with(CONVICTION)) {
            match judge(&mesh, &load(&mut *self.home.store, name)?)? {
                Ok(conviction) => self.keep_conviction(conviction, self.home.me),
                // It is of an earlier epoch.
                Err(_) => self.home.store.remove(name)?,
            }
        }
        Ok(())
    }

    /// Moves to a later manifest.
    pub fn update(&mut self, mesh: Arc<Mesh>) -> Result<()> {
        self.home.mesh.check_successor(&mesh)?;
        let me = mesh.routers().iter().find(|router| router.key == *self.home.key.public());
        let me = me.ok_or_else(|| {
            error!(Key, "the manifest of epoch {} does not list this router's key", mesh.params().epoch)
        })?;
        if let Err(cause) = self.home.store.save(MANIFEST, mesh.bytes()) {
            self.home.note(format_args!("cannot save the new manifest: {cause}"));
        }
        self.home.me = me.id;
        self.home.notify(Event::Epoch { epoch: mesh.params().epoch });
        self.home.mesh = mesh;
        self.out = Datagrams::default();
        self.begin_epoch()
    }

    fn keep_conviction(&mut self, conviction: Conviction, from: NodeId) {
        let (home, router) = (&mut self.home, conviction.router);
        home.post(Key::Conviction(router), (NodeId::BROADCAST, 0), conviction.evidence.clone(), from);
        home.known.convictions.insert(router, conviction);
        home.change_topology();
        if let Some(speaker) = &mut self.speaker {
            speaker.remove(router);
        }
    }

    /// Judges evidence as anyone else would, and acts on it. Returns whether it proves anything.
    pub fn convict(&mut self, evidence: &[u8], from: NodeId, first_hand: bool) -> Result<bool> {
        let Ok(conviction) = judge(&self.home.mesh, evidence)? else { return Ok(false) };
        let home = &mut self.home;
        if !home.is_convicted(conviction.router) {
            let key = home.mesh.router(conviction.router)?.key.der();
            let name = crate::crypto::Hasher::new(home.mesh.suite(), "key-name").bytes(key).finish();
            if let Err(cause) =
                home.store.save(&format!("{CONVICTION}{}", text::hex(&name.0[..16])), conviction.evidence())
            {
                home.note(format_args!("cannot save a conviction: {cause}"));
            }
            home.note(format_args!("{}: convicted: {}", conviction.name(), conviction.fault().reason()));
            home.notify(Event::Conviction { conviction: conviction.clone(), first_hand });
            self.keep_conviction(conviction, from);
        }
        Ok(true)
    }

    fn say_links(&mut self) -> Result<()> {
        let home = &mut self.home;
        let mut up = Vec::new();
        for (id, neighbour) in &self.neighbours {
            if !home.is_due(neighbour.down_at(home)) {
                up.push(*id);
            }
        }
        let is_news = up != home.heard_by(home.me) || (self.links_said_at.is_none() && !up.is_empty());
        if is_news && home.is_due(self.links_said_at.map_or(0, |at| at + LINKS_GAP_MS)) {
            for id in self.neighbours.keys().filter(|id| up.contains(id) != home.heard_by(home.me).contains(id)) {
                home.note(format_args!(
                    "{}: the link is {}",
                    home.name(*id),
                    if up.contains(id) { "up" } else { "down" }
                ));
            }
            let counter = home.next_counter(0, 1);
            let bytes = sign_links(&home.mesh, (home.me, &home.key), counter, &up)?;
            home.post(Key::Links(home.me), (home.me, counter), bytes.into(), home.me);
            home.set_heard_by(home.me, up);
            self.links_said_at = Some(home.now);
        }
        Ok(())
    }

    fn greet(&mut self) {
        let (home, (at, gap)) = (&mut self.home, self.greeting);
        let strangers = || self.neighbours.iter().filter(|(_, neighbour)| neighbour.heard_at.is_none());
        if home.mesh.params().epoch > 1 && strangers().next().is_some() && home.is_due(at) {
            self.greeting = (home.now + gap, (2 * gap).min(LONGEST_GREETING_GAP_MS));
            for (id, _) in strangers() {
                for bytes in greeting::pieces(&home.mesh.digest().0, home.mesh.bytes()) {
                    self.out.push_batch(*id, Batch { address: None, segment: bytes.len(), bytes });
                }
            }
        }
    }

    /// Steps one flow, and acts on what it reports.
    fn run_flow(&mut self, digest: &Digest) -> Result<()> {
        let Self { home, flows, fetcher, shelf, server, neighbours, .. } = self;
        let Some(running) = flows.running.get_mut(digest) else { return Ok(()) };
        let (outcome, source) = (running.step(neighbours, home.now), running.plan.source);
        let (mut evidence, mut is_lost) = (Vec::new(), false);
        if let Some(pair) = running.flow.context.epoch.verifier.equivocation.take() {
            evidence.push((pack(&home.mesh, &running.plan, &[pair[0].bytes(), pair[1].bytes()]), true));
        }
        while let Some(event) = running.flow.poll_event() {
            match event {
                node::Event::Data { bytes, .. } => is_lost |= !fetcher.take(home, shelf, running, &bytes)?,
                node::Event::Aborted { .. } => {
                    running.flow.withdraw();
                    is_lost = true;
                }
                node::Event::Conviction { conviction, first_hand } => {
                    evidence.push((pack(&home.mesh, &running.plan, &[conviction.evidence()]), first_hand));
                }
                node::Event::Absence { node, cause } => {
                    home.notify(Event::Absence { router: home.name(running.router(node)).into(), cause })
                }
                node::Event::Suspicion { node, cause } => {
                    home.notify(Event::Suspicion { router: home.name(running.router(node)).into(), cause })
                }
                event => server.take(home, running, &event),
            }
        }
        if running.inflow.take_if(|_| is_lost).is_some() {
            fetcher.lose_flow(home, shelf, flows, source);
        }
        for (evidence, first_hand) in evidence {
            self.convict(&evidence, self.home.me, first_hand)?;
        }
        outcome
    }

    fn gossip(&mut self) {
        for (id, neighbour) in &mut self.neighbours {
            neighbour.gossip(&mut self.home, *id);
        }
        self.home.known.fresh.clear();
    }

    pub fn step(&mut self) -> Result<()> {
        self.home.due_at = u64::MAX;
        // Records go first, so that a neighbour has a plan before any message of its flow.
        self.gossip();
        let mut outcome = Ok(());
        for digest in Vec::from_iter(
            self.flows.running.iter().filter(|(_, it)| it.is_due(self.home.now)).map(|(digest, _)| *digest),
        ) {
            outcome = outcome.and(self.run_flow(&digest));
        }
        outcome = outcome.and(self.do_chores());
        self.gossip();
        if outcome.is_err() {
            // The router tries again, and does not spin.
            self.home.due_at = self.home.now + self.home.mesh.stall() / 8 + 1;
        }
        outcome
    }

    fn do_chores(&mut self) -> Result<()> {
        self.say_links()?;
        self.greet();
        let Self { home, flows, fetcher, shelf, server, neighbours, uploads, reception, .. } = self;
        flows.sweep(home, neighbours);
        for ended in core::mem::take(&mut flows.ended).into_iter().filter(|ended| ended.inflow.is_some()) {
            ended.add_to(reception);
            fetcher.lose_flow(home, shelf, flows, ended.plan.source);
        }
        if let Some(item) = uploads.step(home, shelf) {
            server.offer(home, &item);
        }
        shelf.step(home)?;
        fetcher.step(home, shelf, flows)?;
        server.step(home, shelf, flows, neighbours)
    }
}
