//! The kernels for any 64-bit and any 32-bit machine. No branch or index depends on a value.

macro_rules! kernel {
    ($name:ident, $word:ty, $double:ty) => {
        pub(super) mod $name {
            use crate::field::{Element, Field, Term};

            const BITS: usize = <$word>::BITS as usize;
            const WORDS: usize = 256 / BITS;
            /// One word more than an element, so that a long sum still reduces to below 2q.
            pub const RADIX_BITS: u32 = 256 + <$word>::BITS;

            #[inline(always)]
            fn split(x: Element) -> [$word; WORDS] {
                core::array::from_fn(|i| (x.0[i * BITS / 64] >> (i * BITS % 64)) as $word)
            }

            /// The sum of the products, divided by the radix.
            #[inline(always)]
            pub fn sum_of_products(field: &Field, pairs: impl Iterator<Item = (Element, Element)>) -> Element {
                // Each column is three words wide, so carries wait until the end.
                let mut columns = [(0 as $double, 0 as $word); 2 * WORDS + 1];
                let accumulate = |column: &mut ($double, $word), value: $double| {
                    let (sum, overflow) = column.0.overflowing_add(value);
                    *column = (sum, column.1.wrapping_add(<$word>::from(overflow)));
                };
                let product = |a: $word, b: $word| <$double>::from(a).wrapping_mul(<$double>::from(b));
                for (a, b) in pairs {
                    let (a, b) = (split(a), split(b));
                    for i in 0..WORDS {
                        for j in 0..WORDS {
                            accumulate(&mut columns[i + j], product(a[i], b[j]));
                        }
                    }
                }
                let carry_out = |column: ($double, $word)| column.0 >> BITS | <$double>::from(column.1) << BITS;
                let modulus = split(field.modulus);
                let mut carry = 0;
                for i in 0..=WORDS {
                    accumulate(&mut columns[i], carry);
                    let multiple = (columns[i].0 as $word).wrapping_mul(field.negative_inverse as $word);
                    for j in 0..WORDS {
                        accumulate(&mut columns[i + j], product(multiple, modulus[j]));
                    }
                    carry = carry_out(columns[i]);
                }
                let mut result = Element::ZERO;
                for i in 0..WORDS {
                    let column = &mut columns[WORDS + 1 + i];
                    accumulate(column, carry);
                    carry = carry_out(*column);
                    result.0[i * BITS / 64] |= u64::from(column.0 as $word) << (i * BITS % 64);
                }
                field.subtract_once(result)
            }

            pub fn combine(field: &Field, terms: &[Term], len: usize) -> Vec<Element> {
                let column = |i| terms.iter().filter_map(move |(c, row): &Term| Some((*c, *row.get(i)?)));
                (0..len).map(|i| sum_of_products(field, column(i))).collect()
            }
        }
    };
}

kernel!(wide, u64, u128);
kernel!(narrow, u32, u64);
