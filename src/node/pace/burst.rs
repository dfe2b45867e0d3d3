//! When to check the frames that have come.

use crate::node::base::bounds::FILL_GAP_MS;
use crate::node::base::timers::{Timer, Timers};
use crate::node::epoch::Epoch;
use crate::node::hop::parent::Parents;

/// Whether to check the frames that wait. Each burst has a fixed cost, so one of bulk data fills for a while.
pub(crate) fn is_due(epoch: &Epoch, timers: &mut Timers, parents: &Parents, is_leaf: bool) -> bool {
    let (bounds, layout) = (epoch.bounds, epoch.layout());
    let age = timers.now - epoch.board.began_at;
    // A leaf checks the last frames at once and passes nothing on, so its filling adds no time.
    let fill = if is_leaf { bounds.fill() } else { bounds.fill_at(age, layout.deepest().saturating_sub(1)) };
    let full_burst = bounds.full_burst(if layout.has_standby() { layout.deepest() as usize } else { 1 });
    let (mut oldest, mut latest, mut is_filling) = (u64::MAX, 0, true);
    for parent in parents.values() {
        let ready = || parent.waiting.values().filter(|waiting| waiting.is_ready(epoch.knowledge));
        let Some(newest) = ready().next_back() else { continue };
        let head = newest.frame.head();
        let is_bulk = head.descriptors.iter().filter_map(|digest| epoch.verifier.descriptor(digest)).any(|known| {
            known.length as usize == epoch.manifest.params().generation_bytes()
                && !(known.last && known.end() <= head.round.plus(1))
        });
        is_filling &= is_bulk && ready().count() < full_burst * parent.lanes();
        oldest = ready().map(|waiting| waiting.since).fold(oldest, u64::min);
        let readings = &parent.link.path.readings;
        latest = latest.max(newest.since).max(readings.touched_at).max(readings.group_busy_at);
    }
    if oldest == u64::MAX {
        return false;
    }
    let due_at = if is_filling { (oldest + fill).min(latest + FILL_GAP_MS) } else { 0 };
    timers.wake_at(Timer::Burst, due_at);
    due_at <= timers.now
}
