//! Every kernel that this processor has agrees with num-bigint.
//!
//! `tests/kernels` runs this file on other processors, so it uses nothing of the library but the field.

use num_bigint::BigUint;
use snc::field::{DEFERRED_TERMS, Element, Field, Kernel};

/// More symbols than the largest block has.
const LONGEST_ROW: usize = 1 << 16;

fn big(x: Element) -> BigUint {
    BigUint::from_bytes_le(&x.to_le())
}

fn element(x: BigUint) -> Element {
    Element::from_le(&x.to_bytes_le())
}

/// Values with no pattern: the orbit of x^2 + 3.
fn scattered(q: &BigUint) -> impl Iterator<Item = BigUint> {
    std::iter::successors(Some(q / 7u8), move |x| Some((x * x + 3u8) % q)).skip(4)
}

/// Runs on the orders of ristretto255 and BLS12-381, and on the largest and smallest primes that a suite could have.
fn each_field(mut check: impl FnMut(&Field, &BigUint, &[Element])) {
    let power = |bits: u32| BigUint::from(1u8) << bits;
    let bls = BigUint::parse_bytes(b"73eda753299d7d483339d80809a1d80553bda402fffe5bfeffffffff00000001", 16).unwrap();
    // The least that the vector kernel folds for is the first prime above 2^204.
    let small = [power(204) + 7u8, power(160) - 47u8, power(130) - 5u8];
    for q in [big(Field::ristretto().modulus()), bls, power(255) - 19u8].into_iter().chain(small) {
        let limb_edges = [0, 29, 32, 52, 64, 104, 128, 156, 192, 208, 232, 248]
            .into_iter()
            .flat_map(|bits| [power(bits) - 1u8, power(bits)]);
        let values: Vec<_> = limb_edges
            .chain([&q - 1u8, &q - 2u8, &q >> 1])
            .chain(scattered(&q).take(10))
            .map(|x| element(x % &q))
            .collect();
        for kernel in Kernel::available() {
            check(&Field::with_kernel(element(q.clone()), kernel).unwrap(), &q, &values);
        }
    }
}

#[test]
fn scalar_arithmetic_is_right_on_edge_values() {
    each_field(|field, q, values| {
        for &a in values {
            assert_eq!(big(field.neg(a)), (q - big(a)) % q);
            assert_eq!(big(field.invert(a)), big(a).modpow(&(q - 2u8), q));
            for &b in values {
                assert_eq!(big(field.add(a, b)), (big(a) + big(b)) % q);
                assert_eq!(big(field.mul(a, b)), big(a) * big(b) % q);
            }
        }
        assert_eq!(big(field.reduce_wide(&[0xff; 64])), BigUint::from_bytes_le(&[0xff; 64]) % q);
        assert!(field.is_canonical(element(q - 1u8)) && !field.is_canonical(element(q.clone())));
    });
}

#[test]
fn kernels_are_right_on_edge_values_and_ragged_rows() {
    each_field(|field, q, values| {
        for (i, &c) in values.iter().enumerate() {
            let short = &values[values.len() - i..];
            let expected =
                |j: usize| (big(c) * big(values[j]) + (q - 1u8) * short.get(j).map_or(0u8.into(), |x| big(*x))) % q;
            let found = field.combine([(c, values), (field.neg(Element::ONE), short)]);
            assert_eq!(found, (0..values.len()).map(expected).map(element).collect::<Vec<_>>(), "{field:?}");
        }
    });
}

#[test]
fn kernels_are_right_at_the_limit_of_deferred_reduction() {
    each_field(|field, q, values| {
        // Kernels scale each coefficient by their radix first. These come out as the largest limbs.
        let all_ones = (BigUint::from(1u8) << (q.bits() - 1)) - 1u8;
        let unscaled = |bits: u32, x: &BigUint| element(x * (BigUint::from(1u8) << bits).modinv(q).unwrap() % q);
        let row: Vec<_> = values.iter().copied().chain([element(all_ones.clone())]).collect();
        for c in [288, 290, 312, 320]
            .into_iter()
            .flat_map(|bits| [unscaled(bits, &(q - 1u8)), unscaled(bits, &all_ones)])
            .chain([Element([u64::MAX, u64::MAX, 0, 0])])
        {
            for terms in [DEFERRED_TERMS - 1, DEFERRED_TERMS, DEFERRED_TERMS + 1, 8 * DEFERRED_TERMS] {
                let expected: Vec<_> = row.iter().map(|x| element(big(c) * big(*x) * terms % q)).collect();
                assert_eq!(field.combine(std::iter::repeat_n((c, &row[..]), terms)), expected, "{field:?}");
            }
        }
        let longest = vec![element(q - 1u8); LONGEST_ROW];
        assert_eq!(big(field.dot(&longest, &longest)), longest.len().into());
    });
}

#[test]
fn many_combinations_at_once_equal_one_at_a_time() {
    let largest = Element([u64::MAX - 18, u64::MAX, u64::MAX, u64::MAX >> 1]);
    for (modulus, kernel) in [Field::ristretto().modulus(), largest]
        .into_iter()
        .flat_map(|q| Kernel::available().into_iter().map(move |it| (q, it)))
    {
        let (field, q) = (Field::with_kernel(modulus, kernel).unwrap(), big(modulus));
        let mut values = scattered(&q);
        for (outputs, terms, is_extreme) in
            [(7, 7, false), (16, 16, false), (7, 17, false), (9, 64, true), (16, 8, true), (2, 70, false)]
        {
            let mut line =
                |len| Vec::from_iter(values.by_ref().take(len).map(|x| element(if is_extreme { &q - 1u8 } else { x })));
            let rows = Vec::from_iter((0..terms).map(|i| line(11 - i % 3)));
            let (matrix, rows) =
                (Vec::from_iter((0..outputs).map(|_| line(terms))), Vec::from_iter(rows.iter().map(Vec::as_slice)));
            let expected =
                Vec::from_iter(matrix.iter().map(|line| field.combine(line.iter().copied().zip(rows.iter().copied()))));
            assert_eq!(field.combine_many(&matrix, &rows), expected, "{kernel:?} {outputs} {terms}");
        }
    }
}

#[test]
#[cfg(target_arch = "aarch64")]
fn neon_is_the_first_choice() {
    assert_eq!(Kernel::available()[0], Kernel::Neon);
}

#[test]
fn short_coefficients_are_right_on_edge_values() {
    each_field(|field, q, values| {
        let short = Vec::from_iter(values.iter().map(|x| Element::from_le(&x.to_le()[..16])));
        let longest = Element([u64::MAX, u64::MAX, 0, 0]);
        for terms in [1, 3, 8, 16, 21, DEFERRED_TERMS] {
            let rows = Vec::from_iter((0..terms).map(|i| &values[i % 2 * (i % 5)..]));
            let mut matrix = vec![vec![longest; terms]];
            for start in (0..short.len()).step_by(5) {
                matrix.push(short.iter().copied().cycle().skip(start).take(terms).collect());
            }
            for (line, found) in matrix.iter().zip(field.combine_many(&matrix, &rows)) {
                let mut sums = vec![BigUint::ZERO; values.len()];
                for (c, row) in line.iter().zip(&rows) {
                    sums.iter_mut().zip(*row).for_each(|(sum, x)| *sum += big(*c) * big(*x));
                }
                assert_eq!(found, Vec::from_iter(sums.into_iter().map(|sum| element(sum % q))), "{field:?} {terms}");
                assert_eq!(found, field.combine(line.iter().copied().zip(rows.iter().copied())), "{field:?} {terms}");
            }
        }
    });
}
