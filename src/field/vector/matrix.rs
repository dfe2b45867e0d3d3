//! Many combinations of the same rows.
//!
//! Karatsuba's method in three parts, applied twice, takes 36 products for two numbers of nine limbs, and not 81. Its
//! sums before and after would eat the gain for one product. Here each symbol and coefficient is spread once, and the
//! products of many terms are gathered once.

use super::machine::*;
use super::{Columns, LIMBS, Modulus, carry, limbs_of, load_at};
use crate::field::{Element, Field};
use core::array::from_fn;

const POINTS: usize = 36;
/// Terms whose true column sums fit 64 bits, since a column has at most eight products of whole limbs. The sums in
/// between may wrap.
const TERMS: usize = 8;
/// Outputs that share each load of a symbol.
const OUTPUTS: usize = 4;

/// By point, then term.
type Symbols = [[Limb; TERMS]; POINTS];
type Coefficients = [[[u32; OUTPUTS]; TERMS]; POINTS];

/// Whether the point is zero for every short coefficient, which lacks the third part and the second's third limb.
#[inline(always)]
fn is_idle(point: usize) -> bool {
    matches!((point / 6, point % 6), (2, _) | (1 | 5, 2))
}

/// Each three parts, and their sums in pairs.
#[inline(always)]
fn spread<T: Copy>(limbs: &[T; LIMBS], add: impl Fn(T, T) -> T) -> [[T; 6]; 6] {
    let six = |[a, b, c]: [T; 3]| [a, b, c, add(a, b), add(a, c), add(b, c)];
    let parts: [[T; 6]; 3] = from_fn(|part| six(from_fn(|i| limbs[3 * part + i])));
    let sum = |a: usize, b: usize| from_fn(|i| add(parts[a][i], parts[b][i]));
    [parts[0], parts[1], parts[2], sum(0, 1), sum(0, 2), sum(1, 2)]
}

/// The five coefficients of a product of three parts, from its six points.
#[inline]
#[cfg_attr(target_arch = "x86_64", target_feature(enable = "avx2"))]
#[cfg_attr(target_arch = "aarch64", target_feature(enable = "neon"))]
fn gather([a, b, c, ab, ac, bc]: [Wide; 6]) -> [Wide; 5] {
    let cross = |sum, x, y| sub(sub(sum, x), y);
    [a, cross(ab, a, b), add(cross(ac, a, c), b), cross(bc, b, c), c]
}

/// Each output is the sum of the rows under one line of `matrix`, as [`super::combine`] or [`super::combine_short`] gives it.
pub fn combine(field: &Field, matrix: &[Vec<Element>], rows: &[&[Element]], short: bool) -> Vec<Vec<Element>> {
    let len = rows.iter().map(|row| row.len()).max().unwrap_or(0);
    let chunks = rows.len().div_ceil(TERMS);
    let mut coefficients: Vec<Coefficients> =
        vec![[[[0; OUTPUTS]; TERMS]; POINTS]; matrix.len().div_ceil(OUTPUTS) * chunks];
    for (output, line) in matrix.iter().enumerate() {
        for (term, coefficient) in line.iter().take(rows.len()).enumerate() {
            let table = &mut coefficients[output / OUTPUTS * chunks + term / TERMS];
            for (point, value) in table.iter_mut().zip(spread(&limbs_of(coefficient), |a, b| a + b).as_flattened()) {
                point[term % TERMS][output % OUTPUTS] = *value;
            }
        }
    }
    let mut outputs = Vec::from_iter(matrix.iter().map(|_| Vec::with_capacity(len.next_multiple_of(WIDTH))));
    let kernel = if short { combine_vectors::<true> } else { combine_vectors::<false> };
    // SAFETY: `Field::with_kernel` selects this kernel only where `is_available`.
    unsafe { kernel(field, &coefficients, rows, len, &mut outputs) };
    for output in &mut outputs {
        output.truncate(len);
    }
    outputs
}

#[cfg_attr(target_arch = "x86_64", target_feature(enable = "avx2"))]
#[cfg_attr(target_arch = "aarch64", target_feature(enable = "neon"))]
fn combine_vectors<const IS_SHORT: bool>(
    field: &Field,
    coefficients: &[Coefficients],
    rows: &[&[Element]],
    len: usize,
    outputs: &mut [Vec<Element>],
) {
    let modulus = Modulus::of(field);
    let mut symbols: Vec<Symbols> = vec![[[splat_limb(0); TERMS]; POINTS]; rows.len().div_ceil(TERMS)];
    let mut sums: [Columns; OUTPUTS] = [[splat(0); _]; _];
    for start in (0..len).step_by(WIDTH) {
        for (term, row) in rows.iter().enumerate() {
            let points = spread(&load_at(row, start), |a, b| add_limbs(a, b));
            for (point, value) in symbols[term / TERMS].iter_mut().zip(points.as_flattened()) {
                point[term % TERMS] = *value;
            }
        }
        for (outputs, coefficients) in outputs.chunks_mut(OUTPUTS).zip(coefficients.chunks(symbols.len())) {
            accumulate::<true, IS_SHORT>(&mut sums, &symbols[0], &coefficients[0], rows.len());
            for (chunk, (symbols, coefficients)) in symbols.iter().zip(coefficients).enumerate().skip(1) {
                accumulate::<false, IS_SHORT>(&mut sums, symbols, coefficients, rows.len() - chunk * TERMS);
            }
            for (output, columns) in outputs.iter_mut().zip(&sums) {
                output.extend_from_slice(&if IS_SHORT { modulus.fold(*columns) } else { modulus.divide(*columns) });
            }
        }
    }
}

/// Only the first `terms` can be other than zero. With `IS_FIRST`, what the sums held is dropped.
#[inline]
#[cfg_attr(target_arch = "x86_64", target_feature(enable = "avx2"))]
#[cfg_attr(target_arch = "aarch64", target_feature(enable = "neon"))]
fn accumulate<const IS_FIRST: bool, const IS_SHORT: bool>(
    sums: &mut [Columns; OUTPUTS],
    symbols: &Symbols,
    coefficients: &Coefficients,
    terms: usize,
) {
    let mut products = [[core::mem::MaybeUninit::<Wide>::uninit(); POINTS]; OUTPUTS];
    for point in 0..POINTS {
        let mut dots = [splat(0); OUTPUTS];
        if !(IS_SHORT && is_idle(point)) {
            unrolled!(term < terms.min(TERMS) => {
                for (dot, coefficient) in dots.iter_mut().zip(&coefficients[point][term % TERMS]) {
                    *dot = add(*dot, multiply(symbols[point][term % TERMS], splat_limb(*coefficient)));
                }
            });
        }
        for (products, dot) in products.iter_mut().zip(dots) {
            products[point].write(dot);
        }
    }
    for (sum, products) in sums.iter_mut().zip(&products) {
        let mut columns = if IS_FIRST { [splat(0); _] } else { *sum };
        // SAFETY: the loop above has written every point.
        let point = |i: usize| unsafe { products[i].assume_init() };
        let inner: [[Wide; 5]; 6] = from_fn(|outer| gather(from_fn(|i| point(6 * outer + i))));
        for i in 0..5 {
            for (outer, value) in gather(from_fn(|outer| inner[outer][i])).into_iter().enumerate() {
                columns[3 * outer + i] = add(columns[3 * outer + i], value);
            }
        }
        carry(&mut columns);
        *sum = columns;
    }
}
