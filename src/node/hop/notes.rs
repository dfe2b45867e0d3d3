//! Which notes a neighbour still needs, and what becomes of those that it sends.

use crate::bucket::Bucket;
use crate::crypto::Digest;
use crate::manifest::NodeId;
use crate::node::base::bounds::{NOTES_AT_ONCE, NOTES_PER_SECOND};
use crate::node::board::{Fresh, Note, Topic};
use crate::node::epoch::Epoch;
use crate::order::sort_by_key;
use crate::protocol::Doubt;
use crate::small_map::SmallMap;
use crate::wire::{Account, Alarm, Beacon, Envelope, FrameHead, Kind, Report, Status};

/// What a list of notes takes for each, besides its bytes.
const LENGTH_PREFIX: usize = 3;

pub(crate) struct Notes {
    neighbour: NodeId,
    is_parent: bool,
    /// Those that it has yet to confirm, each with the serial since which every status has carried it.
    unconfirmed: SmallMap<Topic, Option<u64>>,
    allowance: Bucket,
}

/// What came of the notes in one status.
#[derive(Default)]
pub(crate) struct Taken {
    pub has_forgery: bool,
    /// A beacon that this node sealed: in this life, or in an earlier one.
    pub own_beacon: Option<Beacon>,
}

impl Notes {
    pub fn new(neighbour: NodeId, is_parent: bool) -> Self {
        Self {
            neighbour,
            is_parent,
            unconfirmed: SmallMap::default(),
            allowance: Bucket::new(NOTES_AT_ONCE, NOTES_PER_SECOND),
        }
    }

    pub fn is_empty(&self) -> bool {
        self.unconfirmed.is_empty()
    }

    /// Whether some have not gone out since they last changed.
    pub fn has_unsent(&self) -> bool {
        self.unconfirmed.values().any(Option::is_none)
    }

    fn is_for_neighbour(&self, epoch: &Epoch, topic: Topic, note: &Note) -> bool {
        // A child needs this node's account to see whether the two agree.
        self.is_parent || note.floods || topic == Topic::Account(epoch.me)
    }

    /// Forgets those that the statuses up to `echo` carried, and says whether there were any.
    pub fn confirm(&mut self, echo: u64) -> bool {
        let before = self.unconfirmed.len();
        self.unconfirmed.retain(|_, since| since.is_none_or(|since| since > echo));
        self.unconfirmed.len() < before
    }

    /// Queues the board's new notes. Returns whether any is urgent, or `None` if there are none.
    pub fn add_fresh(&mut self, epoch: &Epoch) -> Option<bool> {
        let (board, mut urgency) = (&epoch.board, None);
        for (topic, fresh) in board.fresh.iter() {
            if fresh.from != self.neighbour
                && board.notes.get(topic).is_some_and(|note| self.is_for_neighbour(epoch, *topic, note))
            {
                self.unconfirmed.insert(*topic, None);
                urgency = urgency.max(Some(fresh.is_urgent));
            }
        }
        urgency
    }

    /// Queues every note that still matters, for a neighbour that may have restarted.
    pub fn add_all(&mut self, epoch: &Epoch, now: u64) {
        let oldest = now.saturating_sub(epoch.bounds.give_up);
        for (topic, note) in epoch.board.notes.iter() {
            // However old, a beacon tells a source whose clock went back where its numbers had got to.
            if self.is_for_neighbour(epoch, *topic, note) && (note.at >= oldest || matches!(topic, Topic::Beacon(_))) {
                self.unconfirmed.insert(*topic, None);
            }
        }
    }

    /// Adds as many as fit, by rank and then the longest waiting first, so that one sink cannot crowd the others out.
    ///
    /// A reliable link needs each only once. Returns the authors whose certificates the neighbour may lack.
    pub fn fill(&mut self, epoch: &Epoch, status: &mut Status, mut room: usize, is_reliable: bool) -> Vec<NodeId> {
        let notes = &epoch.board.notes;
        self.unconfirmed.retain(|topic, _| notes.contains_key(topic));
        let mut waiting = Vec::from_iter(
            self.unconfirmed.iter().filter(|(_, since)| !is_reliable || since.is_none()).map(|(topic, _)| *topic),
        );
        sort_by_key(&mut waiting, |topic| (topic.rank(), notes[topic].at));
        let mut certified = Vec::new();
        for topic in waiting {
            let note = &notes[&topic];
            let Some(left) = room.checked_sub(note.bytes.len() + LENGTH_PREFIX) else {
                self.unconfirmed.insert(topic, None);
                continue;
            };
            room = left;
            status.notes.push(note.bytes.clone());
            if is_reliable && !note.is_final {
                self.unconfirmed.remove(&topic);
            } else {
                self.unconfirmed.or_default(topic).get_or_insert(status.serial);
                status.poll = true;
            }
            if let Topic::Report(author) | Topic::Account(author) = topic
                && epoch.verifier.directory().certificates().contains_key(&author)
            {
                certified.push(author);
            }
        }
        certified
    }

    /// Posts those in a neighbour's status that are new and genuine.
    pub fn receive(&mut self, epoch: &mut Epoch, notes: Vec<Vec<u8>>, now: u64) -> Taken {
        // One per topic, so that a status cannot make this node check a long history.
        let (mut taken, mut topics) = (Taken::default(), Vec::new());
        for bytes in notes {
            let Ok(envelope) = epoch.verifier.envelope(&bytes) else { break };
            let sizes = &epoch.sizes;
            let most = match envelope.kind {
                Kind::Account => Account::most_bytes(sizes),
                Kind::Alarm => sizes.alarm,
                Kind::Frame => sizes.stub,
                _ => sizes.note,
            };
            let Some((topic, news)) = read(epoch, &envelope).filter(|_| bytes.len() <= most) else {
                continue;
            };
            if topics.contains(&topic) || !self.allowance.take(now) {
                continue;
            }
            match epoch.verifier.authenticate(&envelope) {
                Ok(()) => topics.push(topic),
                Err(Doubt::LocalFailure | Doubt::UnknownNode(_)) => continue,
                Err(_) => {
                    taken.has_forgery = true;
                    break;
                }
            }
            let (author, from) = (envelope.from, self.neighbour);
            match news {
                News::Beacon(beacon) if author == epoch.me => taken.own_beacon = Some(beacon),
                News::Beacon(beacon) => epoch.board.post_beacon(topic, beacon, bytes, from, now),
                News::Account(account) => epoch.board.post_account(author, account, bytes, from, now),
                News::Alarm(alarm) => epoch.board.post_alarm(author, alarm, bytes, from, now),
                News::Stub(statement) => epoch.board.post_stub(statement, bytes, from, now),
                News::Report(report) => {
                    let fresh = Fresh { from, is_urgent: is_urgent(epoch, author, &report) };
                    epoch.board.post_report(author, report, bytes, fresh, now);
                }
            }
        }
        taken
    }
}

enum News {
    Beacon(Beacon),
    Report(Report),
    Account(Account),
    Alarm(Alarm),
    Stub(Digest),
}

/// Reads a note, if its author may write such a one and it is later than the board's.
fn read(epoch: &Epoch, envelope: &Envelope) -> Option<(Topic, News)> {
    let (author, board) = (envelope.from, &epoch.board);
    let member = epoch.verifier.directory().member(author)?;
    let report = match envelope.kind {
        Kind::Beacon if member.source => {
            let beacon = Beacon::parse(envelope).ok()?;
            return Some((board.topic_of(author, &beacon)?, News::Beacon(beacon)));
        }
        Kind::Account => {
            let account = Account::parse(envelope).ok().filter(|account| board.is_news(author, account))?;
            return Some((Topic::Account(author), News::Account(account)));
        }
        Kind::Alarm if member.sink => {
            let alarm = Alarm::parse(envelope).ok().filter(|alarm| board.is_new_alarm(author, alarm))?;
            return Some((Topic::Alarm(author), News::Alarm(alarm)));
        }
        // The sender's own seal vouches for a stub, so it does not matter who shows it.
        Kind::Frame if FrameHead::split(envelope).is_ok_and(|parts| parts.payload.is_empty()) => {
            let statement = envelope.statement(&epoch.manifest).ok().filter(|it| board.wants_stub(it))?;
            return Some((Topic::Stub(statement), News::Stub(statement)));
        }
        Kind::Report => {
            let report = Report::parse(envelope).ok()?;
            board.report(author).is_none_or(|held| held.age() < report.age()).then_some(report)?
        }
        _ => return None,
    };
    Some((Topic::Report(author), News::Report(report)))
}

/// Whether a source's window waits for it. Only real generations count, so a sink cannot keep its ancestors signing.
pub(crate) fn is_urgent(epoch: &Epoch, author: NodeId, report: &Report) -> bool {
    let advance = |report: &Report| report.ack.as_ref().map(|ack| (ack.mark.transmission, ack.next));
    let (Some(reached), Some(newest)) = (advance(report), epoch.newest_generation) else { return false };
    let is_real = reached.0 == newest.0 && reached.1 <= newest.1.saturating_add(1);
    is_real && epoch.board.report(author).and_then(advance) < Some(reached)
}
