//! The AVX2 kernel: four symbols at a time, each in nine 29-bit limbs.
#![allow(unsafe_code)]

use super::{Element, Field, Term};
use core::arch::x86_64::*;

pub(super) const BITS: usize = 29;
const MASK: i64 = (1 << BITS) - 1;
pub(super) const LIMBS: usize = 9;
/// Products that a 64-bit column can take on top of one limb.
const PRODUCTS: usize = 63;

pub(super) type Columns = [__m256i; 2 * LIMBS + 1];

/// A loop over `0..count`, for a count up to ten. The compiler would leave it rolled, at half the speed.
macro_rules! unrolled {
    ($i:ident < $count:expr => $body:block) => { unrolled!($i, $count, $body, 0 1 2 3 4 5 6 7 8 9) };
    ($i:ident, $count:expr, $body:block, $($index:literal)+) => { $(let $i = $index; if $i < $count $body)+ };
}

pub(super) fn is_available() -> bool {
    is_x86_feature_detected!("avx2")
}

/// With `short`, every coefficient is below 2^128.
pub(super) fn combine(field: &Field, terms: &[Term], len: usize, short: bool) -> Vec<Element> {
    // SAFETY: `Field::with_kernel` selects this kernel only where `is_available`.
    unsafe { if short { combine_vectors::<5>(field, terms, len) } else { combine_vectors::<LIMBS>(field, terms, len) } }
}

/// Reads only the first `N` limbs of each coefficient.
#[target_feature(enable = "avx2")]
fn combine_vectors<const N: usize>(field: &Field, terms: &[Term], len: usize) -> Vec<Element> {
    let terms: Vec<_> = terms.iter().map(|(c, row)| (load(&[*c; 4]), *row)).collect();
    let (modulus, mut out) = (load(&[field.modulus; 4]), Vec::with_capacity(len.next_multiple_of(4)));
    for start in (0..len).step_by(4) {
        let mut columns: Columns = [_mm256_setzero_si256(); _];
        for terms in terms.chunks(PRODUCTS / N) {
            for (coefficient, row) in terms {
                let symbols = load_at(row, start);
                unrolled!(i < N => { multiply_add(&mut columns[i..], coefficient[i % LIMBS], &symbols) });
            }
            carry(&mut columns);
        }
        out.extend_from_slice(&reduce(columns, &modulus, field.negative_inverse));
    }
    out.truncate(len);
    out
}

#[inline]
#[target_feature(enable = "avx2")]
fn multiply_add(columns: &mut [__m256i], x: __m256i, factor: &[__m256i; LIMBS]) {
    for j in 0..LIMBS {
        columns[j] = _mm256_add_epi64(columns[j], _mm256_mul_epu32(x, factor[j]));
    }
}

/// Brings every column but the last down to one limb.
#[inline]
#[target_feature(enable = "avx2")]
pub(super) fn carry(columns: &mut [__m256i]) {
    for i in 1..columns.len() {
        columns[i] = _mm256_add_epi64(columns[i], _mm256_srli_epi64::<29>(columns[i - 1]));
        columns[i - 1] = _mm256_and_si256(columns[i - 1], _mm256_set1_epi64x(MASK));
    }
}

/// Divides by 2^290 modulo q.
#[inline]
#[target_feature(enable = "avx2")]
pub(super) fn reduce(mut columns: Columns, modulus: &[__m256i; LIMBS], negative_inverse: u64) -> [Element; 4] {
    let (mask, inverse) = (_mm256_set1_epi64x(MASK), _mm256_set1_epi64x(negative_inverse as i64));
    unrolled!(i < LIMBS + 1 => {
        let multiple = _mm256_and_si256(_mm256_mul_epu32(columns[i], inverse), mask);
        multiply_add(&mut columns[i..], multiple, modulus);
        columns[i + 1] = _mm256_add_epi64(columns[i + 1], _mm256_srli_epi64::<29>(columns[i]));
    });
    let value = &mut columns[LIMBS + 1..];
    carry(value);
    let (mut less, mut borrow) = ([mask; LIMBS], _mm256_setzero_si256());
    for i in 0..LIMBS {
        let difference = _mm256_sub_epi64(_mm256_sub_epi64(value[i], modulus[i]), borrow);
        (less[i], borrow) = (_mm256_and_si256(difference, mask), _mm256_srli_epi64::<63>(difference));
    }
    let (too_large, mut words) = (_mm256_cmpeq_epi64(borrow, _mm256_setzero_si256()), [_mm256_setzero_si256(); 5]);
    for i in 0..LIMBS {
        let (limb, word, shift) =
            (_mm256_blendv_epi8(value[i], less[i], too_large), i * BITS / 64, (i * BITS % 64) as i64);
        words[word] = _mm256_or_si256(words[word], _mm256_sllv_epi64(limb, _mm256_set1_epi64x(shift)));
        words[word + 1] = _mm256_srlv_epi64(limb, _mm256_set1_epi64x(64 - shift));
    }
    // SAFETY: both types are 128 bytes of plain integers.
    unsafe { core::mem::transmute::<[__m256i; 4], [Element; 4]>(transpose([words[0], words[1], words[2], words[3]])) }
}

#[inline]
#[target_feature(enable = "avx2")]
fn transpose([a, b, c, d]: [__m256i; 4]) -> [__m256i; 4] {
    let (ab_even, ab_odd) = (_mm256_unpacklo_epi64(a, b), _mm256_unpackhi_epi64(a, b));
    let (cd_even, cd_odd) = (_mm256_unpacklo_epi64(c, d), _mm256_unpackhi_epi64(c, d));
    [
        _mm256_permute2x128_si256::<0x20>(ab_even, cd_even),
        _mm256_permute2x128_si256::<0x20>(ab_odd, cd_odd),
        _mm256_permute2x128_si256::<0x31>(ab_even, cd_even),
        _mm256_permute2x128_si256::<0x31>(ab_odd, cd_odd),
    ]
}

#[inline]
#[target_feature(enable = "avx2")]
pub(super) fn load(symbols: &[Element; 4]) -> [__m256i; LIMBS] {
    // SAFETY: as in `reduce`.
    let words = transpose(unsafe { core::mem::transmute::<[Element; 4], [__m256i; 4]>(*symbols) });
    let mut limbs = [_mm256_set1_epi64x(MASK); LIMBS];
    for (i, limb) in limbs.iter_mut().enumerate() {
        let (word, shift) = (i * BITS / 64, i * BITS % 64);
        let mut bits = _mm256_srlv_epi64(words[word], _mm256_set1_epi64x(shift as i64));
        if shift + BITS > 64 && word < 3 {
            bits = _mm256_or_si256(bits, _mm256_sllv_epi64(words[word + 1], _mm256_set1_epi64x(64 - shift as i64)));
        }
        *limb = _mm256_and_si256(*limb, bits);
    }
    limbs
}

/// The four symbols from `start` on, with zeros past the row's end.
#[inline]
#[target_feature(enable = "avx2")]
pub(super) fn load_at(row: &[Element], start: usize) -> [__m256i; LIMBS] {
    // The processor follows only a few rows by itself. A prefetch past the end does no harm.
    for ahead in [8, 10] {
        _mm_prefetch::<_MM_HINT_T0>(row.as_ptr().wrapping_add(start + ahead).cast());
    }
    let rest = row.get(start..).unwrap_or_default();
    match rest.first_chunk() {
        Some(symbols) => load(symbols),
        None => load(&core::array::from_fn(|i| rest.get(i).copied().unwrap_or_default())),
    }
}
