//! A receiver's side: whom it asks for the chunks that it lacks, and when it asks another.

use super::flows::{Flows, Running};
use super::home::Home;
use super::item::Item;
use super::records::Holding;
use super::shelf::{Shelf, Slot, Stage};
use crate::Result;
use crate::crypto::Digest;
use crate::manifest::NodeId;
use std::collections::BTreeMap;

/// An origin's plan comes just after its item, and bears on whom to ask.
const FIRST_ASK_MS: u64 = 30;
/// The stalls for which a holder may bring no chunk. That doubles each time it happens, this often at most.
const PATIENT_STALLS: u64 = 4;
const DOUBLINGS: u32 = 5;
/// While frames come from it, a holder has this many times as long, since a generation may take long on a thin link.
const WHILE_FRAMES_COME: u64 = 8;

struct Want {
    item: Digest,
    /// `None` while it is to ask, or ask again.
    holder: Option<NodeId>,
    /// The last one that it asked.
    asked: Option<NodeId>,
    /// When it first asked that one or last got a chunk, or else first lacked the item.
    since: u64,
    /// How often each holder has let it down.
    strikes: BTreeMap<NodeId, u32>,
    /// The topology in which the holder was last seen to have a path here.
    topology: u64,
    /// The counter of the holder's newest plan, when this router last looked.
    plan: Option<u64>,
}

#[derive(Default)]
pub(super) struct Fetcher {
    /// By slot.
    wants: BTreeMap<Digest, Want>,
}

/// Whether the router says that it can serve all of the item. Its origin need not have said so yet.
fn serves(home: &Home, item: &Item, router: NodeId) -> bool {
    home.holding(item.slot(), router).map_or(home.name(router) == item.origin(), |holding| *holding == Holding::Serves)
}

/// The holder's flows of which this router is a receiver.
fn feeding(flows: &Flows, holder: NodeId) -> impl Iterator<Item = &Running> {
    flows.running.values().filter(move |running| running.plan.source == holder && running.inflow.is_some())
}

fn brings(running: &Running, item: &Item) -> bool {
    running
        .inflow
        .as_ref()
        .and_then(|inflow| inflow.header.as_ref())
        .is_some_and(|header| header.item == *item.digest())
}

impl Want {
    fn strikes(&self, holder: NodeId) -> u32 {
        self.strikes.get(&holder).copied().unwrap_or(0)
    }

    /// The nearest holder of those that have let this router down least.
    ///
    /// If that one is sending to a router on the way and not to this one, this one is late, or behind a thin link. It
    /// then asks that router, which passes the chunks on as they come, and takes nothing from the links above it.
    fn choose(&self, home: &mut Home, flows: &Flows, item: &Item) -> Option<NodeId> {
        let paths = home.usable().paths(home.me, false);
        let routers = home.mesh.wiring().graph().nodes().filter(|id| *id != home.me && serves(home, item, *id));
        let (_, _, holder) = routers.filter_map(|id| Some((self.strikes(id), paths.hops(id)?, id))).min()?;
        let is_mine = |digest| flows.running.get(digest).is_some_and(|running| running.inflow.is_some());
        let plans = || flows.plans.values().filter(|plan| plan.source == holder);
        if plans().any(|plan| is_mine(&plan.digest)) {
            return Some(holder);
        }
        let is_served = |router: &NodeId| {
            let says = home.holding(item.slot(), *router);
            let is_lacking = says.is_none_or(|says| matches!(says, Holding::Asks(asked, _) if *asked == holder));
            item.is_for(home.name(*router)) && is_lacking && plans().any(|plan| plan.receivers.contains(router))
        };
        let on_the_way =
            paths.back_from(holder).filter(|id| *id != home.me && self.strikes(*id) <= self.strikes(holder));
        Some(on_the_way.filter(is_served).last().unwrap_or(holder))
    }

    /// Forgets a holder that has no path here any more, has stopped serving, or has brought nothing for too long.
    fn review(&mut self, home: &mut Home, flows: &Flows, item: &Item) {
        let Some(holder) = self.holder else { return };
        let has_moved = core::mem::replace(&mut self.topology, home.topology) != home.topology;
        let is_cut_off = has_moved && home.usable().paths(home.me, false).hops(holder).is_none();
        let has_stopped = matches!(home.holding(item.slot(), holder), Some(Holding::HasStored | Holding::Refuses(_)));
        let patience = (PATIENT_STALLS * home.mesh.stall()) << self.strikes(holder).min(DOUBLINGS);
        let fed_at = feeding(flows, holder).map(|running| running.flow.fed_at()).max().unwrap_or(0);
        if home.is_due(fed_at.clamp(self.since, self.since + WHILE_FRAMES_COME * patience) + patience) {
            *self.strikes.entry(holder).or_default() += 1;
            (self.holder, self.asked) = (None, None);
        } else if is_cut_off || has_stopped {
            self.asked = None;
            self.holder = None;
        }
    }

    /// Chooses again when the holder has a new plan and sends this router nothing. A second flow from there would share
    /// the links of the first. The clock runs on, or two faulty holders could pass a router to and fro for ever.
    fn follow_plans(&mut self, home: &mut Home, flows: &Flows, slot: &Slot) -> Result<()> {
        let Some(holder) = self.holder.filter(|holder| *holder != home.me) else { return Ok(()) };
        let newest = flows.plans.values().filter(|plan| plan.source == holder).map(|plan| plan.counter).max();
        let is_new = core::mem::replace(&mut self.plan, newest) != newest;
        let is_fed = feeding(flows, holder).next().is_some();
        if is_new
            && !is_fed
            && let Some(other) = self.choose(home, flows, &slot.item).filter(|other| *other != holder)
        {
            self.holder = Some(other);
            home.say(&slot.item, Holding::Asks(other, slot.lacking()))?;
        }
        Ok(())
    }

    fn ask(&mut self, home: &mut Home, flows: &Flows, slot: &Slot) -> Result<()> {
        if home.conduct.boasts() {
            self.holder = Some(home.me);
            return home.say(&slot.item, Holding::Serves);
        }
        self.holder = self.choose(home, flows, &slot.item);
        let Some(holder) = self.holder else { return Ok(()) };
        // A holder that ends flow after flow, and brings no chunk, must not start the clock again each time.
        if self.asked.replace(holder) != Some(holder) {
            self.since = home.now;
        }
        home.say(&slot.item, Holding::Asks(holder, slot.lacking()))
    }
}

impl Fetcher {
    pub fn step(&mut self, home: &mut Home, shelf: &Shelf, flows: &Flows) -> Result<()> {
        let is_wanted = |slot: &&Slot| slot.stage == Stage::Fetching && slot.is_genuine;
        self.wants.retain(|key, want| {
            shelf.slots.get(key).filter(is_wanted).is_some_and(|slot| *slot.item.digest() == want.item)
        });
        for (key, slot) in shelf.slots.iter().filter(|(_, slot)| is_wanted(slot)) {
            let new = || Want {
                item: *slot.item.digest(),
                holder: None,
                asked: None,
                since: home.now,
                strikes: BTreeMap::new(),
                topology: 0,
                plan: None,
            };
            let want = self.wants.entry(*key).or_insert_with(new);
            want.review(home, flows, &slot.item);
            if want.holder.is_none() && home.is_due(want.since + FIRST_ASK_MS) {
                want.ask(home, flows, slot)?;
            }
            want.follow_plans(home, flows, slot)?;
        }
        Ok(())
    }

    /// Has the router ask again for what it asked of `source`, unless another flow brings that.
    pub fn lose_flow(&mut self, home: &mut Home, shelf: &Shelf, flows: &Flows, source: NodeId) {
        for (key, want) in self.wants.iter_mut().filter(|(_, want)| want.holder == Some(source)) {
            let is_brought = |slot: &Slot| flows.running.values().any(|running| brings(running, &slot.item));
            if !shelf.slots.get(key).is_some_and(is_brought) {
                want.holder = None;
                home.wake();
            }
        }
    }

    /// Has the router say again what it asks for.
    pub fn restate(&mut self, slot: &Digest) {
        if let Some(want) = self.wants.get_mut(slot) {
            want.holder = None;
        }
    }

    /// Takes data from a flow. Returns false once the flow is of no more use.
    pub fn take(
        &mut self,
        home: &mut Home,
        shelf: &mut Shelf,
        running: &mut Running,
        mut bytes: &[u8],
    ) -> Result<bool> {
        let (source, Some(inflow)) = (running.plan.source, &mut running.inflow) else { return Ok(false) };
        let has_header = inflow.read_header(&mut bytes).is_ok();
        let Some(header) = &inflow.header else { return Ok(has_header) };
        let key = header.slot;
        let Some(slot) = shelf.slots.get_mut(&key).filter(|slot| *slot.item.digest() == header.item) else {
            return Ok(false);
        };
        loop {
            let want = self.wants.get_mut(&key);
            match inflow.read_chunk(&slot.item, &mut bytes) {
                Ok(None) => return Ok(true),
                Ok(Some((chunk, data))) => {
                    if let Some(want) = want.filter(|_| !slot.has(chunk)) {
                        want.since = home.now;
                    }
                    slot.put(home, chunk, &data)?;
                }
                Err(cause) => {
                    home.note(format_args!("{}: {cause}", home.name(source)));
                    if let Some(want) = want {
                        *want.strikes.entry(source).or_default() += 1;
                    }
                    return Ok(false);
                }
            }
        }
    }
}
