//! The encoding that every format is built from. Each value has exactly one valid form.

use crate::crypto::{Digest, Seal, Signature, Suite, merkle};
use crate::{Result, limits, text};
use alloc::borrow::ToOwned;
use alloc::string::String;
use alloc::vec::Vec;

/// The first format version. Its manifests, messages and evidence are still read and judged, and no node runs it.
pub const VERSION_1: u8 = 1;
/// The version of every format that has not changed since.
pub const VERSION_2: u8 = 2;
/// The version of manifests and plans that name their check, and of the messages under `check = "hashes"`.
pub const VERSION_3: u8 = 3;
/// The newest format version. This library reads every version up to it.
pub const LATEST_VERSION: u8 = VERSION_3;

/// What a message or file is: its second byte.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
#[allow(missing_docs)]
pub enum Kind {
    Frame = 1,
    Descriptor = 2,
    Challenge = 3,
    Response = 4,
    Status = 5,
    Ack = 6,
    Certificate = 7,
    Manifest = 8,
    Evidence = 9,
    Generators = 10,
    Beacon = 11,
    Report = 12,
    Account = 13,
    Mesh = 14,
    Plan = 15,
    Item = 16,
    Holding = 17,
    Links = 18,
    MeshEvidence = 19,
    Alarm = 20,
    TraceEvidence = 21,
    Verdict = 22,
}

impl Kind {
    /// Whether it is a sealed message, and not a file.
    pub fn is_message(self) -> bool {
        use Kind::*;
        matches!(self, Frame | Descriptor | Challenge | Response | Status | Ack | Beacon | Report | Account | Alarm)
    }

    /// Reads the version, kind and suite that every message and file starts with.
    pub fn of(bytes: &[u8]) -> Result<(Self, Suite)> {
        use Kind::*;
        let [version, kind, suite, ..] = *bytes else {
            return Err(error!(Malformed, "{} bytes are too few for any snc format", bytes.len()));
        };
        ensure!(
            (VERSION_1..=LATEST_VERSION).contains(&version),
            Unsupported,
            "not an snc format, or version {version}; this build reads versions {VERSION_1} to {LATEST_VERSION}"
        );
        let shared = [Frame, Descriptor, Challenge, Response, Status, Certificate, Manifest, Evidence];
        let own: &[Kind] = match version {
            VERSION_1 => &[Ack, Generators],
            VERSION_2 => &[Beacon, Report, Account, Mesh, Plan, Item, MeshEvidence],
            _ => &[Beacon, Report, Account, Mesh, Plan, Item, Holding, Links, Alarm, TraceEvidence, Verdict],
        };
        let kind = shared.into_iter().chain(own.iter().copied()).find(|known| *known as u8 == kind);
        Ok((kind.ok_or_else(|| error!(Malformed, "unknown kind of message"))?, Suite::from_code(suite.into())?))
    }
}

/// Builds an encoding.
pub(crate) struct Writer {
    pub version: u8,
    pub suite: Suite,
    pub out: Vec<u8>,
}

impl Writer {
    pub fn new(version: u8, kind: Kind, suite: Suite) -> Self {
        Self::with_capacity(version, kind, suite, 0)
    }

    /// With room for this many bytes in all.
    pub fn with_capacity(version: u8, kind: Kind, suite: Suite, capacity: usize) -> Self {
        let mut out = Vec::with_capacity(capacity);
        out.extend([version, kind as u8, suite as u8]);
        Self { version, suite, out }
    }

    /// Starts with no header.
    pub fn bare(version: u8, suite: Suite) -> Self {
        Self { version, suite, out: Vec::new() }
    }

    pub fn raw(&mut self, bytes: &[u8]) -> &mut Self {
        self.out.extend_from_slice(bytes);
        self
    }

    /// LEB128.
    pub fn uint(&mut self, value: impl Into<u64>) -> &mut Self {
        let mut value = value.into();
        while value >= 0x80 {
            self.out.push(value as u8 | 0x80);
            value >>= 7;
        }
        self.raw(&[value as u8])
    }

    pub fn size(&mut self, value: usize) -> &mut Self {
        self.uint(value as u64)
    }

    pub fn bytes(&mut self, bytes: &[u8]) -> &mut Self {
        self.size(bytes.len()).raw(bytes)
    }

    pub fn digest(&mut self, digest: &Digest) -> &mut Self {
        self.raw(digest.bytes(self.suite))
    }

    pub fn signature(&mut self, signature: &Signature) -> &mut Self {
        self.raw(&signature.0[..self.suite.signature_len()])
    }

    pub fn seal(&mut self, seal: &Seal) -> &mut Self {
        self.raw(&[seal.count, seal.index]).signature(&seal.signature);
        seal.path.iter().fold(self, Self::digest)
    }

    pub fn list<'w, T>(&'w mut self, items: &[T], each: impl Fn(&'w mut Self, &T) -> &'w mut Self) -> &'w mut Self {
        items.iter().fold(self.size(items.len()), each)
    }
}

/// The most bytes that a list is given before its items have been read.
pub(crate) const MOST_RESERVED: usize = 8 << 10;

/// Takes an encoding apart. It allocates only in proportion to bytes that are really there.
pub(crate) struct Reader<'a> {
    pub version: u8,
    pub suite: Suite,
    pub rest: &'a [u8],
}

impl<'a> Reader<'a> {
    /// Starts after the header, which must announce `kind`.
    pub fn new(bytes: &'a [u8], kind: Kind, limit: usize) -> Result<Self> {
        let (found, suite) = Kind::of(bytes)?;
        ensure!(found == kind, Malformed, "expected the format {kind:?} but found {found:?}");
        ensure!(bytes.len() <= limit, Limit, "the format {kind:?} holds at most {limit} bytes");
        Ok(Self { version: bytes[0], suite, rest: &bytes[3..] })
    }

    pub fn raw(&mut self, len: usize) -> Result<&'a [u8]> {
        self.rest.split_off(..len).ok_or_else(|| error!(Malformed, "the data is cut short"))
    }

    pub fn array<const N: usize>(&mut self) -> Result<[u8; N]> {
        let bytes = self.raw(N)?;
        Ok(core::array::from_fn(|i| bytes[i]))
    }

    pub fn uint<T: TryFrom<u64>>(&mut self) -> Result<T> {
        let mut value = 0;
        for shift in (0..64).step_by(7) {
            let [byte] = self.array()?;
            ensure!((byte != 0 || shift == 0) && (shift < 63 || byte == 1), Malformed, "a number is not canonical");
            value |= u64::from(byte & 0x7f) << shift;
            if byte < 0x80 {
                break;
            }
        }
        T::try_from(value).map_err(|_| error!(Malformed, "the number {value} is too large for its field"))
    }

    pub fn flag(&mut self) -> Result<bool> {
        self.choice(&[false, true])
    }

    /// One of the options, by position.
    pub fn choice<T: Copy>(&mut self, options: &[T]) -> Result<T> {
        options.get(self.uint::<usize>()?).copied().ok_or_else(|| error!(Malformed, "a field has an unknown value"))
    }

    pub fn size(&mut self, limit: usize, what: &str) -> Result<usize> {
        let size: usize = self.uint()?;
        ensure!(size <= limit, Limit, "{size} {what} are more than the limit of {limit}");
        Ok(size)
    }

    pub fn bytes(&mut self) -> Result<&'a [u8]> {
        let len = self.uint()?;
        self.raw(len)
    }

    pub fn name(&mut self) -> Result<String> {
        let name = str::from_utf8(self.bytes()?).ok();
        let name = name.filter(|name| name.len() <= limits::NAME && !name.contains(text::is_unprintable));
        name.map(str::to_owned).ok_or_else(|| error!(Malformed, "a name is too long, or is not printable UTF-8"))
    }

    pub fn digest(&mut self) -> Result<Digest> {
        self.raw(self.suite.hash_len()).map(Digest::from_slice)
    }

    /// The digest of a payload, which only version 3 has.
    pub fn payload_digest(&mut self) -> Result<Option<Digest>> {
        (self.version == VERSION_3).then(|| self.digest()).transpose()
    }

    pub fn sigma(&mut self) -> Result<Vec<u8>> {
        if self.version == VERSION_1 {
            return self.sigma_v1();
        }
        let len = self.size(limits::SIGMA, "sigma bytes")?;
        Ok(self.raw(len)?.to_vec())
    }

    pub fn signature(&mut self) -> Result<Signature> {
        let (bytes, mut signature) = (self.raw(self.suite.signature_len())?, [0; 64]);
        signature[..bytes.len()].copy_from_slice(bytes);
        Ok(Signature(signature))
    }

    pub fn seal(&mut self) -> Result<Seal> {
        let [count, index] = self.array()?;
        ensure!(index < count && usize::from(count) <= limits::BURST, Malformed, "a seal's position is out of range");
        let signature = self.signature()?;
        let path = self.repeat(merkle::path_len(index.into(), count.into()), Self::digest)?;
        Ok(Seal { count, index, signature, path })
    }

    pub fn repeat<T>(&mut self, count: usize, mut each: impl FnMut(&mut Self) -> Result<T>) -> Result<Vec<T>> {
        // Each item takes a byte at least, but a false count of large items must not cost their memory.
        let mut items = Vec::with_capacity(count.min(self.rest.len()).min(MOST_RESERVED / size_of::<T>().max(1)));
        for _ in 0..count {
            items.push(each(self)?);
        }
        Ok(items)
    }

    pub fn list<T>(&mut self, limit: usize, what: &str, each: impl FnMut(&mut Self) -> Result<T>) -> Result<Vec<T>> {
        let count = self.size(limit, what)?;
        self.repeat(count, each)
    }

    /// Hands back the value if nothing is left over.
    pub fn end<T>(&self, value: T) -> Result<T> {
        ensure!(self.rest.is_empty(), Malformed, "{} bytes are left over at the end", self.rest.len());
        Ok(value)
    }
}
