//! The AVX-512 IFMA kernel: eight symbols at a time, each in five 52-bit limbs.
#![allow(unsafe_code)]

use super::{DEFERRED_TERMS, Element, Field, Term};
use core::arch::x86_64::*;

const MASK: u64 = (1 << 52) - 1;

// A column takes ten 52-bit values per term and eleven from the reduction.
const _: () = assert!(10 * DEFERRED_TERMS + 11 < 1 << 12);

pub(super) fn is_available() -> bool {
    is_x86_feature_detected!("avx512f") && is_x86_feature_detected!("avx512ifma")
}

pub(super) fn combine(field: &Field, terms: &[Term], len: usize) -> Vec<Element> {
    // SAFETY: `Field::with_kernel` selects this kernel only where `is_available`.
    unsafe { combine_vectors(field, terms, len) }
}

fn limbs(Element([a, b, c, d]): Element) -> [u64; 5] {
    [a, a >> 52 | b << 12, b >> 40 | c << 24, c >> 28 | d << 36, d >> 16].map(|limb| limb & MASK)
}

#[target_feature(enable = "avx512f,avx512ifma")]
fn combine_vectors(field: &Field, terms: &[Term], len: usize) -> Vec<Element> {
    let terms: Vec<_> = terms.iter().map(|(c, row)| (limbs(*c), *row)).collect();
    let modulus = limbs(field.modulus);
    let mut out = Vec::with_capacity(len.next_multiple_of(8));
    for start in (0..len).step_by(8) {
        let mut columns = [_mm512_setzero_si512(); 11];
        for (coefficient, row) in &terms {
            let rest = row.get(start..).unwrap_or_default();
            let symbols = match rest.first_chunk() {
                Some(symbols) => load(symbols),
                None => load(&core::array::from_fn(|i| rest.get(i).copied().unwrap_or_default())),
            };
            for (i, symbol) in symbols.into_iter().enumerate() {
                multiply_add(&mut columns[i..], symbol, coefficient);
            }
        }
        out.extend_from_slice(&store(reduce(columns, &modulus, field.negative_inverse)));
    }
    out.truncate(len);
    out
}

/// Adds `x * factor` to the first six columns. The instructions read the low 52 bits of `x`.
#[inline]
#[target_feature(enable = "avx512f,avx512ifma")]
fn multiply_add(columns: &mut [__m512i], x: __m512i, factor: &[u64; 5]) {
    for (j, limb) in factor.iter().enumerate() {
        let limb = _mm512_set1_epi64(*limb as i64);
        columns[j] = _mm512_madd52lo_epu64(columns[j], x, limb);
        columns[j + 1] = _mm512_madd52hi_epu64(columns[j + 1], x, limb);
    }
}

/// Divides by 2^312 modulo q.
#[inline]
#[target_feature(enable = "avx512f,avx512ifma")]
fn reduce(mut columns: [__m512i; 11], modulus: &[u64; 5], negative_inverse: u64) -> [__m512i; 5] {
    let (zero, mask) = (_mm512_setzero_si512(), _mm512_set1_epi64(MASK as i64));
    let inverse = _mm512_set1_epi64(negative_inverse as i64);
    for i in 0..6 {
        let multiple = _mm512_madd52lo_epu64(zero, columns[i], inverse);
        multiply_add(&mut columns[i..], multiple, modulus);
        columns[i + 1] = _mm512_add_epi64(columns[i + 1], _mm512_srli_epi64::<52>(columns[i]));
    }
    let (mut value, mut less) = ([zero; 5], [zero; 5]);
    let (mut carry, mut borrow) = (zero, zero);
    for i in 0..5 {
        let sum = _mm512_add_epi64(columns[6 + i], carry);
        (value[i], carry) = (_mm512_and_si512(sum, mask), _mm512_srli_epi64::<52>(sum));
        let difference = _mm512_add_epi64(_mm512_sub_epi64(value[i], _mm512_set1_epi64(modulus[i] as i64)), borrow);
        (less[i], borrow) = (_mm512_and_si512(difference, mask), _mm512_srai_epi64::<52>(difference));
    }
    let too_large = _mm512_cmpeq_epi64_mask(borrow, zero);
    for i in 0..5 {
        value[i] = _mm512_mask_mov_epi64(value[i], too_large, less[i]);
    }
    value
}

/// Transposes a 4x4 matrix in each 256-bit half. It is its own inverse, so `load` and `store` agree on lanes.
#[inline]
#[target_feature(enable = "avx512f")]
fn transpose([a, b, c, d]: [__m512i; 4]) -> [__m512i; 4] {
    let (ab_even, ab_odd) = (_mm512_unpacklo_epi64(a, b), _mm512_unpackhi_epi64(a, b));
    let (cd_even, cd_odd) = (_mm512_unpacklo_epi64(c, d), _mm512_unpackhi_epi64(c, d));
    let low = _mm512_setr_epi64(0, 1, 8, 9, 4, 5, 12, 13);
    let high = _mm512_setr_epi64(2, 3, 10, 11, 6, 7, 14, 15);
    [
        _mm512_permutex2var_epi64(ab_even, low, cd_even),
        _mm512_permutex2var_epi64(ab_odd, low, cd_odd),
        _mm512_permutex2var_epi64(ab_even, high, cd_even),
        _mm512_permutex2var_epi64(ab_odd, high, cd_odd),
    ]
}

/// Bits above the 52nd are left in the limbs, since the multiplier ignores them.
#[inline]
#[target_feature(enable = "avx512f")]
fn load(symbols: &[Element; 8]) -> [__m512i; 5] {
    // SAFETY: both types are 256 bytes of plain integers.
    let [a, b, c, d] = transpose(unsafe { core::mem::transmute::<[Element; 8], [__m512i; 4]>(*symbols) });
    [
        a,
        _mm512_or_si512(_mm512_srli_epi64::<52>(a), _mm512_slli_epi64::<12>(b)),
        _mm512_or_si512(_mm512_srli_epi64::<40>(b), _mm512_slli_epi64::<24>(c)),
        _mm512_or_si512(_mm512_srli_epi64::<28>(c), _mm512_slli_epi64::<36>(d)),
        _mm512_srli_epi64::<16>(d),
    ]
}

#[inline]
#[target_feature(enable = "avx512f")]
fn store([a, b, c, d, e]: [__m512i; 5]) -> [Element; 8] {
    let words = transpose([
        _mm512_or_si512(a, _mm512_slli_epi64::<52>(b)),
        _mm512_or_si512(_mm512_srli_epi64::<12>(b), _mm512_slli_epi64::<40>(c)),
        _mm512_or_si512(_mm512_srli_epi64::<24>(c), _mm512_slli_epi64::<28>(d)),
        _mm512_or_si512(_mm512_srli_epi64::<36>(d), _mm512_slli_epi64::<16>(e)),
    ]);
    // SAFETY: as in `load`.
    unsafe { core::mem::transmute::<[__m512i; 4], [Element; 8]>(words) }
}
