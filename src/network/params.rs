//! The sizes and time limits that all nodes share.

use crate::codec::{Reader, Writer};
use crate::crypto::Suite;
use crate::validity::Shape;
use crate::{Result, limits};

/// How a relay's coefficients are fixed.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Coefficients {
    /// Derived from the inputs themselves, so nobody knows them before the inputs are fixed.
    Bound,
    /// The paper's rule: known in advance, so colluders can cancel an honest input.
    Paper,
    /// All one: the paper's first step.
    Ones,
}

impl Coefficients {
    /// Every rule by its name in network files.
    pub const NAMES: &[(&str, Self)] = &[("bound", Self::Bound), ("paper", Self::Paper), ("ones", Self::Ones)];
}

/// A network's settings. `docs/network-file.md` describes each.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Params {
    /// The algorithms.
    pub suite: Suite,
    /// Rises with each change of membership.
    pub epoch: u64,
    /// The rule for coefficients.
    pub coefficients: Coefficients,
    /// Whether links are left to the nodes.
    pub dynamic: bool,
    /// Data bytes per frame.
    pub block_size: u32,
    /// Blocks per source in a generation.
    pub generation_size: u32,
    /// Generations that a source keeps open.
    pub window: u32,
    /// Most statements under one seal.
    pub burst: u32,
    /// Most inputs in a frame.
    pub max_inputs: u32,
    /// Challenges per million Log-PIP frames.
    pub challenges_ppm: u32,
    /// How many rounds older than its frame an input may be.
    pub max_lag: u32,
    /// Time before something unconfirmed is sent again.
    pub retry_ms: u32,
    /// Time that a node waits for optional inputs.
    pub wait_ms: u32,
    /// Time that a neighbour may hold a node up.
    pub stall_ms: u32,
    /// Time for which a node must be able to answer a challenge.
    pub answer_ms: u32,
    /// Time after which a source stops waiting for a sink.
    pub give_up_ms: u32,
}

/// A whole-number setting: its name, where it is kept, and its range.
pub(super) type Setting<'a> = (&'static str, &'a mut u32, u32, usize);

impl Params {
    pub(super) fn new(suite: Suite) -> Self {
        Self {
            suite,
            epoch: 1,
            coefficients: Coefficients::Bound,
            dynamic: false,
            block_size: 8192,
            generation_size: 16,
            window: 0,
            burst: 64,
            max_inputs: 0,
            challenges_ppm: 1_000_000,
            max_lag: 0,
            retry_ms: 20,
            wait_ms: 50,
            stall_ms: 2000,
            answer_ms: 2000,
            give_up_ms: 30_000,
        }
    }

    /// The whole-number settings, in their order in a manifest.
    pub(super) fn settings(&mut self) -> [Setting<'_>; 11] {
        const MONTH_MS: usize = 31 * 86_400_000;
        [
            ("block_size", &mut self.block_size, 1, limits::BLOCK_SIZE),
            ("generation_size", &mut self.generation_size, 1, limits::GENERATION_SIZE),
            ("window", &mut self.window, 1, limits::WINDOW),
            ("burst", &mut self.burst, 1, limits::BURST),
            ("max_inputs", &mut self.max_inputs, 1, limits::INPUTS),
            ("max_lag", &mut self.max_lag, 0, 64),
            ("retry_ms", &mut self.retry_ms, 1, MONTH_MS),
            ("wait_ms", &mut self.wait_ms, 0, MONTH_MS),
            ("stall_ms", &mut self.stall_ms, 4, MONTH_MS),
            ("answer_ms", &mut self.answer_ms, 4, MONTH_MS),
            ("give_up_ms", &mut self.give_up_ms, 4, MONTH_MS),
        ]
    }

    /// The whole-number settings, by their names in network files.
    pub fn numbers(&self) -> impl Iterator<Item = (&'static str, u32)> + use<> {
        self.clone().settings().map(|(name, value, ..)| (name, *value)).into_iter()
    }

    /// Checks each setting's range, and the settings against each other.
    pub(super) fn check(&self, sources: usize) -> Result<()> {
        for (name, value, min, max) in self.clone().settings() {
            ensure!(
                *value >= min && *value as usize <= max,
                Limit,
                "{name} is {value}; it must be from {min} to {max}"
            );
        }
        ensure!((1..=limits::SOURCES).contains(&sources), Limit, "{sources} sources; the limit is {}", limits::SOURCES);
        let blocks = self.generation_size as usize * sources;
        let (most_blocks, most_bytes) = (limits::GENERATION_SIZE, limits::GENERATION_BYTES);
        ensure!(
            blocks <= most_blocks,
            Limit,
            "generation_size over all sources is {blocks}; the limit is {most_blocks}"
        );
        let bytes = blocks * self.block_size as usize;
        ensure!(bytes <= most_bytes, Limit, "block_size times generation_size is {bytes}; the limit is {most_bytes}");
        ensure!(self.challenges_ppm as usize <= limits::INPUTS * 1_000_000, Limit, "too many challenges per frame");
        let (retry, stall) = (u64::from(self.retry_ms), u64::from(self.stall_ms));
        ensure!(stall >= 4 * retry, Invalid, "stall_ms must be at least four times retry_ms");
        ensure!(stall >= 2 * u64::from(self.wait_ms), Invalid, "stall_ms must be at least twice wait_ms");
        ensure!(u64::from(self.answer_ms) >= 4 * retry, Invalid, "answer_ms must be at least four times retry_ms");
        ensure!(u64::from(self.give_up_ms) >= 2 * stall, Invalid, "give_up_ms must be at least twice stall_ms");
        Ok(())
    }

    /// Data bytes in one source's full generation.
    pub fn generation_bytes(&self) -> usize {
        self.block_size as usize * self.generation_size as usize
    }

    /// The generators that these sizes need.
    pub fn shape(&self, sources: usize) -> Shape {
        let symbols = (self.block_size as usize).div_ceil(self.suite.symbol_data_len());
        Shape { symbols, blocks: self.generation_size as usize, sources }
    }

    pub(super) fn write(&self, writer: &mut Writer) {
        writer.uint(self.epoch).uint(self.coefficients as u8).uint(self.dynamic).uint(self.challenges_ppm);
        self.numbers().fold(writer, |writer, (_, value)| writer.uint(value));
    }

    pub(super) fn read(reader: &mut Reader) -> Result<Self> {
        let mut params = Self {
            epoch: reader.uint()?,
            coefficients: reader.choice(Coefficients::NAMES)?.1,
            dynamic: reader.flag()?,
            challenges_ppm: reader.uint()?,
            ..Self::new(reader.suite)
        };
        for (_, value, ..) in params.settings() {
            *value = reader.uint()?;
        }
        Ok(params)
    }
}
