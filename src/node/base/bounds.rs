//! Every deadline and bound of a node, with its reason. Times are in milliseconds.

use crate::manifest::Manifest;

/// Events that a neighbour can cause again and again are dropped past this many unread ones.
pub(crate) const UNREAD_EVENTS: usize = 1024;
/// A neighbour's time out doubles with each lapse, this many times at most.
const DOUBLINGS: u32 = 6;
/// Open challenges on a parent that does not answer. They do not hold its window.
pub(crate) const CHALLENGES_WHILE_STONEWALLED: usize = 2;
/// Signature checks that a neighbour may waste at once.
pub(crate) const ALLOWANCE: u64 = 512;
/// What a frame that gets through adds to that, for the statuses and challenges that go with it.
pub(crate) const ALLOWANCE_PER_FRAME: u64 = 4;
/// Repairs that each new frame pays for. A link that needs more is worse than useless.
pub(crate) const REPAIRS_PER_FRAME: u64 = 2;
/// Beacons and reports that one neighbour may have checked at once, and per second: ten a second from 200 sinks.
pub(crate) const NOTES_AT_ONCE: u64 = 4096;
pub(crate) const NOTES_PER_SECOND: u64 = 2000;
/// Stubs that a node passes on at once, and per second. A faulty source must not fill the links by asking for them.
pub(crate) const STUBS_AT_ONCE: u64 = 256;
pub(crate) const STUBS_PER_SECOND: u64 = 16;

/// A link's backlog covers this much time at its rate: two bursts, so that it stays busy while the next one fills.
pub(crate) const BACKLOG_MS: u64 = 2 * FILL_MS;
/// And never fewer bytes than this, since a new link's rate is not known.
pub(crate) const LEAST_BACKLOG: u64 = 8 << 10;
/// The longest that a burst fills. At 10 Mbit/s this keeps the fixed cost of bursts to a twenty-fifth of a core.
const FILL_MS: u64 = 200;
/// A burst with this much data per lane waits for no more. A node sends nothing while it checks one, and its links idle.
const FULL_BURST_BYTES: usize = 2 << 20;
/// A gap this long between datagrams means that no more frames are close behind.
pub(crate) const FILL_GAP_MS: u64 = 10;
/// The most of a neighbour's round trip that earns it time, since it can make that as long as it likes.
pub(crate) const LONGEST_ROUND_TRIP: u64 = 1000;
/// Round trips that a working link may spend on one packet: it is lost, and so is its repair.
pub(crate) const REPAIRS_IN_A_ROW: u64 = 2;
/// Links that a node remembers having named in one transmission.
pub(crate) const NAMED_LINKS: usize = 4096;
/// The most generations that one sink may be ahead of another before the slower is held to account.
const SINK_LEAD: u64 = 4;
/// How often a source goes back for one sink, so that a sink which keeps starting over cannot keep it for ever.
pub(crate) const REWINDS_PER_SINK: u32 = 16;
/// While some link fails, news of this many rounds goes out without waiting for a timer: 2 MiB at the usual block size.
pub(crate) const ROUNDS_OF_NEWS: usize = 64;

/// What a node's memory budget has room for.
#[derive(Clone, Copy)]
pub(crate) struct Room {
    /// Rounds per lane.
    pub rounds: usize,
    pub generations: u64,
}

#[derive(Clone, Copy, Debug)]
pub(crate) struct Bounds {
    /// Rounds held per lane.
    pub window: usize,
    /// Generations that this node holds at once.
    pub generations: u64,
    /// The flows that share the node's links. Each may slow a link by its own share.
    pub sharers: u64,
    /// Rounds that those generations take at the least.
    open_rounds: usize,
    traced_rounds: usize,
    burst: usize,
    block: usize,
    generation_bytes: usize,
    pub retry: u64,
    pub wait: u64,
    pub stall: u64,
    pub answer: u64,
    pub give_up: u64,
}

impl Bounds {
    pub fn new(manifest: &Manifest, Room { rounds: window, generations }: Room) -> Self {
        let params = manifest.params();
        Self {
            window,
            generations,
            sharers: 1,
            open_rounds: generations as usize * manifest.width().div_ceil(params.min_cut.max(1) as usize),
            traced_rounds: 2 * params.window as usize * manifest.width(),
            burst: params.burst as usize,
            block: params.block_size as usize,
            generation_bytes: params.generation_bytes(),
            retry: params.retry_ms.into(),
            wait: params.wait_ms.into(),
            stall: params.stall_ms.into(),
            answer: params.answer_ms.into(),
            give_up: params.give_up_ms.into(),
        }
    }

    // Statuses.

    /// The longest gap between two statuses. Two fit in a stall, so one may be lost.
    pub fn heartbeat(&self) -> u64 {
        self.stall / 2
    }

    /// The least gap between two statuses with news, so that a run of changes shares one.
    pub fn news_gap(&self) -> u64 {
        self.retry / 4
    }

    /// How long the confirmation of a frame waits for company. It must come before the parent asks.
    pub fn confirm_delay(&self) -> u64 {
        self.retry / 2
    }

    /// The same on a link that repairs its own losses, where nothing but memory waits for it.
    pub fn lazy_confirm_delay(&self) -> u64 {
        2 * self.retry
    }

    /// The gap after this many unanswered polls. It doubles every second time, more so for a silent neighbour.
    pub fn poll_gap(&self, polls: u32, is_silent: bool) -> u64 {
        let longest = if is_silent { self.heartbeat() } else { self.stall / 8 };
        (self.retry << (polls / 2).min(16)).min(longest).max(self.retry)
    }

    /// The least gap between two statuses that only say how far a parent has got.
    pub fn floor_gap(&self) -> u64 {
        self.stall / 16
    }

    /// Credit for this many rounds is worth a status of its own.
    pub fn credit_step(&self) -> usize {
        self.window.div_ceil(4)
    }

    /// Signature checks a second that a neighbour may waste: eight per retry.
    pub fn allowance_per_second(&self) -> u64 {
        (8000 / self.retry).clamp(100, 1000)
    }

    /// Repairs at once, enough for each frame in flight to be lost four times; and per second, one per retry.
    pub fn repairs(&self) -> (u64, u64) {
        (4 * self.window as u64 + 64, (1000 / self.retry).max(1))
    }

    /// A link that repairs its own losses sends something again only if this long an idle time did not bring it.
    pub fn last_resort(&self) -> u64 {
        2 * self.stall
    }

    // Waiting for neighbours.

    /// Lateness that costs a neighbour nothing, since loss and bursts cause as much.
    pub fn grace(&self) -> u64 {
        self.stall / 8
    }

    /// How long a parent may hold the node up after that. With the grace it makes half a stall.
    pub fn patience(&self) -> u64 {
        self.stall / 2 - self.grace()
    }

    /// The most that repairs on the way add to that. A parent can always claim it, and so cost this much more, once.
    pub fn most_slack(&self) -> u64 {
        self.stall
    }

    /// Added per hop from the source, so that a node outwaits a parent that is itself waiting.
    pub fn per_hop(&self) -> u64 {
        self.stall / 32 + self.fill()
    }

    /// The time out after this many earlier lapses.
    pub fn time_out(&self, lapses: u32) -> u64 {
        (self.stall / 2) << lapses.min(DOUBLINGS)
    }

    /// Lapses are forgotten after twice the longest time out.
    pub fn forgiveness(&self) -> u64 {
        2 * self.time_out(DOUBLINGS)
    }

    /// A lead of this many rounds means that the windows, not its link, limit the fastest parent.
    pub fn lead(&self) -> usize {
        (self.window.min(self.open_rounds) / 2).clamp(1, ROUNDS_OF_NEWS)
    }

    /// The same as `lead` among sinks, in generations.
    pub fn sink_lead(&self) -> u64 {
        (self.generations / 2).clamp(1, SINK_LEAD)
    }

    /// How long rounds are kept for a parent that a hard policy needs, after the last sign of its work.
    pub fn hope(&self) -> u64 {
        2 * self.stall
    }

    /// Silence, or a lack of frames, that makes a parent suspect: eight heartbeats.
    pub fn suspicion(&self) -> u64 {
        4 * self.stall
    }

    /// Frames that may wait for one lane of a child, counting the gaps between rounds.
    pub fn queued(&self) -> usize {
        2 * self.window
    }

    /// Rounds that a parent can still answer for, or name descriptors of: those queued, and a window that has arrived.
    pub fn remembered(&self) -> usize {
        3 * self.window
    }

    /// How long a commitment is kept: twice what the child waits, since its challenge may be slow to come.
    pub fn commitment_life(&self) -> u64 {
        2 * self.answer
    }

    /// The gap before a challenge of this age is repeated.
    pub fn challenge_gap(&self, age: u64) -> u64 {
        2 * self.retry + age / 8
    }

    /// How long a child counts as declining after it has said that it needs none of some frames.
    pub fn decline_memory(&self) -> u64 {
        2 * self.stall
    }

    // Bursts.

    /// How long a burst may fill in a transmission of this age, on paths through this many relays. Together they then
    /// add an eighth to its time at most. A node cannot know the data's length, but it is at least what has passed.
    pub fn fill_at(&self, age: u64, relays: u64) -> u64 {
        self.fill().min(age / (8 * relays.max(1)))
    }

    /// The longest that a burst of bulk data may fill.
    pub fn fill(&self) -> u64 {
        FILL_MS.min(self.stall / 10)
    }

    /// Rounds that fill a burst. Several bursts must fit in each window, or filling would stop the flow.
    ///
    /// A link that stands by keeps each round until the sinks have it. With one, the window must hold a burst for
    /// each of the `spanned_hops` to them, and as much again for their reports.
    pub fn full_burst(&self, spanned_hops: usize) -> usize {
        (self.window.min(self.open_rounds) / (2 * spanned_hops.max(2)))
            .min(FULL_BURST_BYTES / self.block)
            .clamp(1, self.burst)
    }

    // Sources and sinks.

    /// Generations that a source makes before its links have taken them: enough for a burst, which shares a seal.
    pub fn generations_ahead(&self) -> usize {
        let for_a_burst = (self.burst * self.generations as usize).div_ceil(self.open_rounds);
        for_a_burst.min(FULL_BURST_BYTES.div_ceil(self.generation_bytes)) + 1
    }

    /// The gap between beacons, and so between a sink's signs of life.
    pub fn beacon_gap(&self) -> u64 {
        self.stall / 4
    }

    /// Silence after which a sink holds nobody up: six beacons.
    pub fn sink_silence(&self) -> u64 {
        self.stall + self.stall / 2
    }

    /// How long an acknowledgement that nobody waits for gathers more to say.
    pub fn ack_delay(&self) -> u64 {
        self.grace()
    }

    /// Progress by this many generations is acknowledged at once.
    pub fn ack_step(&self) -> u64 {
        self.generations.div_ceil(4)
    }

    /// A generation that has had four times the rounds that it could need gets more at this gap only.
    pub fn walk(&self, width: usize) -> (usize, u64) {
        (4 * width, 8 * self.retry)
    }

    /// An absent parent that is no further behind the others than this has caught up.
    pub fn lateness(&self) -> u64 {
        self.stall / 4
    }

    // Traces.

    /// How far back a source traces: twice the rounds that its window takes if each brings only one block.
    pub fn traced_rounds(&self) -> usize {
        self.traced_rounds
    }

    /// Rounds whose stubs a node keeps at most. The rest is for the time that a query takes to reach it.
    pub fn kept_rounds(&self) -> usize {
        self.traced_rounds + self.traced_rounds / 2
    }

    /// The least gap after a sink's alarm, if it has raised this many. Alarms must not keep the source computing.
    pub fn alarm_gap(&self, earlier: u32) -> u64 {
        if earlier == 0 { 0 } else { self.grace() << (earlier - 1).min(4) }
    }

    // Blame.

    /// The one clock of blame: how long a neighbour may send nothing at all, or an account may be missing.
    /// Four heartbeats fit in it, and a packet that is lost several times in a row.
    pub fn timeout(&self, round_trip: u64) -> u64 {
        2 * self.stall + 4 * round_trip
    }

    /// The same for a neighbour that was never heard. Nobody knows its round trip, and it may only be starting.
    pub fn first_timeout(&self, is_live: bool) -> u64 {
        let timeout = self.timeout(LONGEST_ROUND_TRIP.min(self.stall / 2));
        if is_live { timeout.max(self.give_up / 2) } else { timeout }
    }

    /// The gap between two accounts that differ only in their figures. It grows, so a lasting fault costs few seals.
    pub fn account_gap(&self, span: u64) -> u64 {
        (span / 4).clamp(self.stall, 8 * self.stall)
    }
}
