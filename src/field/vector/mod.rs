//! The kernel for AVX2 and NEON: several symbols at a time, each in nine 29-bit limbs.
#![allow(unsafe_code)]

#[cfg_attr(target_arch = "x86_64", path = "avx2.rs")]
#[cfg_attr(target_arch = "aarch64", path = "neon.rs")]
mod machine;

use super::{Element, Field, Term};
use machine::*;
pub(super) use machine::{KERNEL, is_available};
use reduce::Modulus;
pub(super) use reduce::Powers;

const BITS: usize = 29;
const MASK: u64 = (1 << BITS) - 1;
const LIMBS: usize = 9;
/// Limbs of a coefficient below 2^128.
const SHORT_LIMBS: usize = 5;
/// Products that a 64-bit column can take on top of one limb.
const PRODUCTS: usize = 63;

type Columns = [Wide; 2 * LIMBS + 1];

/// A loop over `0..count`, for a count up to ten. The compiler would leave it rolled, at half the speed.
macro_rules! unrolled {
    ($i:ident < $count:expr => $body:block) => { unrolled!($i, $count, $body, 0 1 2 3 4 5 6 7 8 9) };
    ($i:ident, $count:expr, $body:block, $($index:literal)+) => { $(let $i = $index; if $i < $count $body)+ };
}

pub(super) mod matrix;
mod reduce;

/// Whether these coefficients take the path that has fewer products, and divides by no radix.
pub(super) fn is_short<'a>(field: &Field, mut coefficients: impl Iterator<Item = &'a Element>) -> bool {
    field.powers.is_some() && coefficients.all(|c| c.is_short())
}

/// The sum of the terms, divided by the kernel's radix.
pub(super) fn combine(field: &Field, terms: &[Term], len: usize) -> Vec<Element> {
    // SAFETY: `Field::with_kernel` selects this kernel only where `is_available`.
    unsafe { combine_vectors::<LIMBS>(field, terms, len) }
}

/// The sum itself, for coefficients that pass [`is_short`].
pub(super) fn combine_short(field: &Field, terms: &[Term], len: usize) -> Vec<Element> {
    // SAFETY: as in `combine`.
    unsafe { combine_vectors::<SHORT_LIMBS>(field, terms, len) }
}

/// Reads only the first `N` limbs of each coefficient.
#[cfg_attr(target_arch = "x86_64", target_feature(enable = "avx2"))]
#[cfg_attr(target_arch = "aarch64", target_feature(enable = "neon"))]
fn combine_vectors<const N: usize>(field: &Field, terms: &[Term], len: usize) -> Vec<Element> {
    let terms: Vec<_> = terms.iter().map(|(c, row)| (load(&[*c; WIDTH]), *row)).collect();
    let (modulus, mut out) = (Modulus::of(field), Vec::with_capacity(len.next_multiple_of(WIDTH)));
    for start in (0..len).step_by(WIDTH) {
        let mut columns: Columns = [splat(0); _];
        for terms in terms.chunks(PRODUCTS / N) {
            for (coefficient, row) in terms {
                let symbols = load_at(row, start);
                unrolled!(i < N => { multiply_add(&mut columns[i..], coefficient[i % LIMBS], &symbols) });
            }
            carry(&mut columns);
        }
        out.extend_from_slice(&if N == SHORT_LIMBS { modulus.fold(columns) } else { modulus.divide(columns) });
    }
    out.truncate(len);
    out
}

#[inline]
#[cfg_attr(target_arch = "x86_64", target_feature(enable = "avx2"))]
#[cfg_attr(target_arch = "aarch64", target_feature(enable = "neon"))]
fn multiply_add(columns: &mut [Wide], x: Limb, factor: &[Limb; LIMBS]) {
    for j in 0..LIMBS {
        columns[j] = add(columns[j], multiply(x, factor[j]));
    }
}

/// Brings every column but the last down to one limb.
#[inline]
#[cfg_attr(target_arch = "x86_64", target_feature(enable = "avx2"))]
#[cfg_attr(target_arch = "aarch64", target_feature(enable = "neon"))]
fn carry(columns: &mut [Wide]) {
    for i in 1..columns.len() {
        columns[i] = add(columns[i], shift_right(columns[i - 1], BITS));
        columns[i - 1] = and(columns[i - 1], splat(MASK));
    }
}

#[inline]
#[cfg_attr(target_arch = "x86_64", target_feature(enable = "avx2"))]
#[cfg_attr(target_arch = "aarch64", target_feature(enable = "neon"))]
fn load(symbols: &[Element; WIDTH]) -> [Limb; LIMBS] {
    let (words, mut limbs) = (to_words(symbols), [splat_limb(0); LIMBS]);
    for (i, limb) in limbs.iter_mut().enumerate() {
        let (word, shift) = (i * BITS / 64, i * BITS % 64);
        let mut bits = shift_right(words[word], shift);
        if shift + BITS > 64 && word < 3 {
            bits = or(bits, shift_left(words[word + 1], 64 - shift));
        }
        *limb = narrow(and(bits, splat(MASK)));
    }
    limbs
}

/// The symbols from `start` on, with zeros past the row's end.
#[inline]
#[cfg_attr(target_arch = "x86_64", target_feature(enable = "avx2"))]
#[cfg_attr(target_arch = "aarch64", target_feature(enable = "neon"))]
fn load_at(row: &[Element], start: usize) -> [Limb; LIMBS] {
    #[cfg(target_arch = "x86_64")]
    prefetch(row, start);
    let rest = row.get(start..).unwrap_or_default();
    match rest.first_chunk() {
        Some(symbols) => load(symbols),
        None => load(&core::array::from_fn(|i| rest.get(i).copied().unwrap_or_default())),
    }
}

fn limbs_of(x: &Element) -> [u32; LIMBS] {
    core::array::from_fn(|i| {
        let (word, shift) = (i * BITS / 64, i * BITS % 64);
        let pair = u128::from(x.0[word]) | u128::from(x.0.get(word + 1).copied().unwrap_or(0)) << 64;
        (pair >> shift) as u32 & ((1 << BITS) - 1)
    })
}
