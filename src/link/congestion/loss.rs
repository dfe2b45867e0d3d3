//! Tells the loss that a link has anyway from the loss that the window causes.

use super::{PACE, Window};

/// Packets over which a loss rate is judged.
pub(super) const TALLY_PACKETS: f64 = 96.0;
/// Loss above the usual, beyond three standard deviations, that is worth a smaller window.
const EXCESS_LOSS: f64 = 0.02;
/// A usual loss above this is tested again after this many tallies, in case the window has come to cause it.
pub(super) const DOUBTFUL_LOSS: f64 = 0.04;
const TALLIES_BETWEEN_TRIALS: u32 = 40;
/// Lost packets that may wait for their repair. The stack closes a connection whose stream has over 1,024 gaps,
/// and a gap lasts for two or three windows.
const MOST_GAPS: f64 = 250.0;
/// The packets over which the recent loss is a mean. One burst from a full queue leaves one gap, and must not count much.
const RECENT_PACKETS: f64 = 2048.0;

#[derive(Clone, Debug, Default)]
pub(super) struct Loss {
    /// The share that the link loses whatever the window.
    pub usual: f64,
    pub acked: f64,
    pub lost: f64,
    pub trial: Option<Trial>,
    tallies_since_trial: u32,
    /// The window that last overran a buffer too short to show as delay.
    pub ceiling: f64,
    /// The share that was lately lost, for whatever reason.
    recent: f64,
}

impl Loss {
    pub fn note(&mut self, is_lost: bool) {
        self.recent += (f64::from(u8::from(is_lost)) - self.recent) / RECENT_PACKETS;
    }

    /// Unlike `usual`, this counts a loss that is too slight for a trial.
    pub fn lately(&self) -> f64 {
        self.recent.max(self.usual)
    }

    /// The largest window whose losses the neighbour can keep track of.
    pub fn most_packets(&self) -> f64 {
        MOST_GAPS / self.lately().max(f64::EPSILON)
    }
}

/// A cut that tests whether the window causes the loss.
#[derive(Clone, Copy, Debug)]
pub(super) struct Trial {
    /// The loss that is in question, and what it would be without congestion.
    loss: f64,
    base: f64,
    window: f64,
    was_starting: bool,
}

impl Window {
    /// Finds congestion that builds no queue, as behind a policer, and learns the link's own loss.
    ///
    /// `delivered` is what has lately arrived per round trip, in bytes.
    pub(super) fn judge_loss(&mut self, delivered: f64) {
        let Loss { usual, acked, lost, trial, .. } = self.loss;
        let (packets, loss) = (acked + lost, lost / (acked + lost));
        let deviation = (usual.max(1.0 / packets) * (1.0 - usual) / packets).sqrt();
        self.loss.acked = 0.0;
        self.loss.lost = 0.0;
        self.loss.trial = None;
        self.loss.tallies_since_trial += 1;
        let is_doubtful = usual > DOUBTFUL_LOSS && self.loss.tallies_since_trial > TALLIES_BETWEEN_TRIALS;
        match trial {
            Some(trial) if loss >= trial.base + (trial.loss - trial.base) / 3.0 => {
                self.loss.usual = if trial.base < usual { usual } else { loss.min(trial.loss).max(usual) };
                self.loss.ceiling = 0.0;
                self.bytes = self.bytes.max(trial.window);
                self.is_starting = trial.was_starting;
            }
            Some(_) => self.loss.usual = usual.min(loss),
            None if loss > usual + 3.0 * deviation + EXCESS_LOSS => self.begin_trial(loss, usual, delivered),
            None if is_doubtful => self.begin_trial(usual, 0.0, delivered),
            // Downwards only, or slow growth into a short buffer would teach it that loss is usual.
            None => self.loss.usual -= (usual - loss - deviation).max(0.0) / 4.0,
        }
    }

    /// Cuts the window to where even its pace is below what the link has shown that it can deliver.
    fn begin_trial(&mut self, loss: f64, base: f64, delivered: f64) {
        self.loss.trial = Some(Trial { loss, base, window: self.bytes, was_starting: self.is_starting });
        self.loss.tallies_since_trial = 0;
        self.loss.ceiling = (delivered / (1.0 - base)).min(self.bytes);
        self.cut(self.loss.ceiling / PACE / self.bytes);
    }
}
