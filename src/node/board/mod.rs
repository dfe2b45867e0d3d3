//! Notes: the beacons, reports, accounts, alarms and stubs that nodes pass on for others.
//! A node keeps only the latest of each author and kind.

use super::base::bounds::{STUBS_AT_ONCE, STUBS_PER_SECOND};
use crate::bucket::Bucket;
use crate::crypto::Digest;
use crate::manifest::NodeId;
use crate::small_map::SmallMap;
use crate::wire::{Account, Alarm, Beacon, Report, Round};

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) enum Topic {
    Beacon(NodeId),
    /// A beacon with the same transmission number and another nonce. Its source must learn of it.
    Rival(NodeId),
    /// The stub with this statement, which the source's latest beacon asks for.
    Stub(Digest),
    Alarm(NodeId),
    Report(NodeId),
    Account(NodeId),
}

impl Topic {
    /// Notes of a lower rank go first. A stub counts only behind the beacon that asks for it, and so does an alarm.
    pub fn rank(self) -> u8 {
        match self {
            Self::Beacon(_) | Self::Rival(_) => 0,
            Self::Stub(_) => 1,
            Self::Alarm(_) => 2,
            Self::Report(_) => 3,
            Self::Account(_) => 4,
        }
    }
}

/// A note as it is passed on.
pub(crate) struct Note {
    pub bytes: Vec<u8>,
    pub at: u64,
    /// Whether children need it too.
    pub floods: bool,
    /// Whether its author may stop once a neighbour has it.
    pub is_final: bool,
}

/// How a new note is passed on.
#[derive(Clone, Copy)]
pub(crate) struct Fresh {
    /// The neighbour that it came from, and so has it.
    pub from: NodeId,
    pub is_urgent: bool,
}

pub(crate) struct Posted {
    pub beacon: Beacon,
    pub at: u64,
    /// Whether it followed another of its transmission. A lone one may be left over from a source that is gone.
    pub is_current: bool,
}

#[derive(Default)]
pub(crate) struct Board {
    pub notes: SmallMap<Topic, Note>,
    /// The topics with a new note since the last step.
    pub fresh: SmallMap<Topic, Fresh>,
    beacons: SmallMap<NodeId, Posted>,
    /// The transmission of each source's rival.
    rivals: SmallMap<NodeId, u64>,
    reports: SmallMap<NodeId, Report>,
    /// Those of the latest transmission.
    accounts: SmallMap<NodeId, Account>,
    /// Those of the latest transmission.
    alarms: SmallMap<NodeId, Alarm>,
    stub_allowance: Option<Bucket>,
    /// When the first beacon of the latest transmission came.
    pub began_at: u64,
}

impl Board {
    pub fn beacon(&self, source: NodeId) -> Option<&Posted> {
        self.beacons.get(&source)
    }

    /// The first source's beacon. With several sources, that one leads.
    pub fn leader(&self) -> Option<&Posted> {
        self.beacon(NodeId::at(0))
    }

    /// The beacons of the latest transmission.
    pub fn beacons(&self) -> impl Iterator<Item = (NodeId, &Posted)> {
        let latest = self.transmission();
        let all = self.beacons.iter().map(|(source, posted)| (*source, posted));
        all.filter(move |(_, posted)| Some(posted.beacon.transmission) == latest)
    }

    /// The latest transmission that a beacon names.
    pub fn transmission(&self) -> Option<u64> {
        self.beacons.values().map(|posted| posted.beacon.transmission).max()
    }

    /// The sum of their ticks. It never falls within a transmission, so it dates what a node says.
    pub fn ticks(&self) -> u64 {
        self.beacons().fold(0, |sum, (_, posted)| sum.saturating_add(posted.beacon.tick))
    }

    /// The first round that some source has not sent.
    pub fn horizon(&self) -> Round {
        let next = |(_, posted): (_, &Posted)| Round {
            transmission: posted.beacon.transmission,
            index: posted.beacon.next_round,
        };
        self.beacons().map(next).min().unwrap_or_default()
    }

    /// No sink that the sources wait for wants a round below this.
    pub fn settled(&self) -> Round {
        let settled =
            |posted: &Posted| Round { transmission: posted.beacon.transmission, index: posted.beacon.settled };
        self.leader().map(settled).unwrap_or_default()
    }

    /// Whether a stream waits for more data, and all that it has had has arrived.
    pub fn awaits_data(&self) -> bool {
        let is_open = self.leader().is_some_and(|posted| !posted.beacon.ended);
        is_open && self.horizon().index > 0 && self.settled() >= self.horizon()
    }

    pub fn report(&self, author: NodeId) -> Option<&Report> {
        self.reports.get(&author)
    }

    /// The author's report, if it is about the latest transmission.
    pub fn current_report(&self, author: NodeId) -> Option<&Report> {
        self.report(author).filter(|report| Some(report.transmission) == self.transmission())
    }

    /// Whether any node says that something is wrong.
    pub fn has_absences(&self) -> bool {
        let latest = self.transmission();
        self.reports.values().any(|report| !report.absent.is_empty() && Some(report.transmission) == latest)
    }

    /// Whether this sink has all of the latest transmission that it knows.
    pub fn is_done(&self, sink: NodeId) -> bool {
        let is_latest = |report: &&Report| self.transmission().is_none_or(|latest| latest == report.transmission);
        self.report(sink).filter(is_latest).and_then(|report| report.ack.as_ref()).is_some_and(|ack| ack.done)
    }

    /// The topic under which a beacon would be news.
    pub fn topic_of(&self, source: NodeId, beacon: &Beacon) -> Option<Topic> {
        let Some(Posted { beacon: held, .. }) = self.beacon(source) else { return Some(Topic::Beacon(source)) };
        if beacon.transmission == held.transmission && beacon.nonce != held.nonce {
            return (self.rivals.get(&source) < Some(&beacon.transmission)).then_some(Topic::Rival(source));
        }
        ((beacon.transmission, beacon.tick) > (held.transmission, held.tick)).then_some(Topic::Beacon(source))
    }

    pub fn post_beacon(&mut self, topic: Topic, beacon: Beacon, bytes: Vec<u8>, from: NodeId, now: u64) {
        self.notes.insert(topic, Note { bytes, at: now, floods: true, is_final: beacon.over });
        self.fresh.insert(topic, Fresh { from, is_urgent: true });
        match topic {
            Topic::Beacon(source) => {
                let is_current =
                    self.beacon(source).is_some_and(|held| held.beacon.transmission == beacon.transmission);
                if Some(beacon.transmission) > self.transmission() {
                    self.began_at = now;
                    self.accounts.retain(|_, account| account.transmission >= beacon.transmission);
                    self.alarms.clear();
                    self.notes.retain(|topic, _| !matches!(topic, Topic::Alarm(_)));
                }
                let is_asked_for = |statement: &Digest| beacon.queries.iter().any(|query| query.frame == *statement);
                self.notes.retain(|topic, _| !matches!(topic, Topic::Stub(statement) if !is_asked_for(statement)));
                self.beacons.insert(source, Posted { beacon, at: now, is_current });
            }
            Topic::Rival(source) => _ = self.rivals.insert(source, beacon.transmission),
            _ => {}
        }
    }

    pub fn alarm(&self, sink: NodeId) -> Option<&Alarm> {
        self.alarms.get(&sink)
    }

    pub fn alarms(&self) -> impl Iterator<Item = (NodeId, &Alarm)> {
        self.alarms.iter().map(|(sink, alarm)| (*sink, alarm))
    }

    /// Whether an alarm is its sink's first in an era that has begun. So a sink has one open, and cannot flood.
    pub fn is_new_alarm(&self, sink: NodeId, alarm: &Alarm) -> bool {
        let has_begun = |it: &Posted| it.beacon.transmission == alarm.transmission && it.beacon.era >= alarm.era;
        self.leader().is_some_and(has_begun) && self.alarm(sink).is_none_or(|held| held.era < alarm.era)
    }

    /// It floods, since the polluter may lie on the shortest way to the source.
    pub fn post_alarm(&mut self, sink: NodeId, alarm: Alarm, bytes: Vec<u8>, from: NodeId, now: u64) {
        self.notes.insert(Topic::Alarm(sink), Note { bytes, at: now, floods: true, is_final: false });
        self.fresh.insert(Topic::Alarm(sink), Fresh { from, is_urgent: true });
        self.alarms.insert(sink, alarm);
    }

    pub fn stub(&self, statement: &Digest) -> Option<&[u8]> {
        self.notes.get(&Topic::Stub(*statement)).map(|note| &note.bytes[..])
    }

    /// Whether the source asks for this stub, and it has not come yet.
    pub fn wants_stub(&self, statement: &Digest) -> bool {
        let asks = |it: &Posted| it.beacon.queries.iter().any(|query| query.frame == *statement);
        self.leader().is_some_and(asks) && self.stub(statement).is_none()
    }

    pub fn post_stub(&mut self, statement: Digest, bytes: Vec<u8>, from: NodeId, now: u64) {
        let new = || Bucket::new(STUBS_AT_ONCE, STUBS_PER_SECOND);
        if self.wants_stub(&statement) && self.stub_allowance.get_or_insert_with(new).take(now) {
            self.notes.insert(Topic::Stub(statement), Note { bytes, at: now, floods: true, is_final: false });
            self.fresh.insert(Topic::Stub(statement), Fresh { from, is_urgent: true });
        }
    }

    pub fn post_report(&mut self, author: NodeId, report: Report, bytes: Vec<u8>, mut fresh: Fresh, now: u64) {
        let topic = Topic::Report(author);
        // Once a node has reported absences, everybody must hear that they have ended.
        let had_some = self.report(author).is_some_and(|held| held.transmission == report.transmission)
            && self.notes.get(&topic).is_some_and(|note| note.floods);
        let floods = had_some || !report.absent.is_empty();
        let is_final = report.ack.as_ref().is_some_and(|ack| ack.done);
        fresh.is_urgent |= self.fresh.get(&topic).is_some_and(|earlier| earlier.is_urgent);
        self.notes.insert(topic, Note { bytes, at: now, floods, is_final });
        self.fresh.insert(topic, fresh);
        self.reports.insert(author, report);
    }

    /// The accounts of the latest transmission, by author.
    pub fn accounts(&self) -> &SmallMap<NodeId, Account> {
        &self.accounts
    }

    /// Whether an account is of the latest transmission, and later than its author's last.
    pub fn is_news(&self, author: NodeId, account: &Account) -> bool {
        Some(account.transmission) == self.transmission()
            && self.accounts.get(&author).is_none_or(|held| held.age() < account.age())
    }

    pub fn post_account(&mut self, author: NodeId, account: Account, bytes: Vec<u8>, from: NodeId, now: u64) {
        // One that tells of trouble must get round the failing link, and so must the one that takes it back.
        let floods = account.tells_of_trouble() || self.accounts.get(&author).is_some_and(Account::tells_of_trouble);
        self.notes.insert(Topic::Account(author), Note { bytes, at: now, floods, is_final: account.is_last });
        self.fresh.insert(Topic::Account(author), Fresh { from, is_urgent: false });
        self.accounts.insert(author, account);
    }

    /// Forgets an author whose certificate has been dropped.
    pub fn forget(&mut self, author: NodeId) {
        for topic in [Topic::Report(author), Topic::Account(author)] {
            self.notes.remove(&topic);
            self.fresh.remove(&topic);
        }
        self.accounts.remove(&author);
        self.reports.remove(&author);
    }
}
