//! What becomes of the messages that neighbours send.

use super::Router;
use crate::check::holds;
use crate::codec::Kind;
use crate::link::Notice;
use crate::manifest::{Mesh, NodeId};
use crate::mesh::base::SignedRecord;
use crate::mesh::catalog::{Item, Key, Report};
use crate::mesh::topology::{Conviction, Plan, Presence, SLOTS};
use crate::mesh::transfer::Message;
use crate::{ErrorKind, Result};
use std::sync::Arc;

/// Work that a neighbour causes on its own behalf is counted in signature checks. A verdict or a manifest has many.
const COSTLY_RECORD: u64 = 64;
/// Comparing a report with this many items counts as one.
const ITEMS_PER_CHECK: usize = 256;

impl Router {
    /// Lets the links that are due deliver what has come, and send what they may.
    pub(super) fn turn_links(&mut self) -> Result<()> {
        self.turn_channels()?;
        if self.neighbours.links.has_group() {
            for (id, line) in self.neighbours.links.turn_group(&mut self.setup.entropy, self.timer.now)? {
                self.setup.log.write(format_args!("{}: {line}", self.me.mesh.name_of(id)));
            }
            self.turn_channels()?;
        }
        Ok(())
    }

    fn turn_channels(&mut self) -> Result<()> {
        let (now, epoch) = (self.timer.now, self.me.mesh.params().epoch);
        for id in self.neighbours.links.due(now) {
            while let Some(notice) = self.neighbours.poll(id, now)? {
                self.take_notice(id, notice)?;
                // A new manifest may have given the neighbours other ids. All of them are then due again.
                if self.me.mesh.params().epoch != epoch {
                    return Ok(());
                }
            }
            if self.neighbours.transmit(id, now) {
                self.timer.wake();
            }
            if let Some(neighbour) = self.neighbours.all.get(&id) {
                self.flows.measure(id, neighbour, now);
            }
        }
        Ok(())
    }

    fn take_notice(&mut self, id: NodeId, notice: Notice) -> Result<()> {
        if let Some(trouble) = notice.trouble().filter(|_| !matches!(notice, Notice::TooNarrow)) {
            self.setup.log.write(format_args!("{}: {trouble}", self.me.mesh.name_of(id)));
        }
        match notice {
            Notice::Message(message) => return self.take_message(id, &message),
            Notice::Connected => {
                if self.known.map.is_convicted(id) {
                    self.neighbours.links.remove_from_group(id);
                }
                self.neighbours.reconnect(id, &self.known.records, self.timer.now);
                self.flows.reconnect(id, self.timer.now);
                self.timer.wake();
            }
            _ => {}
        }
        Ok(())
    }

    pub(crate) fn take_message(&mut self, from: NodeId, message: &[u8]) -> Result<()> {
        let (Some(neighbour), now) = (self.neighbours.all.get_mut(&from), self.timer.now) else { return Ok(()) };
        neighbour.heard_at = Some(now);
        match Message::of(message) {
            Message::Summary(kind, body) => {
                if self.neighbours.take_summary(from, &self.known.records, (kind, body), now) {
                    self.flows.reconnect(from, now);
                    self.timer.wake();
                }
            }
            Message::Flow(side, message) => self.flows.receive(from, side, message, now),
            Message::Record(record) => {
                let cost = match self.take_record(from, record) {
                    Ok(cost) => cost,
                    // It is of another epoch.
                    Err(cause) if cause.kind() == ErrorKind::State => 0,
                    Err(cause) if cause.kind() == ErrorKind::System => return Err(cause),
                    Err(_) => COSTLY_RECORD,
                };
                if let Some(neighbour) = self.neighbours.all.get_mut(&from) {
                    neighbour.allowance.spend(cost, now);
                }
            }
            Message::Other => {}
        }
        Ok(())
    }

    /// Returns the work that the neighbour has caused on its own behalf.
    fn take_record(&mut self, from: NodeId, bytes: &[u8]) -> Result<u64> {
        match Kind::of(bytes) {
            Ok((Kind::Mesh, _)) => self.take_manifest(bytes),
            Ok((Kind::Verdict, _)) => self.take_verdict(from, bytes),
            Ok((Kind::Item, _)) => self.take_item(from, Item::peek(bytes)?),
            Ok((kind @ (Kind::Links | Kind::Plan | Kind::Holding), _)) => self.take_statement(from, kind, bytes),
            _ => Ok(0),
        }
    }

    pub(super) fn take_manifest(&mut self, bytes: &[u8]) -> Result<u64> {
        if bytes == self.me.mesh.bytes() {
            return Ok(0);
        }
        let mesh = Mesh::open_unpinned(bytes)?;
        if self.me.mesh.check_successor(&mesh).is_ok()
            && let Err(cause) = self.update(mesh)
        {
            self.setup.log.write(format_args!("cannot take the new epoch: {cause}"));
        }
        Ok(COSTLY_RECORD)
    }

    fn take_verdict(&mut self, from: NodeId, bytes: &[u8]) -> Result<u64> {
        let mut known = self.known.records.all.range(Key::Conviction(NodeId(0))..=Key::Conviction(NodeId(u64::MAX)));
        if known.any(|(_, record)| *record.bytes == *bytes) {
            return Ok(0);
        }
        let conviction = Conviction::of_verdict(bytes, &self.me.mesh)?;
        Ok(if self.convict(conviction, from, false) { 0 } else { COSTLY_RECORD })
    }

    fn take_item(&mut self, from: NodeId, item: Arc<Item>) -> Result<u64> {
        let origin = self.known.view(&self.me).origin_of(&item);
        let cost = u64::from(origin == from);
        if !holds(!self.known.map.is_convicted(origin)) || !self.known.is_news(origin, &item) {
            return Ok(cost);
        }
        match item.check(&self.me.mesh) {
            // A neighbour that is an epoch behind may know the origin by an earlier key.
            Err(cause) if cause.kind() != ErrorKind::System => return Ok(1),
            outcome => outcome?,
        }
        if origin == self.me.id {
            for (push, again) in self.publisher.meet_rival(&self.me, &self.known, &mut self.holdings, &item)? {
                self.publish(push, again);
            }
        }
        self.add_item(origin, &item, from);
        Ok(cost)
    }

    /// Takes an item whose signature is good, if it is news, and brings the store into line.
    pub(super) fn add_item(&mut self, origin: NodeId, item: &Arc<Item>, from: NodeId) {
        let dropped =
            if self.known.is_news(origin, item) { self.known.add_item(origin, item, from) } else { Vec::new() };
        let entries = self.known.catalog.entry(origin).or_default();
        self.holdings.follow(entries, item);
        for item in dropped {
            self.holdings.follow(entries, &item);
            self.publisher.forget(&item);
        }
        self.deliveries.is_changed |= origin == self.me.id;
        self.timer.wake();
    }

    /// Takes what a router has signed about its links, its flows or what it holds.
    fn take_statement(&mut self, from: NodeId, kind: Kind, bytes: &[u8]) -> Result<u64> {
        let mesh = self.me.mesh.clone();
        let record @ SignedRecord { author, counter, .. } = &SignedRecord::peek(bytes, kind, &mesh)?;
        let (author, counter) = (*author, *counter);
        let key = match kind {
            Kind::Links => Key::Links(author),
            Kind::Plan => Key::Plan(author, counter % SLOTS),
            _ => Key::Report { author, origin: Report::origin(record, &mesh)? },
        };
        let mut cost = 1;
        if self.known.records.is_later(&key, counter) && author == self.me.id {
            SignedRecord::open(bytes, kind, &mesh)?;
            self.statements.overrule(key, counter, &mut self.known.records, &self.setup.log, self.timer.now);
            self.timer.wake();
        } else if self.known.records.is_later(&key, counter) {
            match key {
                Key::Report { origin, .. } => cost += self.take_report(origin, author, Report::open(bytes, &mesh)?),
                Key::Plan(..) => self.take_plan(Plan::open(bytes, &mesh)?)?,
                _ => self.known.map.set_presence(author, Presence::open(bytes, &mesh)?),
            }
            self.known.records.post(key, counter, bytes.into(), from);
            self.known.map.heard_at.insert(author, self.timer.now);
            self.timer.wake();
        }
        Ok(if author == from { cost } else { 0 })
    }

    /// Returns the work of comparing it.
    fn take_report(&mut self, origin: NodeId, author: NodeId, report: Report) -> u64 {
        let entries = self.known.catalog.entry(origin).or_default();
        self.known.reports.insert(origin, author, report);
        self.known.reports.compare(origin, entries, &self.me.mesh);
        self.server.unread.insert((origin, author));
        let cost = (entries.len() / ITEMS_PER_CHECK) as u64;
        if origin == self.me.id {
            self.deliveries.hear(self.known.view(&self.me), author, &mut self.events);
        }
        cost
    }

    /// Ends the plan in its slot, and joins its flow if that names this router.
    pub(super) fn take_plan(&mut self, plan: Plan) -> Result<()> {
        let has_our_check = holds(plan.check == self.me.mesh.params().check);
        ensure!(has_our_check, Malformed, "a plan has another check than the manifest");
        self.flows.vacate(&plan, &mut self.neighbours);
        if plan.legs.is_empty() || self.known.map.is_convicted(plan.source) {
            return Ok(());
        }
        self.flows.take(&self.me, plan.into(), &mut self.setup, &mut self.neighbours, self.timer.now)
    }
}
