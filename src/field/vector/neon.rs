//! The vector kernel's instructions on AArch64.

use crate::field::{Element, Kernel};
use core::arch::aarch64::*;
use core::array::from_fn;

pub const KERNEL: Kernel = Kernel::Neon;
pub const WIDTH: usize = 2;

/// 64 bits for each symbol.
pub type Wide = uint64x2_t;
/// 32 bits for each symbol.
pub type Limb = uint32x2_t;

pub fn is_available() -> bool {
    std::arch::is_aarch64_feature_detected!("neon")
}

#[inline]
#[target_feature(enable = "neon")]
pub fn splat(x: u64) -> Wide {
    vdupq_n_u64(x)
}

#[inline]
#[target_feature(enable = "neon")]
pub fn add(a: Wide, b: Wide) -> Wide {
    vaddq_u64(a, b)
}

#[inline]
#[target_feature(enable = "neon")]
pub fn sub(a: Wide, b: Wide) -> Wide {
    vsubq_u64(a, b)
}

#[inline]
#[target_feature(enable = "neon")]
pub fn and(a: Wide, b: Wide) -> Wide {
    vandq_u64(a, b)
}

#[inline]
#[target_feature(enable = "neon")]
pub fn or(a: Wide, b: Wide) -> Wide {
    vorrq_u64(a, b)
}

#[inline]
#[target_feature(enable = "neon")]
pub fn shift_left(a: Wide, bits: usize) -> Wide {
    vshlq_u64(a, vdupq_n_s64(bits as i64))
}

/// By 64 bits it gives zero.
#[inline]
#[target_feature(enable = "neon")]
pub fn shift_right(a: Wide, bits: usize) -> Wide {
    vshlq_u64(a, vdupq_n_s64(-(bits as i64)))
}

#[inline]
#[target_feature(enable = "neon")]
pub fn if_zero(test: Wide, then: Wide, otherwise: Wide) -> Wide {
    vbslq_u64(vceqzq_u64(test), then, otherwise)
}

#[inline]
#[target_feature(enable = "neon")]
pub fn narrow(a: Wide) -> Limb {
    vmovn_u64(a)
}

#[inline]
#[target_feature(enable = "neon")]
pub fn widen(a: Limb) -> Wide {
    vmovl_u32(a)
}

#[inline]
#[target_feature(enable = "neon")]
pub fn splat_limb(x: u32) -> Limb {
    vdup_n_u32(x)
}

#[inline]
#[target_feature(enable = "neon")]
pub fn add_limbs(a: Limb, b: Limb) -> Limb {
    vadd_u32(a, b)
}

/// The compiler joins it with an addition into one instruction.
#[inline]
#[target_feature(enable = "neon")]
pub fn multiply(a: Limb, b: Limb) -> Wide {
    vmull_u32(a, b)
}

/// Vector i holds word i of each symbol.
#[inline]
#[target_feature(enable = "neon")]
pub fn to_words([a, b]: &[Element; WIDTH]) -> [Wide; 4] {
    from_fn(|i| vcombine_u64(vcreate_u64(a.0[i]), vcreate_u64(b.0[i])))
}

#[inline]
#[target_feature(enable = "neon")]
pub fn from_words(words: [Wide; 4]) -> [Element; WIDTH] {
    [Element(words.map(|word| vgetq_lane_u64::<0>(word))), Element(words.map(|word| vgetq_lane_u64::<1>(word)))]
}
