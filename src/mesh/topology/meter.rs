//! Measures what a link carries towards one neighbour.
//!
//! Only a link that is kept full shows its rate. Where no flow fills it, the router does so with padding for a moment:
//! when the link first comes up, and now and then while large flows run and it seems slower than it might be.

/// A sample has this many bytes and this long a time, or two round trips. On a thin link it ends sooner.
const SAMPLE_BYTES: u32 = 48 << 10;
const SAMPLE_MS: u64 = 60;
const LONGEST_SAMPLE_MS: u64 = 600;
/// Faster links all count as this fast, in kbit/s. The processor sets their rate, and a probe would cost megabytes.
const FAST: u32 = 64_000;
/// A probe ends when this many samples in a row lie within this factor of each other, and of all before them.
const LEVEL_SAMPLES: usize = 3;
const LEVEL: f64 = 1.12;
/// Or else after this many samples, or this long.
const MOST_SAMPLES: usize = 24;
const LONGEST_PROBE_MS: u64 = 8000;
/// The rate changes when the link has carried more, or has been full and carried under this share, for this many samples
/// in a row and this long. Confirmations that were held up come in a rush, so single samples say little.
const FALLEN: f64 = 0.6;
const TREND_SAMPLES: u32 = 4;
const TREND_MS: u64 = 1200;
/// On a lossy link, congestion control by itself halves the rate for a second or two. So a fall that leaves more than
/// this share must last this long.
const COLLAPSED: f64 = 0.25;
const DIP_MS: u64 = 4000;
/// A thin link takes seconds to probe. After this long, plans go by what it has shown so far.
const FIRST_GUESS_MS: u64 = 1100;
/// A rate that differs by this factor is worth telling the mesh.
const NEWS: f64 = 1.25;
/// The gap between two probes of a link that has been faster. For other links it doubles.
const PROBE_GAP_MS: u64 = 4000;
const MOST_DOUBLINGS: u32 = 10;

#[derive(Clone, Copy)]
struct Sample {
    began_at: u64,
    confirmed: u32,
    /// Whether data has been waiting all the while.
    is_full: bool,
}

struct Probe {
    began_at: u64,
    samples: Vec<u32>,
}

impl Probe {
    /// The rate, once it is known. One sample above the others is left out, since confirmations may come in a rush.
    fn outcome(&self, now: u64) -> Option<u32> {
        let (latest, mut sorted) = (self.samples.last_chunk::<LEVEL_SAMPLES>(), self.samples.clone());
        crate::order::sort_by_key(&mut sorted, |kbit| core::cmp::Reverse(*kbit));
        let rate = *sorted.get(1).or(sorted.first())?;
        let is_level = sorted.len() > LEVEL_SAMPLES
            && latest.is_some_and(|latest| latest.iter().all(|kbit| is_within(LEVEL, *kbit, rate)));
        (is_level || rate == FAST || sorted.len() == MOST_SAMPLES || now >= self.began_at + LONGEST_PROBE_MS)
            .then_some(rate)
    }
}

fn is_within(factor: f64, one: u32, other: u32) -> bool {
    f64::from(one.max(other)) < factor * f64::from(one.min(other))
}

/// Samples in a row that all lie above the rate, or are all full and well below it.
struct Trend {
    is_rise: bool,
    began_at: u64,
    samples: u32,
    /// The one that is nearest to the rate.
    nearest: u32,
}

/// Rates are in kbit/s.
#[derive(Default)]
pub(crate) struct RateMeter {
    sample: Option<Sample>,
    probe: Option<Probe>,
    trend: Option<Trend>,
    rate: Option<u32>,
    highest: u32,
    told: Option<u32>,
    /// When the link was last full.
    full_at: u64,
    probes: u32,
}

impl RateMeter {
    /// The rate to tell the mesh.
    pub fn told(&self) -> Option<u32> {
        self.told
    }

    /// Whether the link is to be kept full with padding.
    pub fn is_probing(&self) -> bool {
        self.probe.is_some()
    }

    /// Begins a probe if one is due. `top` is the highest rate of any link, while large flows are running.
    pub fn consider_probe(&mut self, top: Option<u32>, now: u64) {
        let is_below = |other: u32| self.rate.is_some_and(|rate| f64::from(rate) * NEWS < f64::from(other));
        let doublings = if is_below(self.highest) { 0 } else { self.probes.min(MOST_DOUBLINGS) };
        let is_doubted =
            top.is_some_and(|top| is_below(top.max(self.highest))) && now >= self.full_at + (PROBE_GAP_MS << doublings);
        if self.probe.is_none() && (self.rate.is_none() || is_doubted) {
            self.probe = Some(Probe { began_at: now, samples: Vec::new() });
            self.probes += 1;
            self.sample = None;
        }
    }

    /// Forgets what was under way on a connection that has ended.
    pub fn interrupt(&mut self) {
        self.sample = None;
        self.probe = None;
        self.trend = None;
    }

    /// `confirmed` counts the bytes that the neighbour has confirmed, and wraps. `is_full` says that more are waiting.
    pub fn observe(&mut self, confirmed: u32, is_full: bool, round_trip: u64, now: u64) {
        let new = Sample { began_at: now, confirmed, is_full };
        let sample = self.sample.get_or_insert(new);
        sample.is_full &= is_full;
        let (bytes, span) = (confirmed.wrapping_sub(sample.confirmed), now - sample.began_at);
        let least_span = SAMPLE_MS.max(2 * round_trip);
        // A probe of a fast link ends as soon as it has shown that, or it would fill a gigabit link for a whole sample.
        let is_fast = self.probe.is_some() && u64::from(bytes) * 8 >= u64::from(FAST) * span.max(least_span);
        if !is_fast && (span < least_span || (bytes < SAMPLE_BYTES && span < LONGEST_SAMPLE_MS)) {
            return;
        }
        let Sample { began_at, is_full, .. } = core::mem::replace(sample, new);
        let kbit = (u64::from(bytes) * 8 / span.max(1)).min(FAST.into()) as u32;
        // A link that carries nothing at all is down, not slow.
        if kbit > 0 {
            self.take_sample(kbit, is_full, began_at, now);
        }
    }

    fn take_sample(&mut self, kbit: u32, is_full: bool, began_at: u64, now: u64) {
        if is_full || self.probe.is_some() {
            self.full_at = now;
        }
        if let Some(probe) = &mut self.probe {
            probe.samples.push(kbit);
            if let Some(rate) = probe.outcome(now) {
                self.probe = None;
                self.set_rate(rate.max(self.rate.unwrap_or(0)));
            } else if self.told.is_none() && now >= probe.began_at + FIRST_GUESS_MS {
                self.told = probe.samples.iter().max().copied();
            }
            return;
        }
        let Some(rate) = self.rate else { return };
        let is_rise = kbit > rate;
        let is_fall = is_full && f64::from(kbit) < FALLEN * f64::from(rate);
        if !is_rise && !is_fall {
            self.trend = None;
            return;
        }
        self.trend.take_if(|trend| trend.is_rise != is_rise);
        let trend = self.trend.get_or_insert(Trend { is_rise, began_at, samples: 0, nearest: kbit });
        trend.samples += 1;
        trend.nearest = if is_rise { trend.nearest.min(kbit) } else { trend.nearest.max(kbit) };
        let may_be_dip = is_fall && f64::from(trend.nearest) > COLLAPSED * f64::from(rate);
        let sure_at = trend.began_at + if may_be_dip { DIP_MS } else { TREND_MS };
        if let Some(trend) = self.trend.take_if(|trend| trend.samples >= TREND_SAMPLES && now >= sure_at) {
            self.set_rate(trend.nearest);
        }
    }

    fn set_rate(&mut self, rate: u32) {
        self.rate = Some(rate);
        self.highest = self.highest.max(rate);
        if self.told.is_none_or(|told| !is_within(NEWS, told, rate)) {
            self.told = Some(rate);
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// What a meter tells of a full link that carries each rate for so many milliseconds.
    fn told_after(stretches: &[(u32, u64)]) -> Option<u32> {
        let (mut meter, mut confirmed, mut now) = (RateMeter::default(), 0, 0);
        meter.consider_probe(None, 0);
        for (kbit, ms) in stretches {
            for _ in 0..*ms {
                meter.observe(confirmed, true, 20, now);
                confirmed += kbit / 8;
                now += 1;
            }
        }
        meter.told()
    }

    #[test]
    fn a_short_dip_is_no_fall_but_a_long_one_and_a_collapse_are() {
        assert_eq!(told_after(&[(4000, 2000), (1600, 2500)]), Some(4000));
        assert!(told_after(&[(4000, 2000), (1600, 5000)]) < Some(2400));
        assert!(told_after(&[(4000, 2000), (400, 3500)]) < Some(1000));
    }

    #[test]
    fn probe_of_a_gigabit_link_ends_within_a_megabyte() {
        const BYTES_PER_MS: u32 = 125_000;
        let mut meter = RateMeter::default();
        meter.consider_probe(None, 0);
        let mut now = 0;
        while meter.is_probing() {
            meter.observe(now * BYTES_PER_MS, true, 1, now.into());
            now += 1;
        }
        assert_eq!(meter.told(), Some(FAST));
        assert!(now * BYTES_PER_MS < 1_000_000, "the probe took {now} ms");
    }
}
