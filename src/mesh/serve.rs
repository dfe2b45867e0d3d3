//! A holder's side: it gathers what receivers ask of it, plans flows for them, and feeds those.

use super::avoidance::{Avoidance, Failure};
use super::event::Event;
use super::flows::{Flows, Running};
use super::home::{Home, Key};
use super::item::Item;
use super::neighbour::Neighbours;
use super::plan::{Leg, Plan, SLOTS};
use super::planner::{MOST_RANK, Task};
use super::records::{Chunks, Holding};
use super::shelf::{Shelf, Slot};
use super::stream::header;
use crate::Result;
use crate::check::holds;
use crate::crypto::Digest;
use crate::manifest::NodeId;
use crate::node::{self, Cause, Finding, FindingKind};
use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;

/// A flow of up to this many blocks is small. It goes down a tree, and a slot is always free for it.
const SMALL_BLOCKS: u64 = 3;
/// A flow is planned again for a max-flow that is higher by this factor.
const WORTH_A_NEW_PLAN: f64 = 1.3;
/// A flow is also planned again when it has yet to send more than one in this many of the item's chunks to nobody's use.
const WASTED_SHARE: u32 = 32;
/// A flow from a holder has this many generations on their way, and what it delivers in this many stalls.
const HOLDERS_LEAD: u64 = 2;
const HOLDERS_STALLS: u64 = 4;
/// Findings that a router remembers for its status.
const FINDINGS_KEPT: usize = 1024;

struct Request {
    chunks: Chunks,
    at: u64,
    /// Whether the origin only assumes it, since nobody can have any of a new item.
    is_assumed: bool,
}

struct Sending {
    item: Arc<Item>,
    chunks: Chunks,
    /// The receivers that it still serves.
    receivers: BTreeSet<NodeId>,
    /// The first chunk that has not been read, and what the flow has yet to take of the one before.
    next: u32,
    unwritten: Vec<u8>,
    written: u64,
    is_ended: bool,
    /// Whether every receiver has had its first generation.
    is_under_way: bool,
    /// Whether a receiver has said something new since the last look at what they want.
    has_news: bool,
    /// Only the first flow of an item gives way to what its receivers say, or a receiver could keep the source planning.
    is_first: bool,
    /// The plan's rate, if rates are stated. Paths then stay in step, whichever is the slowest.
    pace_kbit: Option<u64>,
    /// The lowest max-flow when it was planned, and the topology and time of the last look at that.
    bound: u64,
    topology: u64,
    reviewed_at: u64,
    found: BTreeSet<(NodeId, NodeId, FindingKind)>,
}

#[derive(Default)]
pub(super) struct Server {
    /// By slot and receiver: what no flow is serving yet.
    requests: BTreeMap<Digest, BTreeMap<NodeId, Request>>,
    /// By the plan's digest.
    sending: BTreeMap<Digest, Sending>,
    /// The slots whose item has had a flow.
    planned: BTreeSet<Digest>,
    /// The flows that carry no more data, and go on until their traces have ended. Each has its slot.
    tracing: BTreeMap<Digest, u64>,
    avoidance: Avoidance,
    /// No flow begins before this time.
    waits_until: u64,
    /// The latest of each link and kind, in the mesh's ids.
    pub findings: BTreeMap<(NodeId, NodeId, FindingKind), Finding>,
}

fn blocks(home: &Home, item: &Item, chunks: &Chunks) -> u64 {
    (u64::from(chunks.len()) * item.place(0).1 as u64).div_ceil(home.mesh.params().block_size.into())
}

/// Signs a plan, and has this router follow it as all others do.
fn issue(
    home: &mut Home,
    flows: &mut Flows,
    neighbours: &mut Neighbours,
    slot: u64,
    receivers: &[NodeId],
    legs: &[Leg],
) -> Result<Digest> {
    let (counter, nonce) = (home.next_counter(slot, SLOTS), home.rng()?.bytes(16));
    let plan = Arc::new(Plan::sign(&home.mesh, (home.me, &home.key), counter, &nonce, receivers, legs)?);
    home.post(Key::Plan(home.me, slot), (home.me, counter), plan.bytes.clone(), home.me);
    flows.take(home, neighbours, plan.clone()).map(|()| plan.digest)
}

fn leave_out(home: &mut Home, avoidance: &mut Avoidance, link: (NodeId, NodeId), failure: Failure) {
    avoidance.add(link, failure, home.now, home.mesh.stall());
    home.topology += 1;
}

/// Ends whatever flow has this slot.
pub(super) fn vacate(home: &mut Home, flows: &mut Flows, neighbours: &mut Neighbours, slot: u64) -> Result<()> {
    issue(home, flows, neighbours, slot, &[], &[]).map(drop)
}

impl Sending {
    /// Hears that a router asks this one for the item, or does not.
    fn hear(&mut self, router: NodeId, asks: bool) {
        self.has_news = true;
        // One that asks for a flow which has already reached it has lost its place there, as in a restart.
        let has_dropped_out = asks && self.is_under_way && self.receivers.contains(&router);
        if has_dropped_out && self.is_first {
            // The others ask again too, and one new flow serves all.
            self.receivers.clear();
        } else if has_dropped_out || !asks {
            self.receivers.remove(&router);
        }
    }

    /// Gives the flow what it has room for. Signing takes long, so the links get a turn after each part of that.
    fn feed(&mut self, home: &mut Home, slot: &mut Slot, running: &mut Running) -> Result<()> {
        running.flow.context.now = home.now;
        let (source, context) = running.flow.source()?;
        self.is_under_way = source.progress().0 > 0;
        let generation = context.epoch.manifest.params().generation_bytes() as u64;
        let paced_at =
            self.pace_kbit.map_or(0, |kbit| running.began_at + self.written.saturating_sub(2 * generation) * 8 / kbit);
        // A holder often serves a receiver behind a thin link. What waited in front of that link would only have taken
        // the links before it from the origin's flow.
        let (age, is_origin) = (home.now - running.began_at, self.item.origin() == home.my_name());
        let most_open = HOLDERS_LEAD + source.progress().0 * HOLDERS_STALLS * home.mesh.stall() / age.max(1);
        while !self.is_ended && home.is_due(paced_at) && (is_origin || source.progress().1 < most_open) {
            if source.sign_some(context) {
                home.is_due(home.now + 1);
                break;
            } else if !self.unwritten.is_empty() {
                // No write goes past the end of a generation, so that each is signed before the next begins.
                let room = (generation - self.written % generation) as usize;
                let taken = source.write(context, &self.unwritten[..room.min(self.unwritten.len())])?;
                self.unwritten.drain(..taken);
                self.written += taken as u64;
                if taken == 0 {
                    break;
                }
                context.wake();
            } else if let Some(chunk) = self.chunks.first_from(self.next) {
                if !slot.has(chunk) {
                    break;
                }
                let Some(bytes) = slot.read(home, chunk)? else { break };
                self.unwritten = bytes;
                self.next = chunk + 1;
                home.conduct.send_chunk(&mut self.unwritten);
            } else {
                source.finish();
                context.wake();
                self.is_ended = true;
            }
        }
        Ok(())
    }

    /// Whether much that is to come is of no use, as when a restarted source has planned for what was asked long ago.
    fn is_wasteful(&mut self, home: &Home) -> bool {
        if !(self.is_first && core::mem::take(&mut self.has_news)) {
            return false;
        }
        let (slot, mut asked) = (self.item.slot(), Vec::new());
        for receiver in &self.receivers {
            let Some(Holding::Asks(_, chunks)) = home.holding(slot, *receiver) else { return false };
            asked.push(chunks);
        }
        let is_wasted = |chunk: &u32| self.chunks.contains(*chunk) && !asked.iter().any(|it| it.contains(*chunk));
        let wasted = (self.next..self.item.chunks()).filter(is_wasted).count() as u32;
        wasted > self.item.chunks() / WASTED_SHARE
    }

    /// Whether the flow should give way to a new plan: a link of it is gone or left out, or there are better links.
    fn is_outdated(&mut self, home: &mut Home, avoidance: &mut Avoidance, running: &Running) -> bool {
        if self.is_wasteful(home) {
            return true;
        }
        let has_changed = self.topology != home.topology || home.is_due(avoidance.next_change(self.reviewed_at));
        if !has_changed || !home.is_due(self.reviewed_at + home.mesh.stall() / 8) {
            return false;
        }
        let (usable, receivers) = (home.usable(), Vec::from_iter(self.receivers.iter().copied()));
        for leg in running.plan.legs.iter().filter(|leg| !usable.has(leg.from, leg.to)) {
            if !home.is_convicted(leg.from) {
                leave_out(home, avoidance, (leg.from, leg.to), Failure::WentDown);
            }
        }
        (self.topology, self.reviewed_at) = (home.topology, home.now);
        let wiring = avoidance.wiring(&usable, home.me, &receivers, home.now);
        let is_broken = running.plan.legs.iter().any(|leg| !wiring.has(leg.from, leg.to));
        is_broken
            || (!self.is_ended
                && wiring
                    .max_flows(home.me, &receivers)
                    .iter()
                    .all(|kbit| *kbit as f64 > WORTH_A_NEW_PLAN * self.bound as f64))
    }
}

impl Server {
    /// Starts with the bars that the store has.
    pub fn new(home: &mut Home) -> Result<Self> {
        let mut server =
            Self { avoidance: Avoidance::load(&mut *home.store, &home.mesh, home.now)?, ..Self::default() };
        server.list_bars();
        Ok(server)
    }

    fn list_bars(&mut self) {
        self.findings.retain(|(_, _, kind), _| *kind != FindingKind::Barred);
        for link @ (parent, child) in self.avoidance.bars.in_force().into_keys() {
            self.findings.insert((parent, child, FindingKind::Barred), Finding::barred(link));
        }
    }

    /// Has the plans and the store follow a change of the bars.
    fn follow_bars(&mut self, home: &mut Home) {
        self.list_bars();
        if let Err(cause) = self.avoidance.save(&mut *home.store, &home.mesh) {
            home.note(format_args!("cannot save the barred links: {cause}"));
        }
        home.topology += 1;
        home.wake();
    }
    /// Hears what a router now has of the item in this slot.
    pub fn hear(&mut self, home: &Home, slot: Digest, router: NodeId, holding: &Holding) {
        let asked = if let Holding::Asks(holder, chunks) = holding {
            Some(chunks).filter(|_| *holder == home.me)
        } else {
            None
        };
        let mut is_served = false;
        for sending in self.sending.values_mut().filter(|sending| sending.item.slot() == slot) {
            sending.hear(router, asked.is_some());
            is_served |= sending.receivers.contains(&router);
        }
        let requests = self.requests.entry(slot).or_default();
        let at = requests.remove(&router).map_or(home.now, |earlier| earlier.at);
        requests.extend(
            asked
                .filter(|_| !is_served)
                .map(|chunks| (router, Request { chunks: chunks.clone(), at, is_assumed: false })),
        );
    }

    /// Begins no flow until the receivers have seen the latest plan, since they may then ask otherwise.
    pub fn wait_for_new_asks(&mut self, home: &Home) {
        self.waits_until = home.now + home.mesh.stall() / 8;
    }

    /// Forgets what was asked of the item that this one replaces.
    pub fn replace(&mut self, item: &Item) {
        self.requests.remove(&item.slot());
        self.planned.remove(&item.slot());
    }

    /// An origin need not wait to be asked for an item that is new, or that is small anyway.
    pub fn offer(&mut self, home: &Home, item: &Item) {
        let chunks = Chunks::of(item.chunks(), |_| true);
        self.replace(item);
        if item.chunks() > 0 && (item.number() == 1 || item.chunks() == 1) {
            let request = |id| (id, Request { chunks: chunks.clone(), at: home.now, is_assumed: true });
            self.requests.insert(item.slot(), home.receivers(item).into_iter().map(request).collect());
        }
    }

    /// The share of its flows for this item that the source has sent, in thousandths.
    pub fn progress(&self, item: &Item) -> Option<u64> {
        let own = self.sending.values().filter(|sending| sending.item.digest() == item.digest());
        own.map(|it| (it.written * 1000 / (u64::from(it.chunks.len()) * item.place(0).1 as u64).max(1)).min(1000)).min()
    }

    /// Takes an event of one of this router's own flows.
    pub fn take(&mut self, home: &mut Home, running: &Running, event: &node::Event) {
        if let node::Event::Barred { parent, child } | node::Event::BarLifted { parent, child } = *event {
            let link = (running.router(parent), running.router(child));
            if matches!(event, node::Event::Barred { .. }) {
                self.avoidance.bars.add(link, home.now, home.mesh.stall());
                let (from, to) = (home.name(link.0).into(), home.name(link.1).into());
                home.notify(Event::Found { finding: Finding::barred(link), from, to });
            } else {
                self.avoidance.bars.lift(link);
            }
            return self.follow_bars(home);
        }
        let Some(sending) = self.sending.get_mut(&running.plan.digest) else { return };
        match *event {
            node::Event::Delivered { sink } => _ = sending.receivers.remove(&running.router(sink)),
            node::Event::SinkLost { sink, cause } => {
                let mut at = running.router(sink);
                // Somebody on the way may have kept its reports back, which no account shows.
                if sending.receivers.remove(&at) && matches!(cause, Cause::Silent | Cause::NoProgress) {
                    while let Some(leg) =
                        running.plan.legs.iter().filter(|leg| leg.to == at).min_by_key(|leg| leg.level)
                    {
                        leave_out(home, &mut self.avoidance, (leg.from, leg.to), Failure::Unexplained);
                        at = leg.from;
                    }
                }
            }
            node::Event::Blame { .. } | node::Event::Dispute { .. } => return self.read_accounts(home, running),
            _ => return,
        }
        home.wake();
    }

    /// Leaves out the links that are blamed, and those that bring next to nothing.
    fn read_accounts(&mut self, home: &mut Home, running: &Running) {
        let Some(sending) = self.sending.get_mut(&running.plan.digest) else { return };
        let is_mature = home.now >= running.began_at + 3 * home.mesh.stall();
        for found in running.flow.findings() {
            let (parent, child) = (running.router(found.parent), running.router(found.child));
            let felt_at = (running.router(found.felt_at.0), running.router(found.felt_at.1));
            let (key, finding) = ((parent, child, found.kind), Finding { parent, child, felt_at, ..found });
            let is_useless = is_mature && found.lacked.max(found.listed) > found.owed - found.owed / 4;
            if (found.kind.is_blame() || is_useless) && sending.found.insert(key) {
                leave_out(home, &mut self.avoidance, (parent, child), Failure::Found);
                home.notify(Event::Found { finding, from: home.name(parent).into(), to: home.name(child).into() });
                if self.findings.len() >= FINDINGS_KEPT {
                    self.findings.pop_first();
                }
                self.findings.insert(key, finding);
                home.wake();
            }
        }
    }

    /// Feeds the flows, and ends those that are done or outdated.
    fn tend(
        &mut self,
        home: &mut Home,
        shelf: &mut Shelf,
        flows: &mut Flows,
        neighbours: &mut Neighbours,
    ) -> Result<()> {
        self.sending.retain(|digest, _| flows.running.contains_key(digest));
        for digest in Vec::from_iter(self.sending.keys().copied()) {
            let Some(running) = flows.running.get_mut(&digest) else { continue };
            if self.sending[&digest].reviewed_at + home.mesh.stall() <= home.now {
                self.read_accounts(home, running);
            }
            let Some(sending) = self.sending.get_mut(&digest) else { continue };
            let slot = shelf
                .slots
                .get_mut(&sending.item.slot())
                .filter(|slot| slot.item.digest() == sending.item.digest() && slot.can_serve());
            match slot {
                Some(slot)
                    if !sending.receivers.is_empty() && !sending.is_outdated(home, &mut self.avoidance, running) =>
                {
                    if sending.topology == home.topology && sending.reviewed_at + home.mesh.stall() <= home.now {
                        sending.reviewed_at = home.now;
                    }
                    sending.feed(home, slot, running)?;
                }
                _ => {
                    self.tracing.insert(digest, running.plan.counter % SLOTS);
                    self.sending.remove(&digest);
                    // The receivers learn from the beacons that no more comes, and ask again.
                    let (source, context) = running.flow.source()?;
                    source.abandon();
                    context.wake();
                }
            }
        }
        self.end_traced(home, flows, neighbours)
    }

    /// Ends the flows that carry no more data, each once no trace needs it. Otherwise a receiver could stop a trace
    /// by forcing a new plan.
    fn end_traced(&mut self, home: &mut Home, flows: &mut Flows, neighbours: &mut Neighbours) -> Result<()> {
        // A late answer is waited for only while no request needs the slot.
        let is_crowded = !self.requests.is_empty() && (self.sending.len() + self.tracing.len()) as u64 >= SLOTS;
        for (digest, slot) in self.tracing.clone() {
            let Some(running) = flows.running.get_mut(&digest) else {
                self.tracing.remove(&digest);
                continue;
            };
            let tracer = running.flow.source()?.0.tracer();
            if !holds(!tracer.is_busy() && (is_crowded || tracer.queries().is_empty())) {
                continue;
            }
            self.tracing.remove(&digest);
            vacate(home, flows, neighbours, slot)?;
        }
        Ok(())
    }

    /// Whether every receiver that can be reached has said what it wants, or the first has waited long enough.
    fn has_gathered(&self, home: &mut Home, flows: &Flows, item: &Item, requests: &BTreeMap<NodeId, Request>) -> bool {
        let (slot, paths) = (item.slot(), home.usable().paths(home.me, true));
        let is_served = |id: &NodeId| {
            self.sending.values().any(|sending| sending.item.slot() == slot && sending.receivers.contains(id))
        };
        let has_answered = |id: &NodeId| {
            let wants_nothing = match home.holding(slot, *id) {
                // One that another holder has left out of its plans may be about to turn to this one.
                Some(Holding::Asks(holder, _)) if *holder != home.me => {
                    flows.plans.values().any(|plan| plan.source == *holder && plan.receivers.contains(id))
                }
                Some(Holding::Asks(..)) | None => false,
                Some(_) => true,
            };
            *id == home.me || paths.hops(*id).is_none() || requests.contains_key(id) || wants_nothing || is_served(id)
        };
        let first_at =
            requests.iter().filter(|(id, _)| paths.hops(**id).is_some()).map(|(_, request)| request.at).min();
        let have_all_answered = home.receivers(item).iter().all(has_answered);
        first_at.is_some_and(|at| have_all_answered || home.is_due(at + home.mesh.stall() / 2))
    }

    /// Begins a flow for the best linked of those that ask for the item. A thin link must not hold them back.
    fn begin(
        &mut self,
        home: &mut Home,
        item: &Arc<Item>,
        flows: &mut Flows,
        neighbours: &mut Neighbours,
    ) -> Result<()> {
        let Some(slot) = (0..SLOTS).find(|slot| !flows.plans.contains_key(&(home.me, *slot))) else { return Ok(()) };
        let Some(requests) = self.requests.get_mut(&item.slot()) else { return Ok(()) };
        let chunks_of = |group: &[NodeId]| {
            Chunks::of(item.chunks(), |chunk| group.iter().any(|id| requests[id].chunks.contains(chunk)))
        };
        let askers = Vec::from_iter(requests.keys().copied());
        let is_small = blocks(home, item, &chunks_of(&askers)) <= SMALL_BLOCKS;
        let bulk = self.sending.values().filter(|sending| blocks(home, &sending.item, &sending.chunks) > SMALL_BLOCKS);
        if !is_small && bulk.count() as u64 >= SLOTS - 1 {
            return Ok(());
        }
        let wiring = self.avoidance.wiring(&home.usable(), home.me, &askers, home.now);
        let bounds = wiring.max_flows(home.me, &askers);
        // A convicted router keeps the links that it no longer shares, and must not get a flow of its own for that.
        let honest = askers.iter().zip(&bounds).filter(|(id, _)| !home.is_convicted(**id));
        let least = if is_small { 0 } else { honest.map(|(_, kbit)| kbit / 2).max().unwrap_or(0) };
        let group = Vec::from_iter(askers.iter().zip(&bounds).filter(|(_, kbit)| **kbit > least).map(|(id, _)| *id));
        let chunks = chunks_of(&group);
        requests.retain(|id, request| !request.is_assumed && !group.contains(id));
        let leaves_some_out = askers.iter().zip(&bounds).any(|(id, kbit)| *kbit > 0 && requests.contains_key(id));
        let params = home.mesh.params();
        let most_rank =
            (blocks(home, item, &chunks) / 2).clamp(1, params.max_inputs.min(params.generation_size).into()) as usize;
        let task = Task { wiring: &wiring, source: home.me, receivers: &group, most_rank: most_rank.min(MOST_RANK) };
        let Some(design) = task.design(&mut home.rng()?).filter(|_| !group.is_empty()) else { return Ok(()) };
        let digest = issue(home, flows, neighbours, slot, &group, &design.legs)?;
        if leaves_some_out {
            self.wait_for_new_asks(home);
        }
        let sending = Sending {
            item: item.clone(),
            unwritten: header(item, &chunks),
            chunks,
            receivers: group.into_iter().collect(),
            next: 0,
            written: 0,
            is_ended: false,
            is_under_way: false,
            has_news: false,
            is_first: self.planned.insert(item.slot()),
            pace_kbit: wiring.has_rates().then_some(design.kbit),
            bound: bounds.into_iter().filter(|kbit| *kbit > least).min().unwrap_or(0),
            topology: home.topology,
            reviewed_at: home.now,
            found: BTreeSet::new(),
        };
        self.sending.insert(digest, sending);
        Ok(())
    }

    pub fn step(
        &mut self,
        home: &mut Home,
        shelf: &mut Shelf,
        flows: &mut Flows,
        neighbours: &mut Neighbours,
    ) -> Result<()> {
        if home.is_due(self.avoidance.bars.next_expiry()) && self.avoidance.bars.expire(home.now) {
            self.follow_bars(home);
        }
        self.requests
            .retain(|slot, requests| !requests.is_empty() && shelf.slots.get(slot).is_some_and(Slot::can_serve));
        for slot in Vec::from_iter(self.requests.keys().copied()) {
            let item = shelf.slots[&slot].item.clone();
            let has_room = (self.sending.len() as u64) < SLOTS && !home.is_convicted(home.me);
            if has_room && home.is_due(self.waits_until) && self.has_gathered(home, flows, &item, &self.requests[&slot])
            {
                self.begin(home, &item, flows, neighbours)?;
            }
        }
        self.tend(home, shelf, flows, neighbours)
    }
}
