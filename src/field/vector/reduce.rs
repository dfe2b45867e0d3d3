//! From column sums to elements.

use super::machine::*;
use super::{BITS, Columns, LIMBS, MASK, limbs_of, load};
use crate::field::{Element, Field};

/// Montgomery steps in a division by the kernel's radix, 2^290.
const STEPS: usize = LIMBS + 1;
/// The steps that finish a fold.
const FOLD_STEPS: usize = 2;
/// A sum under short coefficients has twice this many limbs. The upper half is folded.
const HALF: usize = LIMBS - FOLD_STEPS;
/// A fold leaves up to 2^203 more than q, and only q is taken off.
const LEAST_MODULUS_BITS: u32 = 205;

/// What each of the upper limbs is worth modulo q, times what the steps divide by.
#[derive(Clone, Debug)]
pub struct Powers([[u32; LIMBS]; HALF]);

impl Powers {
    /// `None` if the modulus is too small for a fold.
    pub fn of(field: &Field) -> Option<Self> {
        let is_large = field.modulus.0[3].leading_zeros() <= 256 - LEAST_MODULUS_BITS;
        is_large.then(|| Self(core::array::from_fn(|i| limbs_of(&field.power_of_two(((LIMBS + i) * BITS) as u32)))))
    }
}

pub struct Modulus {
    limbs: [Limb; LIMBS],
    negative_inverse: Limb,
    powers: [[u32; LIMBS]; HALF],
}

impl Modulus {
    #[inline]
    #[cfg_attr(target_arch = "x86_64", target_feature(enable = "avx2"))]
    #[cfg_attr(target_arch = "aarch64", target_feature(enable = "neon"))]
    pub fn of(field: &Field) -> Self {
        let powers = field.powers.as_ref().map(|powers| powers.0).unwrap_or_default();
        Self {
            limbs: load(&[field.modulus; WIDTH]),
            negative_inverse: splat_limb(field.negative_inverse as u32),
            powers,
        }
    }

    /// The value over the kernel's radix, modulo q.
    #[inline]
    #[cfg_attr(target_arch = "x86_64", target_feature(enable = "avx2"))]
    #[cfg_attr(target_arch = "aarch64", target_feature(enable = "neon"))]
    pub fn divide(&self, columns: Columns) -> [Element; WIDTH] {
        self.montgomery::<0>(columns)
    }

    /// The value itself modulo q, for a carried sum under short coefficients.
    #[inline]
    #[cfg_attr(target_arch = "x86_64", target_feature(enable = "avx2"))]
    #[cfg_attr(target_arch = "aarch64", target_feature(enable = "neon"))]
    pub fn fold(&self, columns: Columns) -> [Element; WIDTH] {
        let mut shifted: Columns = [splat(0); _];
        shifted[STEPS..][..HALF].copy_from_slice(&columns[..HALF]);
        for (limb, power) in columns[HALF..].iter().zip(&self.powers) {
            for (column, factor) in shifted[STEPS - FOLD_STEPS..].iter_mut().zip(power) {
                *column = add(*column, multiply(narrow(*limb), splat_limb(*factor)));
            }
        }
        self.montgomery::<{ STEPS - FOLD_STEPS }>(shifted)
    }

    /// Divides by the radix. The columns below `FIRST` are zero.
    #[inline]
    #[cfg_attr(target_arch = "x86_64", target_feature(enable = "avx2"))]
    #[cfg_attr(target_arch = "aarch64", target_feature(enable = "neon"))]
    fn montgomery<const FIRST: usize>(&self, columns: Columns) -> [Element; WIDTH] {
        let mask = splat(MASK);
        // Column by column, so that each sum stays in a register.
        let (mut multiples, mut value, mut sum) = ([splat_limb(0); STEPS], [mask; LIMBS], splat(0));
        unrolled!(i < STEPS => {
            if i >= FIRST {
                sum = add(shift_right(sum, BITS), self.column::<FIRST>(columns[i], i, &multiples));
                multiples[i] = narrow(and(multiply(narrow(sum), self.negative_inverse), mask));
                sum = add(sum, multiply(multiples[i], self.limbs[0]));
            }
        });
        unrolled!(i < LIMBS => {
            let i = i % LIMBS;
            sum = add(shift_right(sum, BITS), self.column::<FIRST>(columns[STEPS + i], STEPS + i, &multiples));
            value[i] = if i + 1 < LIMBS { and(sum, mask) } else { sum };
        });
        self.canonical(value)
    }

    /// Adds what the earlier steps' multiples of q put in column `index`.
    #[inline]
    #[cfg_attr(target_arch = "x86_64", target_feature(enable = "avx2"))]
    #[cfg_attr(target_arch = "aarch64", target_feature(enable = "neon"))]
    fn column<const FIRST: usize>(&self, mut sum: Wide, index: usize, multiples: &[Limb; STEPS]) -> Wide {
        unrolled!(step < STEPS => {
            if step >= FIRST && step < index && index - step < LIMBS {
                sum = add(sum, multiply(multiples[step], self.limbs[index - step]));
            }
        });
        sum
    }

    /// For a value below 2q.
    #[inline]
    #[cfg_attr(target_arch = "x86_64", target_feature(enable = "avx2"))]
    #[cfg_attr(target_arch = "aarch64", target_feature(enable = "neon"))]
    fn canonical(&self, value: [Wide; LIMBS]) -> [Element; WIDTH] {
        let mask = splat(MASK);
        let (mut less, mut borrow) = ([mask; LIMBS], splat(0));
        for i in 0..LIMBS {
            let difference = sub(sub(value[i], widen(self.limbs[i])), borrow);
            less[i] = and(difference, mask);
            borrow = shift_right(difference, 63);
        }
        let mut words = [splat(0); 5];
        for i in 0..LIMBS {
            let (limb, word, shift) = (if_zero(borrow, less[i], value[i]), i * BITS / 64, i * BITS % 64);
            words[word] = or(words[word], shift_left(limb, shift));
            words[word + 1] = shift_right(limb, 64 - shift);
        }
        from_words([words[0], words[1], words[2], words[3]])
    }
}
