//! Payloads as bytes, which is how they are hashed and carried under `check = "hashes"`.
//!
//! A block that is not coded travels as it is. So it costs no arithmetic and no extra bytes, and its digest is the one
//! that the descriptor lists. Any other payload is a run of whole symbols.

use super::symbols::{append_block, to_symbols};
use crate::crypto::Digest;
use crate::field::{Element, Field};
use alloc::vec::Vec;
use bytes::Bytes;

/// Bytes in a symbol, and the data bytes among them, in every suite that has this check.
const SYMBOL: usize = 32;
const SYMBOL_DATA: usize = 31;

/// Which of its two encodings a payload has. That follows from its coding vector alone.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Form {
    /// The bytes of one block.
    Block,
    /// Symbols of 32 bytes.
    Symbols,
}

impl Form {
    /// The form of a payload with this coding vector.
    pub fn of(coding: &[Element]) -> Self {
        if unit_position(coding).is_some() { Self::Block } else { Self::Symbols }
    }

    /// The one length that such a payload has, in a generation whose blocks have `block_len` bytes.
    pub fn len(self, block_len: usize) -> usize {
        match self {
            Self::Block => block_len,
            Self::Symbols => block_len.div_ceil(SYMBOL_DATA) * SYMBOL,
        }
    }
}

/// The position of the one, if all other entries are zero.
pub fn unit_position(vector: &[Element]) -> Option<usize> {
    let position = vector.iter().position(|entry| *entry != Element::ZERO)?;
    let is_unit = vector[position] == Element::ONE && vector[position + 1..].iter().all(|it| *it == Element::ZERO);
    is_unit.then_some(position)
}

/// The digest of a payload's bytes.
pub fn payload_digest(bytes: &[u8]) -> Digest {
    Digest(*blake3::hash(bytes).as_bytes())
}

/// An encoded payload. Its clones share the bytes.
#[derive(Clone, Debug)]
pub struct Payload {
    /// Its encoding.
    pub form: Form,
    /// Its bytes.
    pub bytes: Bytes,
}

/// One combination to make: a coefficient for each input, and the form of the result.
pub struct Line<'a> {
    /// Missing ones at the end are zero.
    pub coefficients: &'a [Element],
    /// The form of the result.
    pub form: Form,
}

impl Line<'_> {
    /// The inputs whose coefficient is not zero.
    fn support(&self, inputs: usize) -> Vec<usize> {
        (0..inputs.min(self.coefficients.len())).filter(|at| self.coefficients[*at] != Element::ZERO).collect()
    }
}

impl Payload {
    /// Whether it has its form's length, and every symbol is below the modulus.
    pub fn is_canonical(&self, field: &Field, block_len: usize) -> bool {
        let symbols = || self.bytes.as_chunks::<SYMBOL>().0.iter();
        self.bytes.len() == self.form.len(block_len)
            && (self.form == Form::Block || symbols().all(|symbol| field.is_canonical_le(symbol)))
    }

    fn symbols(&self) -> Vec<Element> {
        match self.form {
            Form::Block => to_symbols(&self.bytes, SYMBOL_DATA),
            Form::Symbols => Element::all_from_le(&self.bytes, SYMBOL),
        }
    }

    fn encode(symbols: &[Element], form: Form, block_len: usize) -> Self {
        let mut bytes = Vec::with_capacity(Form::Symbols.len(block_len) + SYMBOL);
        match form {
            Form::Block => append_block(&mut bytes, symbols, block_len, SYMBOL_DATA),
            Form::Symbols => append_block(&mut bytes, symbols, form.len(block_len), SYMBOL),
        }
        Self { form, bytes: bytes.into() }
    }

    /// The combination of the canonical `inputs` for each line. An input whose coefficient is zero costs nothing,
    /// and neither does a line that only picks one input.
    pub fn combine(field: &Field, lines: &[Line], inputs: &[&Self], block_len: usize) -> Vec<Self> {
        let mut results = Vec::with_capacity(lines.len());
        let mut to_code = Vec::new();
        for (at, line) in lines.iter().enumerate() {
            let picked = unit_position(line.coefficients).and_then(|position| inputs.get(position));
            match picked.filter(|input| input.form == line.form) {
                Some(input) => results.push(Self::clone(input)),
                None => {
                    results.push(Self { form: line.form, bytes: Bytes::new() });
                    to_code.push((at, line.support(inputs.len())));
                }
            }
        }
        // Lines over the same inputs are faster together.
        for group in to_code.chunk_by(|(_, one), (_, other)| one == other) {
            let support = &group[0].1;
            let rows = Vec::from_iter(support.iter().map(|input| inputs[*input].symbols()));
            let line = |at: usize| Vec::from_iter(support.iter().map(|input| lines[at].coefficients[*input]));
            let matrix = Vec::from_iter(group.iter().map(|(at, _)| line(*at)));
            let coded = field.combine_many(&matrix, &Vec::from_iter(rows.iter().map(Vec::as_slice)));
            for ((at, _), symbols) in group.iter().zip(coded) {
                results[*at] = Self::encode(&symbols, lines[*at].form, block_len);
            }
        }
        results
    }
}
