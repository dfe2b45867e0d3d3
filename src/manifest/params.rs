//! The sizes and time limits that all nodes share.

use crate::codec::{Reader, VERSION_1, VERSION_2, VERSION_3, Writer};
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

    /// Refuses the rules under which a cheat can pass, unless the user has opted in.
    pub(crate) fn permitted(self, too_weak_to_deploy: bool) -> Result<Self> {
        ensure!(
            self == Self::Bound || too_weak_to_deploy,
            WeakSuite,
            "coefficients = {:?} lets colluders cancel an honest input; to reproduce the paper, opt in with too_weak_to_deploy",
            Self::NAMES[self as usize].0
        );
        Ok(self)
    }
}

/// How messages cross a link. A link is plain if either end is.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum Transport {
    /// One message per datagram.
    #[default]
    Plain,
    /// A QUIC connection.
    Quic,
}

impl Transport {
    /// Every transport by its name in network files.
    pub const NAMES: &[(&str, Self)] = &[("plain", Self::Plain), ("quic", Self::Quic)];
}

/// What stands for a packet in tokens.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Tokens {
    /// The suite's validity signature, as in the paper.
    Points,
    /// The coding vector, which is longer and needs no group operation.
    Vectors,
}

impl Tokens {
    /// Every kind by its name in network files.
    pub const NAMES: &[(&str, Self)] = &[("points", Self::Points), ("vectors", Self::Vectors)];
}

/// How pollution is caught.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Check {
    /// As in the paper: every node checks each payload against a homomorphic signature.
    Homomorphic,
    /// Sinks check the blocks that they decode by hash, and the source traces a polluter on demand.
    Hashes,
}

impl Check {
    /// Every check by its name in network files.
    pub const NAMES: &[(&str, Self)] = &[("homomorphic", Self::Homomorphic), ("hashes", Self::Hashes)];

    /// Its name in network files.
    pub fn name(self) -> &'static str {
        Self::NAMES[self as usize].0
    }
}

/// A network's settings. `docs/guide/network-file.md` describes each.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Params {
    /// The format version of its manifest and messages.
    pub version: u8,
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
    /// The transport of nodes that name none.
    pub transport: Transport,
    /// What stands for a packet in tokens.
    pub tokens: Tokens,
    /// How pollution is caught.
    pub check: Check,
    /// The smallest min-cut of any sink, which sources expect until the sinks report. Zero if unknown.
    pub(crate) min_cut: u32,
    /// How many sources there are.
    pub(crate) sources: usize,
}

/// A whole-number setting: its name, where it is kept, and its range.
pub(crate) type Setting<'a> = (&'static str, &'a mut u32, u32, usize);

impl Params {
    pub(crate) fn new(version: u8, suite: Suite) -> Self {
        Self {
            version,
            suite,
            epoch: 1,
            coefficients: Coefficients::Bound,
            dynamic: false,
            block_size: 32768,
            generation_size: 16,
            window: 0,
            burst: 64,
            max_inputs: 0,
            challenges_ppm: 1_000_000,
            max_lag: 0,
            retry_ms: 20,
            // Inputs come in bursts on real links, so an optional one needs this long to join its round.
            wait_ms: 500,
            stall_ms: 2000,
            answer_ms: 2000,
            give_up_ms: 30_000,
            transport: Transport::Quic,
            tokens: Tokens::Points,
            check: Check::Homomorphic,
            min_cut: 0,
            sources: 1,
        }
    }

    /// The whole-number settings, in their order in a manifest.
    pub(crate) fn settings(&mut self) -> [Setting<'_>; 11] {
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

    /// Fails unless `next` is of a later epoch.
    pub(super) fn check_later(&self, next: &Self) -> Result<()> {
        let (epoch, next_epoch) = (self.epoch, next.epoch);
        ensure!(next_epoch > epoch, Invalid, "the new manifest has epoch {next_epoch}; it must be above {epoch}");
        Ok(())
    }

    /// Checks each setting's range, and the settings against each other.
    pub(crate) fn check(&self, sources: usize) -> Result<()> {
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
        let has_vectors = self.suite != Suite::Bfkw || !self.has_vector_tokens();
        ensure!(has_vectors, Invalid, "the bfkw suite needs tokens = \"points\", since its signatures prove validity");
        let (retry, stall) = (u64::from(self.retry_ms), u64::from(self.stall_ms));
        ensure!(stall >= 4 * retry, Invalid, "stall_ms must be at least four times retry_ms");
        ensure!(stall >= 2 * u64::from(self.wait_ms), Invalid, "stall_ms must be at least twice wait_ms");
        ensure!(u64::from(self.answer_ms) >= 4 * retry, Invalid, "answer_ms must be at least four times retry_ms");
        ensure!(u64::from(self.give_up_ms) >= 2 * stall, Invalid, "give_up_ms must be at least twice stall_ms");
        Ok(())
    }

    /// Sets the check, and the version that messages have under it.
    pub(crate) fn set_check(&mut self, check: Check) {
        self.check = check;
        self.version = if check == Check::Hashes { VERSION_3 } else { VERSION_2 };
    }

    /// Fails unless these settings can have `check = "hashes"`. `has_log_pip` says whether any node uses that.
    pub(crate) fn allow_hashes(&self, has_log_pip: bool) -> Result<()> {
        let (most_blocks, most_bytes) = (limits::HASHED_GENERATION_SIZE, limits::TRACED_BYTES);
        let needs = |condition: bool, what: &dyn core::fmt::Display| {
            ensure!(condition, Invalid, "check = \"hashes\" needs {what}");
            Ok(())
        };
        needs(self.sources == 1, &"one source")?;
        needs(!self.dynamic, &"links that the manifest lists, and so no dynamic network")?;
        needs(matches!(self.suite, Suite::Dsa | Suite::Ed25519), &"the suite dsa or ed25519")?;
        needs(self.coefficients == Coefficients::Bound, &"bound coefficients")?;
        needs(self.has_vector_tokens(), &"tokens = \"vectors\"")?;
        needs(!has_log_pip, &"protocol = \"pip\" on every node")?;
        needs(self.max_lag == 0, &"max_lag = 0")?;
        needs(
            self.generation_size as usize <= most_blocks,
            &format_args!("a generation_size of {most_blocks} at most"),
        )?;
        // Beside its symbols and its vector, each input has under 512 bytes of ids, digests and seal.
        let input = (self.shape(1).symbols + self.width()) * self.suite.symbol_len() + 512;
        let most_inputs = most_bytes / input;
        let advice =
            format_args!("at most {most_inputs} inputs per node at this block_size, so that evidence holds them");
        needs(self.max_inputs as usize <= most_inputs, &advice)
    }

    /// Bytes in each block of a generation of `length` bytes.
    pub(crate) fn block_len(&self, length: usize) -> usize {
        crate::coding::block_len(length, self.blocks_for(length))
    }

    /// Data bytes in one source's full generation.
    pub fn generation_bytes(&self) -> usize {
        self.block_size as usize * self.generation_size as usize
    }

    /// Blocks in a source's generation of `length` bytes. Version 1 always uses all, and makes them shorter.
    pub(crate) fn blocks_for(&self, length: usize) -> usize {
        match self.version {
            VERSION_1 => self.generation_size as usize,
            _ => length.div_ceil(self.block_size as usize).max(1),
        }
    }

    /// Entries in a coding vector.
    pub(crate) fn width(&self) -> usize {
        self.generation_size as usize * self.sources
    }

    pub(crate) fn has_vector_tokens(&self) -> bool {
        self.tokens == Tokens::Vectors
    }

    /// The generators that these sizes need.
    pub fn shape(&self, sources: usize) -> Shape {
        let symbols = (self.block_size as usize).div_ceil(self.suite.symbol_data_len());
        Shape { symbols, blocks: self.generation_size as usize, sources }
    }

    pub(crate) fn write(&self, writer: &mut Writer) {
        writer.uint(self.epoch).uint(self.coefficients as u8).uint(self.dynamic).uint(self.challenges_ppm);
        for (_, value) in self.numbers() {
            writer.uint(value);
        }
        writer.uint(self.transport as u8).uint(self.tokens as u8).uint(self.min_cut);
        if writer.version == VERSION_3 {
            writer.uint(self.check as u8);
        }
    }

    /// The fields that every version has.
    pub(crate) fn read_start(reader: &mut Reader) -> Result<Self> {
        let mut params = Self {
            epoch: reader.uint()?,
            coefficients: reader.choice(Coefficients::NAMES)?.1,
            dynamic: reader.flag()?,
            challenges_ppm: reader.uint()?,
            ..Self::new(reader.version, reader.suite)
        };
        for (_, value, ..) in params.settings() {
            *value = reader.uint()?;
        }
        Ok(params)
    }

    pub(crate) fn read(reader: &mut Reader) -> Result<Self> {
        let mut params = Self::read_start(reader)?;
        params.transport = reader.choice(Transport::NAMES)?.1;
        params.tokens = reader.choice(Tokens::NAMES)?.1;
        params.min_cut = reader.uint()?;
        if reader.version == VERSION_3 {
            params.set_check(reader.choice(Check::NAMES)?.1);
        }
        Ok(params)
    }
}
