//! What becomes of the messages that neighbours send.

use super::event::Event;
use super::home::Key;
use super::item::Item;
use super::neighbour::{RECORD, SUMMARY, TO_CHILD, TO_PARENT};
use super::parts::Parts;
use super::plan::{Plan, SLOTS};
use super::records::{Holding, open_links, peek};
use super::serve::vacate;
use crate::check::holds;
use crate::codec::Kind;
use crate::link::Notice;
use crate::manifest::Mesh;
use crate::manifest::NodeId;
use crate::node::Side;
use crate::{ErrorKind, Result};
use std::sync::Arc;

/// What a piece of evidence or a manifest costs a neighbour's allowance, since each has many signatures.
const COSTLY_RECORD: u64 = 64;

impl Parts {
    /// Lets a link's channel deliver what has come, and send what it may.
    pub fn turn_link(&mut self, id: NodeId) -> Result<()> {
        let (now, mesh) = (self.home.now, self.home.mesh.clone());
        // A new manifest may give the neighbour another id.
        while let Some(neighbour) = self.neighbours.get_mut(&id).filter(|_| Arc::ptr_eq(&mesh, &self.home.mesh)) {
            let (name, may_read) = (self.home.name(id), neighbour.allowance.has_any(now));
            neighbour.unread_until = (!may_read).then(|| neighbour.allowance.refilled_at());
            let notice = neighbour.channel.poll(now, may_read)?;
            if let (Some(speaker), Some(notice)) = (&mut self.speaker, &notice) {
                speaker.notice(id, notice, now);
            }
            match notice {
                Some(Notice::Message(message)) => self.take_message(id, &message)?,
                Some(Notice::Connected) => {
                    neighbour.reconnect(&self.home);
                    self.flows.reconnect(id, now);
                    self.home.wake();
                }
                Some(Notice::Disconnected(Some(why))) => {
                    self.home.note(format_args!("{name}: the connection was lost: {}", why.escape_debug()))
                }
                Some(Notice::Disconnected(None) | Notice::Feedback(_)) => {}
                Some(Notice::WrongKey) => {
                    self.home.note(format_args!("{name}: the other end lacks the key that the manifest lists"))
                }
                Some(Notice::TooNarrow | Notice::OtherVersion) => {}
                None => {
                    neighbour.transmit(id, self.speaker.as_mut(), &mut self.out, now);
                    self.flows.measure(id, neighbour, now);
                    break;
                }
            }
        }
        Ok(())
    }

    /// Lets the group send what it may, if that is due.
    pub fn turn_group(&mut self) -> Result<()> {
        let Self { home, speaker, neighbours, flows, out, .. } = self;
        let Some(speaker) = speaker.as_mut().filter(|speaker| speaker.timeout() <= home.now) else { return Ok(()) };
        let outcome = speaker.step(&mut home.entropy, &mut |batch| out.push_batch(NodeId::BROADCAST, batch), home.now);
        for (id, neighbour) in neighbours {
            speaker
                .serve(*id, &mut neighbour.channel, &mut |line| home.note(format_args!("{}: {line}", home.name(*id))));
            // A channel that is due may have something to read, and gets a whole turn.
            if neighbour.timeout() > home.now {
                neighbour.transmit(*id, Some(speaker), out, home.now);
                flows.measure(*id, neighbour, home.now);
            }
        }
        outcome
    }

    /// A message of an unknown kind is from a later release, and only shows that the neighbour is there.
    pub fn take_message(&mut self, from: NodeId, message: &[u8]) -> Result<()> {
        let (Some(neighbour), now) = (self.neighbours.get_mut(&from), self.home.now) else { return Ok(()) };
        if neighbour.down_at(&self.home) <= now {
            self.home.wake();
        }
        neighbour.heard_at = Some(now);
        match message.split_first() {
            Some((&SUMMARY, summary)) if neighbour.take_summary(&self.home, summary) => {
                self.flows.reconnect(from, now);
                self.home.wake();
            }
            Some((&TO_PARENT, rest)) => self.flows.receive(from, Side::Child, rest, now),
            Some((&TO_CHILD, rest)) => self.flows.receive(from, Side::Parent, rest, now),
            Some((&RECORD, record)) => {
                let cost = match self.take_record(from, record) {
                    Ok(cost) => cost,
                    // It is of another epoch, or of an item that has been replaced.
                    Err(cause) if cause.kind() == ErrorKind::State => 0,
                    Err(cause) if cause.kind() == ErrorKind::System => return Err(cause),
                    Err(_) => COSTLY_RECORD,
                };
                if let Some(neighbour) = self.neighbours.get_mut(&from) {
                    neighbour.allowance.spend(cost, now);
                }
            }
            _ => {}
        }
        Ok(())
    }

    /// Returns the work that the neighbour has caused on its own behalf, in signature checks.
    fn take_record(&mut self, from: NodeId, bytes: &[u8]) -> Result<u64> {
        let kind = match Kind::of(bytes) {
            Ok((Kind::Mesh, _)) => return self.take_manifest(bytes),
            Ok((Kind::MeshEvidence, _)) => {
                let is_known = self.home.known.convictions.values().any(|known| known.evidence() == bytes);
                let before = self.home.known.convictions.len();
                let is_news =
                    !is_known && self.convict(bytes, from, false)? && self.home.known.convictions.len() > before;
                return Ok(if is_known || is_news { 0 } else { COSTLY_RECORD });
            }
            Ok((Kind::Item, _)) => return self.take_item(from, Item::peek(bytes)?),
            Ok((kind @ (Kind::Links | Kind::Plan | Kind::Holding), _)) => kind,
            _ => return Ok(0),
        };
        let mesh = self.home.mesh.clone();
        let (author, counter, _) = peek(bytes, kind, &mesh)?;
        let key = match kind {
            Kind::Links => Key::Links(author),
            Kind::Plan => Key::Plan(author, counter % SLOTS),
            _ => {
                let (slot, item) = Holding::subject(bytes, &mesh)?;
                let is_current = self.shelf.slots.get(&slot).is_some_and(|slot| *slot.item.digest() == item);
                ensure!(is_current, State, "the holding is of another item");
                Key::Holding(slot, author)
            }
        };
        if self.home.known.records.get(&key).is_none_or(|known| known.counter < counter) {
            self.take_news(key, bytes, author)?;
            if author == self.home.me {
                self.overrule(key, counter)?;
            } else {
                self.home.post(key, (author, counter), bytes.into(), from);
            }
        }
        Ok(u64::from(author == from))
    }

    /// Checks a record that is later than the one under its key, and acts on it unless it is this router's own.
    fn take_news(&mut self, key: Key, bytes: &[u8], author: NodeId) -> Result<()> {
        let (is_own, home) = (author == self.home.me, &mut self.home);
        match key {
            Key::Plan(..) => {
                let plan = Arc::new(Plan::open(bytes, &home.mesh)?);
                ensure!(
                    holds(plan.check == home.mesh.params().check),
                    Malformed,
                    "a plan has another check than the manifest"
                );
                if !is_own {
                    self.flows.take(home, &mut self.neighbours, plan)?;
                }
            }
            Key::Holding(slot, _) => {
                let holding = Holding::open(bytes, &home.mesh)?;
                if !is_own {
                    self.server.hear(home, slot, author, &holding);
                    let (item, router) = (self.shelf.slots[&slot].item.clone(), home.name(author).to_owned());
                    let before = home.known.holdings.insert((slot, author), holding.clone());
                    let is_awaited =
                        item.origin() == home.my_name() && item.is_for(&router) && before.as_ref() != Some(&holding);
                    match holding {
                        Holding::Refuses(reason) if is_awaited => home.notify(Event::Refused { item, router, reason }),
                        _ if is_awaited && holding.is_stored() && !before.is_some_and(|it| it.is_stored()) => {
                            home.notify(Event::Delivered { item, router });
                        }
                        _ => {}
                    }
                }
            }
            _ => {
                let up = open_links(bytes, &home.mesh)?;
                if !is_own {
                    home.set_heard_by(author, up);
                }
            }
        }
        Ok(())
    }

    /// The mesh still has a record from an earlier life of this router. One with a higher counter replaces it.
    fn overrule(&mut self, key: Key, counter: u64) -> Result<()> {
        let home = &mut self.home;
        home.count_past(counter);
        home.wake();
        match key {
            // A restarted source never resumes a plan, and what was asked of its earlier life is outdated.
            Key::Plan(_, slot) => {
                self.server.wait_for_new_asks(home);
                vacate(home, &mut self.flows, &mut self.neighbours, slot)
            }
            Key::Holding(slot, _) => {
                self.fetcher.restate(&slot);
                let said = home.holding(slot, home.me).cloned();
                said.map_or(Ok(()), |holding| home.say(&self.shelf.slots[&slot].item, holding))
            }
            _ => {
                self.links_said_at = None;
                Ok(())
            }
        }
    }

    pub fn take_manifest(&mut self, bytes: &[u8]) -> Result<u64> {
        if bytes == self.home.mesh.bytes() {
            return Ok(0);
        }
        let mesh = Mesh::open_unpinned(bytes)?;
        if self.home.mesh.check_successor(&mesh).is_ok()
            && let Err(cause) = self.update(mesh)
        {
            self.home.note(format_args!("cannot take the new epoch: {cause}"));
        }
        Ok(COSTLY_RECORD)
    }

    fn take_item(&mut self, from: NodeId, item: Arc<Item>) -> Result<u64> {
        let Self { home, shelf, uploads, server, .. } = self;
        let cost = u64::from(item.origin() == home.name(from));
        if !shelf.is_news(&item) || shelf.check_count(item.origin(), item.slot(), item.bytes().len()).is_err() {
            return Ok(cost);
        }
        // A neighbour that is an epoch behind may know the origin by an earlier key.
        match item.check(&home.mesh) {
            Err(cause) if cause.kind() != ErrorKind::System => return Ok(1),
            outcome => outcome?,
        }
        server.replace(&item);
        if !(item.origin() == home.my_name() && uploads.outbid(home, shelf, &item)?) {
            shelf.take(home, item, from);
            // The flow that brings it may be only a moment behind.
            shelf.step(home)?;
        }
        Ok(cost)
    }
}
