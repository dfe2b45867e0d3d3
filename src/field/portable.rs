//! The kernels for any 64-bit and any 32-bit machine. No branch or index depends on a symbol.

macro_rules! kernel {
    ($name:ident, $word:ty, $double:ty) => {
        pub(super) mod $name {
            use crate::field::{Element, Field, Term};
            use alloc::vec::Vec;

            const BITS: usize = <$word>::BITS as usize;
            const WORDS: usize = 256 / BITS;
            /// One word more than an element, so that a long sum still reduces to below 2q.
            pub const RADIX_BITS: u32 = 256 + <$word>::BITS;

            type Sum = [$word; 2 * WORDS + 1];

            #[inline(always)]
            fn split(x: &Element) -> [$word; WORDS] {
                core::array::from_fn(|i| (x.0[i * BITS / 64] >> (i * BITS % 64)) as $word)
            }

            /// Adds `a * b` to the first words of `sum`, and returns the word that is carried out.
            #[inline(always)]
            fn multiply_add(sum: &mut [$word], a: $word, b: &[$word; WORDS]) -> $word {
                let mut carry = 0;
                for j in 0..WORDS {
                    let value = <$double>::from(a) * <$double>::from(b[j]) + <$double>::from(sum[j]) + carry;
                    (sum[j], carry) = (value as $word, value >> BITS);
                }
                carry as $word
            }

            #[inline(always)]
            fn add(sum: &mut $word, value: $word, carry: bool) -> bool {
                let (partial, first) = sum.overflowing_add(value);
                let (whole, second) = partial.overflowing_add(carry.into());
                *sum = whole;
                first | second
            }

            /// The sum of the products, divided by the radix. Only the first `N` words of each `a` are read.
            #[inline(always)]
            fn sum_of<'a, const N: usize>(
                field: &Field,
                pairs: impl Iterator<Item = (&'a Element, &'a Element)>,
            ) -> Element {
                let mut sum: Sum = [0; _];
                for (a, b) in pairs {
                    let (a, b, mut product) = (split(a), split(b), Sum::default());
                    for i in 0..N {
                        product[i + WORDS] = multiply_add(&mut product[i..], a[i], &b);
                    }
                    (0..=N + WORDS).fold(false, |carry, i| add(&mut sum[i], product[i], carry));
                }
                let (modulus, mut carry) = (split(&field.modulus), false);
                for i in 0..=WORDS {
                    let multiple = sum[i].wrapping_mul(field.negative_inverse as $word);
                    let high = multiply_add(&mut sum[i..], multiple, &modulus);
                    carry = add(&mut sum[i + WORDS], high, carry);
                }
                let mut result = Element::ZERO;
                for i in 0..WORDS {
                    result.0[i * BITS / 64] |= u64::from(sum[WORDS + 1 + i]) << (i * BITS % 64);
                }
                field.subtract_once(result)
            }

            /// The sum of the products, divided by the radix.
            #[inline(always)]
            pub fn sum_of_products<'a>(
                field: &Field,
                pairs: impl Iterator<Item = (&'a Element, &'a Element)>,
            ) -> Element {
                sum_of::<WORDS>(field, pairs)
            }

            /// With `short`, every coefficient is below 2^128.
            pub fn combine(field: &Field, terms: &[Term], len: usize, short: bool) -> Vec<Element> {
                let column = |i| terms.iter().map(move |(c, row): &Term| (c, row.get(i).unwrap_or(&Element::ZERO)));
                match short {
                    true => (0..len).map(|i| sum_of::<{ WORDS / 2 }>(field, column(i))).collect(),
                    false => (0..len).map(|i| sum_of_products(field, column(i))).collect(),
                }
            }
        }
    };
}

kernel!(wide, u64, u128);
kernel!(narrow, u32, u64);
