//! What a sink measures: the rank that a round brings, and the rounds that each generation took.

use crate::coding::Echelon;
use crate::field::{Element, Field};
use crate::node::base::event::Reception;
use crate::order::sort_by_key;
use crate::protocol::VerifiedFrame;
use crate::small_map::SmallMap;
use crate::wire::Round;

/// One round in this many has its rank measured.
const SAMPLE_GAP: usize = 16;
/// Frames per block that are kept to count a generation's rounds. Later ones would hardly change the count.
const FRAMES_PER_BLOCK: usize = 4;

struct Sample {
    round: Round,
    ranks: Echelon,
    /// Blocks in its generation. A round cannot show a rank above that.
    blocks: usize,
}

/// The coding vectors that came for one generation.
#[derive(Default)]
struct Tally {
    vectors: Vec<(Round, Vec<Element>)>,
    /// The rounds that brought something new, in order of arrival.
    useful: Vec<Round>,
    is_complete: bool,
}

impl Tally {
    /// The rounds that it would have taken had every frame come in the order of its round.
    fn rounds(&self, field: &Field, width: usize) -> u64 {
        let last = self.useful.iter().max();
        let mut vectors = Vec::from_iter(self.vectors.iter().filter(|(round, _)| Some(round) < last));
        let mut rounds = self.useful.clone();
        if vectors.len() > self.useful.iter().filter(|round| Some(*round) < last).count() {
            vectors.extend(self.vectors.iter().filter(|(round, _)| Some(round) == last));
            sort_by_key(&mut vectors, |(round, _)| *round);
            let mut ranks = Echelon::new(width);
            rounds =
                vectors.iter().filter(|(_, vector)| ranks.insert(field, vector)).map(|(round, _)| *round).collect();
        }
        sort_by_key(&mut rounds, |round| *round);
        rounds.dedup();
        rounds.len() as u64
    }
}

pub(crate) struct Gauge {
    width: usize,
    sample: Option<Sample>,
    not_before: Round,
    /// The rank that a round brings, or zero if it is not known.
    pub rate: usize,
    first_round: Echelon,
    tallies: SmallMap<u64, Tally>,
    /// The rounds of the generations that have left `tallies`.
    rounds: u64,
    /// The sink has had to make up, in later rounds, for the frames below this one that have not come.
    pub late_below: Round,
}

impl Gauge {
    pub fn new(width: usize) -> Self {
        Self {
            width,
            sample: None,
            not_before: Round::default(),
            rate: 0,
            first_round: Echelon::new(width),
            tallies: SmallMap::default(),
            rounds: 0,
            late_below: Round::default(),
        }
    }

    /// Sees a frame of a generation of `blocks` blocks.
    pub fn see(&mut self, field: &Field, frame: &VerifiedFrame, blocks: usize) {
        let (round, coding) = (frame.head().round, &frame.packet().coding);
        if round >= self.not_before && self.sample.is_none() {
            self.sample = Some(Sample { round, ranks: Echelon::new(self.width), blocks });
        }
        self.not_before = self.not_before.max(round.plus(1));
        if let Some(sample) = self.sample.as_mut().filter(|sample| sample.round == round) {
            sample.ranks.insert(field, coding);
        }
        if round.index == 0 {
            self.first_round.insert(field, coding);
        }
    }

    /// Records what a frame did for its generation.
    pub fn tally(&mut self, frame: &VerifiedFrame, is_new: bool, completes: bool) {
        let (round, generation) = (frame.head().round, frame.generation());
        if is_new {
            self.tallies.or_default(generation).useful.push(round);
        }
        if let Some(tally) = self.tallies.get_mut(&generation) {
            tally.is_complete |= completes;
            if is_new || tally.vectors.len() < FRAMES_PER_BLOCK * self.width {
                tally.vectors.push((round, frame.packet().coding.clone()));
            }
        }
    }

    /// Closes what no frame below `mark` can change, and the generations below `oldest` in any case.
    pub fn close(&mut self, field: &Field, mark: Round, oldest: u64) {
        if let Some(Sample { round, ranks, blocks }) = self.sample.take_if(|sample| sample.round < mark) {
            let is_capped = ranks.rank() == blocks;
            self.rate = if is_capped { self.rate.max(blocks) } else { ranks.rank() };
            if is_capped && blocks < self.width && self.rate == blocks {
                self.rate = 0;
            }
            self.not_before = self.not_before.max(round.plus(SAMPLE_GAP));
        }
        while let Some((&generation, tally)) = self.tallies.first() {
            let is_closed = tally.is_complete && tally.useful.iter().all(|round| *round <= mark);
            if !is_closed && generation >= oldest {
                break;
            }
            if !is_closed {
                self.late_below = tally.useful.iter().copied().fold(self.late_below, Round::max);
            }
            self.rounds += tally.rounds(field, self.width);
            self.tallies.remove(&generation);
        }
    }

    pub fn reception(&self, field: &Field) -> Reception {
        let open: u64 = self.tallies.values().map(|tally| tally.rounds(field, self.width)).sum();
        Reception { first_round_rank: self.first_round.rank(), rounds: self.rounds + open }
    }
}
