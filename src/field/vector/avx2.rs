//! The vector kernel's instructions on x86-64.

use crate::field::{Element, Kernel};
use core::arch::x86_64::*;
use core::mem::transmute;

pub const KERNEL: Kernel = Kernel::Avx2;
pub const WIDTH: usize = 4;

/// 64 bits for each symbol.
pub type Wide = __m256i;
/// 32 bits for each symbol. The multiplier ignores the rest.
pub type Limb = __m256i;

pub fn is_available() -> bool {
    is_x86_feature_detected!("avx2")
}

#[inline]
#[target_feature(enable = "avx2")]
pub fn splat(x: u64) -> Wide {
    _mm256_set1_epi64x(x as i64)
}

#[inline]
#[target_feature(enable = "avx2")]
pub fn add(a: Wide, b: Wide) -> Wide {
    _mm256_add_epi64(a, b)
}

#[inline]
#[target_feature(enable = "avx2")]
pub fn sub(a: Wide, b: Wide) -> Wide {
    _mm256_sub_epi64(a, b)
}

#[inline]
#[target_feature(enable = "avx2")]
pub fn and(a: Wide, b: Wide) -> Wide {
    _mm256_and_si256(a, b)
}

#[inline]
#[target_feature(enable = "avx2")]
pub fn or(a: Wide, b: Wide) -> Wide {
    _mm256_or_si256(a, b)
}

#[inline]
#[target_feature(enable = "avx2")]
pub fn shift_left(a: Wide, bits: usize) -> Wide {
    _mm256_sllv_epi64(a, splat(bits as u64))
}

/// By 64 bits it gives zero.
#[inline]
#[target_feature(enable = "avx2")]
pub fn shift_right(a: Wide, bits: usize) -> Wide {
    _mm256_srlv_epi64(a, splat(bits as u64))
}

#[inline]
#[target_feature(enable = "avx2")]
pub fn if_zero(test: Wide, then: Wide, otherwise: Wide) -> Wide {
    _mm256_blendv_epi8(otherwise, then, _mm256_cmpeq_epi64(test, splat(0)))
}

#[inline]
#[target_feature(enable = "avx2")]
pub fn narrow(a: Wide) -> Limb {
    a
}

/// Undoes `narrow`, for a value that had no more than 32 bits.
#[inline]
#[target_feature(enable = "avx2")]
pub fn widen(a: Limb) -> Wide {
    a
}

#[inline]
#[target_feature(enable = "avx2")]
pub fn splat_limb(x: u32) -> Limb {
    _mm256_set1_epi32(x as i32)
}

#[inline]
#[target_feature(enable = "avx2")]
pub fn add_limbs(a: Limb, b: Limb) -> Limb {
    add(a, b)
}

#[inline]
#[target_feature(enable = "avx2")]
pub fn multiply(a: Limb, b: Limb) -> Wide {
    _mm256_mul_epu32(a, b)
}

/// Vector i holds word i of each symbol.
#[inline]
#[target_feature(enable = "avx2")]
pub fn to_words(symbols: &[Element; WIDTH]) -> [Wide; 4] {
    // SAFETY: both types are 128 bytes of plain integers.
    transpose(unsafe { transmute::<[Element; WIDTH], [Wide; 4]>(*symbols) })
}

#[inline]
#[target_feature(enable = "avx2")]
pub fn from_words(words: [Wide; 4]) -> [Element; WIDTH] {
    // SAFETY: as in `to_words`.
    unsafe { transmute::<[Wide; 4], [Element; WIDTH]>(transpose(words)) }
}

/// The processor follows only a few rows by itself. A prefetch past the end does no harm.
#[inline]
#[target_feature(enable = "avx2")]
pub fn prefetch(row: &[Element], start: usize) {
    for ahead in [8, 10] {
        _mm_prefetch::<_MM_HINT_T0>(row.as_ptr().wrapping_add(start + ahead).cast());
    }
}

#[inline]
#[target_feature(enable = "avx2")]
fn transpose([a, b, c, d]: [Wide; 4]) -> [Wide; 4] {
    let (ab_even, ab_odd) = (_mm256_unpacklo_epi64(a, b), _mm256_unpackhi_epi64(a, b));
    let (cd_even, cd_odd) = (_mm256_unpacklo_epi64(c, d), _mm256_unpackhi_epi64(c, d));
    [
        _mm256_permute2x128_si256::<0x20>(ab_even, cd_even),
        _mm256_permute2x128_si256::<0x20>(ab_odd, cd_odd),
        _mm256_permute2x128_si256::<0x31>(ab_even, cd_even),
        _mm256_permute2x128_si256::<0x31>(ab_odd, cd_odd),
    ]
}
