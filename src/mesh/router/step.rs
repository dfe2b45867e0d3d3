//! One step of a router: each of its parts gets a turn, and none moves much through the store.

use super::Router;
use crate::Result;
use crate::crypto::{Entropy, Rng};
use crate::manifest::NodeId;
use crate::mesh::catalog::Key;
use crate::mesh::event::Event;
use crate::mesh::store::{Budget, Change};
use crate::mesh::topology::{Leg, Plan, SLOTS, judge, pack};
use crate::mesh::transfer::{Fetcher, Proposal, Running};
use crate::node;

impl Router {
    pub(super) fn step(&mut self) -> Result<()> {
        self.timer.due_at = u64::MAX;
        // Records go first, so that a neighbour has a plan before any message of its flow.
        self.gossip();
        let outcome = self.run_flows().and(self.do_chores());
        self.gossip();
        if outcome.is_err() {
            self.timer.wake();
            self.rests_until = self.timer.now + self.me.mesh.stall() / 8 + 1;
        }
        outcome
    }

    fn gossip(&mut self) {
        let (me, gossips) = (self.me.id, self.setup.conduct.gossips());
        let passes = |key: Key| gossips || key.author() == me;
        self.neighbours.gossip(&mut self.known.records, passes, self.me.mesh.stall(), &mut self.timer);
    }

    fn do_chores(&mut self) -> Result<()> {
        self.send_announcement();
        self.send_greetings();
        self.probe_links();
        self.flows.sweep(&self.me, &self.known.map, &mut self.neighbours, self.timer.now);
        self.tend_store();
        self.tend_pushes()?;
        self.fetcher.step(self.known.view(&self.me), &self.holdings, &self.flows, &mut self.timer);
        self.speak()?;
        self.serve()?;
        // Last, since any of the others may have given the journals something.
        self.holdings.storage.step(&mut self.timer);
        if !self.flows.ended.is_empty() || self.holdings.has_work() {
            self.timer.wake();
        }
        Ok(())
    }

    fn probe_links(&mut self) {
        let is_busy = self.flows.plans.values().any(|plan| plan.lane_kbit > 0);
        let top = self.neighbours.all.values().filter_map(|neighbour| neighbour.meter.told()).max();
        self.neighbours.probe(&self.me, top.filter(|_| is_busy), &mut self.timer);
    }

    fn tend_store(&mut self) {
        for item in self.holdings.take_rechecks(&mut self.timer) {
            if let Some(entries) = self.known.catalog.get(&self.known.view(&self.me).origin_of(&item)) {
                self.holdings.follow(entries, &item);
            }
        }
        self.holdings.step(&mut self.timer);
        for change in core::mem::take(&mut self.holdings.changes) {
            match change {
                Change::Stored { item, name } => {
                    self.events.push(Event::Stored { item: item.clone() });
                    if item.label().once {
                        self.events.push(Event::HandedOver { item, name });
                    }
                }
                Change::Refused { item, reason } => {
                    self.events.push(Event::Refused { item, router: self.me.name().into(), reason });
                }
                Change::Damaged(item) => self.events.push(Event::Damaged { item }),
                Change::Removed(item) => self.events.push(Event::Removed { item }),
            }
        }
    }

    /// Signs a plan of this router, and acts on it. One with no legs ends the flow in its slot.
    pub(super) fn sign_plan(&mut self, slot: u64, receivers: &[NodeId], legs: (&[Leg], u32)) -> Result<Plan> {
        let (counter, mut nonce) = (self.known.records.next_counter(slot, SLOTS), [0; 16]);
        self.setup.entropy.fill(&mut nonce)?;
        let plan = Plan::sign(&self.me, counter, &nonce, receivers, legs)?;
        self.known.records.post(Key::Plan(self.me.id, slot), counter, plan.bytes.clone(), self.me.id);
        self.timer.wake();
        self.take_plan(plan.clone()).map(|()| plan)
    }

    fn serve(&mut self) -> Result<()> {
        let (view, conduct) = (self.known.view(&self.me), &mut *self.setup.conduct);
        for slot in self.server.tend(view, &mut self.holdings, &mut self.flows, conduct, &mut self.timer)? {
            self.sign_plan(slot, &[], (&[], 0))?;
        }
        for finding in core::mem::take(&mut self.server.new_findings) {
            let [from, to] = [finding.parent, finding.child].map(|id| self.me.mesh.name_of(id).to_owned());
            self.events.push(Event::Found { finding, from, to });
        }
        if core::mem::take(&mut self.server.has_new_bars) {
            self.holdings.storage.save_bars(self.server.avoidance.bars_to_store(&self.me.mesh));
        }
        let view = self.known.view(&self.me);
        let proposals = self.server.propose(view, &self.holdings, &mut self.flows, &mut self.rng, &mut self.timer)?;
        proposals.into_iter().try_for_each(|proposal| self.begin_flow(proposal))
    }

    fn begin_flow(&mut self, proposal: Proposal) -> Result<()> {
        let slot = proposal.slot;
        let outcome =
            self.sign_plan(slot, &proposal.receivers, (&proposal.legs, proposal.lane_kbit)).and_then(|plan| {
                let running =
                    self.flows.running.get(&plan.digest).ok_or_else(|| error!(State, "its own flow has not begun"))?;
                let mut rng = Rng::fresh(&mut self.setup.entropy)?;
                self.server.begin(self.known.view(&self.me), &self.holdings, proposal, running, &mut rng)
            });
        outcome.inspect_err(|_| _ = self.sign_plan(slot, &[], (&[], 0)))
    }

    /// Steps the flows that are due, and acts on what all report. One that has ended stays until its data is stored.
    fn run_flows(&mut self) -> Result<()> {
        let mut outcome = Ok(());
        for digest in Vec::from_iter(self.flows.running.keys().copied()) {
            let Some(mut running) = self.flows.running.remove(&digest) else { continue };
            if running.is_due(self.timer.now) {
                outcome = outcome.and(running.step(&mut self.neighbours, self.timer.now));
            }
            outcome = outcome.and(self.take_events(&mut running));
            self.flows.running.insert(digest, running);
        }
        for mut ended in core::mem::take(&mut self.flows.ended) {
            outcome = outcome.and(self.take_events(&mut ended));
            if ended.inflow.as_ref().is_some_and(|inflow| inflow.has_more()) {
                self.flows.ended.push(ended);
            } else if let Some(inflow) = &ended.inflow {
                ended.add_to(&mut self.reception);
                self.fetcher.lose_flow(ended.plan.source, inflow, &self.holdings, &self.flows);
            }
        }
        outcome
    }

    /// Leaves a flow that brings this router nothing more. It still relays in it.
    fn leave(&mut self, running: &mut Running) {
        running.flow.withdraw();
        if let Some(inflow) = running.inflow.take() {
            self.fetcher.lose_flow(running.plan.source, &inflow, &self.holdings, &self.flows);
        }
    }

    /// Adds `more` to what a flow has brought, and stores some of that. Returns whether all is stored.
    fn take_data(&mut self, running: &mut Running, more: &[u8], budget: &mut Budget) -> bool {
        let (Some(inflow), plan) = (&mut running.inflow, &running.plan) else { return true };
        if more.is_empty() && !inflow.has_more() {
            return true;
        }
        let mut outcome =
            if more.is_empty() { Ok(()) } else { inflow.add(more, &plan.digest, self.me.id, &self.sealing_key) };
        outcome =
            outcome.and_then(|()| self.fetcher.digest(plan.source, inflow, &mut self.holdings, budget, self.timer.now));
        if let Err(cause) = &outcome {
            self.setup.log.write(format_args!("{}: {cause}", self.me.mesh.name_of(plan.source)));
        }
        if outcome.is_err() || Fetcher::is_useless(inflow, &self.holdings) {
            self.leave(running);
            return true;
        }
        !inflow.has_more()
    }

    fn take_events(&mut self, running: &mut Running) -> Result<()> {
        let (mut budget, mut evidence, mesh) = (Budget::for_one_step(), Vec::new(), self.me.mesh.clone());
        if let Some(pair) = running.flow.epoch.verifier.equivocation.take() {
            evidence.push((pack(&mesh, &running.plan, &[pair[0].bytes(), pair[1].bytes()]), true));
        }
        // The flow keeps what has not been taken, and so slows down to the pace of the store.
        let mut has_room = self.take_data(running, &[], &mut budget);
        while has_room && let Some(event) = running.flow.poll_event() {
            let name = |node| mesh.name_of(running.router(node)).to_owned();
            match event {
                node::Event::Data { bytes, .. } => has_room = self.take_data(running, &bytes, &mut budget),
                node::Event::Aborted { .. } => self.leave(running),
                node::Event::Conviction { conviction, first_hand } => {
                    evidence.push((pack(&mesh, &running.plan, &[conviction.evidence()]), first_hand));
                }
                node::Event::Absence { node, cause } => self.events.push(Event::Absence { router: name(node), cause }),
                node::Event::Suspicion { node, cause } => {
                    self.events.push(Event::Suspicion { router: name(node), cause })
                }
                event => self.server.take(running, &event, mesh.stall(), self.timer.now),
            }
        }
        if !has_room {
            self.timer.wake();
        }
        // A router judges its own evidence as anyone else would.
        for (evidence, first_hand) in evidence {
            if let Ok(conviction) = judge(&mesh, &evidence)? {
                self.convict(conviction, self.me.id, first_hand);
            }
        }
        Ok(())
    }
}
