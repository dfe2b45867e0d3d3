//! Arithmetic modulo a prime of up to 255 bits, and the vector kernels that coding spends its time in.
//!
//! Elements are plain residues. Only coefficients are put in Montgomery form, so a linear combination
//! costs one multiplication per term and one reduction per output symbol.

#[cfg(target_arch = "x86_64")]
mod ifma;
mod portable;
#[cfg(any(target_arch = "x86_64", target_arch = "aarch64"))]
mod vector;

use alloc::vec::Vec;
#[cfg(not(target_pointer_width = "64"))]
use portable::narrow as native;
#[cfg(target_pointer_width = "64")]
use portable::wide as native;
use subtle::{Choice, ConditionallySelectable};

/// Terms that a kernel adds up before it reduces.
pub const DEFERRED_TERMS: usize = 64;

/// With fewer outputs or rows than this, the matrix kernel's preparation costs more than it saves.
#[cfg(any(target_arch = "x86_64", target_arch = "aarch64"))]
const MATRIX_FROM: usize = 7;

/// A field element: four 64-bit limbs, least significant first.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[repr(transparent)]
pub struct Element(pub [u64; 4]);

impl zeroize::DefaultIsZeroes for Element {}

impl Element {
    /// The additive identity.
    pub const ZERO: Self = Self([0; 4]);
    /// The multiplicative identity.
    pub const ONE: Self = Self([1, 0, 0, 0]);

    /// Reads up to 32 little-endian bytes, without reducing them.
    #[inline]
    pub fn from_le(bytes: &[u8]) -> Self {
        let mut padded = [0; 32];
        let len = bytes.len().min(32);
        padded[..len].copy_from_slice(&bytes[..len]);
        let limbs = padded.as_chunks::<8>().0;
        Self(core::array::from_fn(|i| u64::from_le_bytes(limbs[i])))
    }

    /// Reads elements of `len` bytes each, end to end.
    pub(crate) fn all_from_le(bytes: &[u8], len: usize) -> Vec<Self> {
        // A length that the compiler knows turns each into a few moves.
        match len {
            32 => bytes.as_chunks::<32>().0.iter().map(|element| Self::from_le(element)).collect(),
            16 => bytes.as_chunks::<16>().0.iter().map(|element| Self::from_le(element)).collect(),
            _ => bytes.chunks_exact(len).map(Self::from_le).collect(),
        }
    }

    /// Whether it is below 2^128, as derived coefficients and weights are.
    pub(crate) fn is_short(&self) -> bool {
        self.0[2..] == [0, 0]
    }

    /// The 32 little-endian bytes.
    #[inline]
    pub fn to_le(self) -> [u8; 32] {
        let mut bytes = [0; 32];
        for (chunk, limb) in bytes.as_chunks_mut::<8>().0.iter_mut().zip(self.0) {
            *chunk = limb.to_le_bytes();
        }
        bytes
    }

    /// The difference modulo 2^256, and whether it borrowed.
    #[inline]
    fn borrowing_sub(self, other: Self) -> (Self, bool) {
        let mut borrow = false;
        let limbs = core::array::from_fn(|i| {
            let (limb, first) = self.0[i].overflowing_sub(other.0[i]);
            let (limb, second) = limb.overflowing_sub(u64::from(borrow));
            borrow = first | second;
            limb
        });
        (Self(limbs), borrow)
    }
}

/// A coefficient and the row that it scales. A short row counts as padded with zeros.
pub type Term<'a> = (Element, &'a [Element]);

/// A way to compute linear combinations.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Kernel {
    /// Eight symbols at a time, in 52-bit limbs.
    Avx512Ifma,
    /// Four symbols at a time, in 29-bit limbs.
    Avx2,
    /// 64-bit limbs.
    Portable64,
    /// 32-bit limbs.
    Portable32,
    /// Two symbols at a time, in 29-bit limbs.
    Neon,
}

impl Kernel {
    /// The kernels that this processor can run, fastest first.
    pub fn available() -> Vec<Self> {
        let mut kernels = vec![Self::Portable64, Self::Portable32];
        if cfg!(not(target_pointer_width = "64")) {
            kernels.reverse();
        }
        #[cfg(any(target_arch = "x86_64", target_arch = "aarch64"))]
        if vector::is_available() {
            kernels.insert(0, vector::KERNEL);
        }
        #[cfg(target_arch = "x86_64")]
        if ifma::is_available() {
            kernels.insert(0, Self::Avx512Ifma);
        }
        kernels
    }

    /// The kernel's reduction divides by two to this power.
    fn radix_bits(self) -> u32 {
        match self {
            Self::Avx512Ifma => 6 * 52,
            Self::Avx2 | Self::Neon => 10 * 29,
            Self::Portable64 => portable::wide::RADIX_BITS,
            Self::Portable32 => portable::narrow::RADIX_BITS,
        }
    }
}

/// The integers modulo an odd prime q.
#[derive(Clone, Debug)]
pub struct Field {
    modulus: Element,
    /// -1/q modulo 2^64.
    negative_inverse: u64,
    /// R^2, where R is the radix of the native scalar code.
    radix_squared: Element,
    /// R times the kernel's radix.
    kernel_scale: Element,
    kernel: Kernel,
    /// Where the vector kernel has a path for short coefficients.
    #[cfg(any(target_arch = "x86_64", target_arch = "aarch64"))]
    powers: Option<vector::Powers>,
}

impl Field {
    /// The field with this prime modulus, on the fastest kernel. `None` if it is even or not in 2^129..2^255.
    pub fn new(modulus: Element) -> Option<Self> {
        Self::with_kernel(modulus, Kernel::available()[0])
    }

    /// As [`Field::new`], on a given kernel. `None` also if the processor lacks it.
    pub fn with_kernel(modulus: Element, kernel: Kernel) -> Option<Self> {
        let [low, _, upper, top] = modulus.0;
        if low & 1 == 0 || top >> 63 != 0 || (top == 0 && upper < 2) || !Kernel::available().contains(&kernel) {
            return None;
        }
        // Newton's iteration doubles the number of correct bits each time.
        let inverse = (0..6).fold(1u64, |x, _| x.wrapping_mul(2u64.wrapping_sub(low.wrapping_mul(x))));
        let mut field = Self {
            modulus,
            negative_inverse: inverse.wrapping_neg(),
            radix_squared: Element::ZERO,
            kernel_scale: Element::ZERO,
            kernel,
            #[cfg(any(target_arch = "x86_64", target_arch = "aarch64"))]
            powers: None,
        };
        field.radix_squared = field.power_of_two(2 * native::RADIX_BITS);
        field.kernel_scale = field.power_of_two(native::RADIX_BITS + kernel.radix_bits());
        #[cfg(any(target_arch = "x86_64", target_arch = "aarch64"))]
        if kernel == vector::KERNEL {
            field.powers = vector::Powers::of(&field);
        }
        Some(field)
    }

    /// The order of ristretto255: 2^252 + 27742317777372353535851937790883648493.
    pub fn ristretto() -> Self {
        Self::new(Element([0x5812_631a_5cf5_d3ed, 0x14de_f9de_a2f7_9cd6, 0, 1 << 60])).expect("a valid modulus")
    }

    /// The modulus.
    pub fn modulus(&self) -> Element {
        self.modulus
    }

    /// Whether the limbs are below the modulus.
    #[inline]
    pub fn is_canonical(&self, x: Element) -> bool {
        x.0[3] < self.modulus.0[3] || x.borrowing_sub(self.modulus).1
    }

    /// The same for 32 little-endian bytes. The top byte nearly always decides.
    #[inline]
    pub(crate) fn is_canonical_le(&self, bytes: &[u8; 32]) -> bool {
        u64::from(bytes[31]) < self.modulus.0[3] >> 56 || self.is_canonical(Element::from_le(bytes))
    }

    fn power_of_two(&self, exponent: u32) -> Element {
        (0..exponent).fold(Element::ONE, |x, _| self.add(x, x))
    }

    /// Brings a value below 2q below q, in constant time.
    #[inline]
    fn subtract_once(&self, x: Element) -> Element {
        let (less, borrow) = x.borrowing_sub(self.modulus);
        let keep = Choice::from(u8::from(borrow));
        Element(core::array::from_fn(|i| u64::conditional_select(&less.0[i], &x.0[i], keep)))
    }

    /// a + b, in constant time.
    #[inline]
    pub fn add(&self, a: Element, b: Element) -> Element {
        let mut carry = 0;
        self.subtract_once(Element(core::array::from_fn(|i| {
            carry = (carry >> 64) + u128::from(a.0[i]) + u128::from(b.0[i]);
            carry as u64
        })))
    }

    /// -a.
    pub fn neg(&self, a: Element) -> Element {
        self.subtract_once(self.modulus.borrowing_sub(a).0)
    }

    /// a * b / R.
    #[inline]
    fn montgomery(&self, a: Element, b: Element) -> Element {
        native::sum_of_products(self, core::iter::once((&a, &b)))
    }

    /// a * b, in constant time.
    pub fn mul(&self, a: Element, b: Element) -> Element {
        self.montgomery(self.montgomery(a, b), self.radix_squared)
    }

    /// The sum of `a[i] * b[i]`, in constant time. `b` need not be reduced.
    pub fn dot(&self, a: &[Element], b: &[Element]) -> Element {
        let scaled = native::sum_of_products(self, a.iter().zip(b));
        self.montgomery(scaled, self.radix_squared)
    }

    /// Reduces a 512-bit little-endian number, in constant time.
    pub fn reduce_wide(&self, bytes: &[u8; 64]) -> Element {
        let two_to_128 = Element([0, 0, 1, 0]);
        let halves = zeroize::Zeroizing::new([Element::from_le(&bytes[..32]), Element::from_le(&bytes[32..])]);
        self.dot(&[Element::ONE, self.mul(two_to_128, two_to_128)], &*halves)
    }

    /// 1/a, or zero for zero: a^(q-2), four bits at a time.
    pub fn invert(&self, a: Element) -> Element {
        let exponent = self.modulus.borrowing_sub(Element([2, 0, 0, 0])).0;
        let mut powers = [self.montgomery(Element::ONE, self.radix_squared); 16];
        let base = self.montgomery(a, self.radix_squared);
        for i in 1..16 {
            powers[i] = self.montgomery(powers[i - 1], base);
        }
        let mut result = powers[0];
        for digit in exponent.to_le().into_iter().rev().flat_map(|byte| [byte >> 4, byte & 15]) {
            result = (0..4).fold(result, |x, _| self.montgomery(x, x));
            if digit != 0 {
                result = self.montgomery(result, powers[usize::from(digit)]);
            }
        }
        self.montgomery(result, Element::ONE)
    }

    /// The linear combination of the rows, as long as the longest of them.
    pub fn combine<'a>(&self, terms: impl IntoIterator<Item = Term<'a>>) -> Vec<Element> {
        let mut terms: Vec<Term> = terms.into_iter().collect();
        let len = terms.iter().map(|(_, row)| row.len()).max().unwrap_or(0);
        #[cfg(any(target_arch = "x86_64", target_arch = "aarch64"))]
        if vector::is_short(self, terms.iter().map(|(c, _)| c)) {
            return self.add_up(&terms, |terms| vector::combine_short(self, terms, len));
        }
        // Scaling would make short coefficients twice as long. With many of them it is cheaper to scale the result.
        let is_portable = matches!(self.kernel, Kernel::Portable32 | Kernel::Portable64);
        if !is_portable || terms.len() < 8 || !terms.iter().all(|(c, _)| c.is_short()) {
            terms.iter_mut().for_each(|(c, _)| *c = self.montgomery(*c, self.kernel_scale));
            return self.add_up(&terms, |terms| self.pass(terms, len, false));
        }
        let sum = self.add_up(&terms, |terms| self.pass(terms, len, true));
        let radix = self.montgomery(Element::ONE, self.kernel_scale);
        self.pass(&[(self.montgomery(radix, self.kernel_scale), &sum)], len, false)
    }

    /// For each line of `matrix`, the combination of the rows under its coefficients.
    pub fn combine_many(&self, matrix: &[Vec<Element>], rows: &[&[Element]]) -> Vec<Vec<Element>> {
        #[cfg(any(target_arch = "x86_64", target_arch = "aarch64"))]
        if self.kernel == vector::KERNEL
            && matrix.len() >= MATRIX_FROM
            && (MATRIX_FROM..=DEFERRED_TERMS).contains(&rows.len())
        {
            if vector::is_short(self, matrix.iter().flatten()) {
                return vector::matrix::combine(self, matrix, rows, true);
            }
            let scaled = |line: &Vec<Element>| line.iter().map(|c| self.montgomery(*c, self.kernel_scale)).collect();
            return vector::matrix::combine(self, &Vec::from_iter(matrix.iter().map(scaled)), rows, false);
        }
        let padded =
            |line: &Vec<Element>| Vec::from_iter((0..rows.len()).map(|i| line.get(i).copied().unwrap_or_default()));
        matrix.iter().map(|line| self.combine(padded(line).into_iter().zip(rows.iter().copied()))).collect()
    }

    /// The sum of one `pass` for each run of terms that a kernel can take.
    fn add_up(&self, terms: &[Term], pass: impl Fn(&[Term]) -> Vec<Element>) -> Vec<Element> {
        let add = |mut sum: Vec<Element>, pass: Vec<Element>| {
            sum.iter_mut().zip(pass).for_each(|(sum, x)| *sum = self.add(*sum, x));
            sum
        };
        terms.chunks(DEFERRED_TERMS).map(pass).reduce(add).unwrap_or_default()
    }

    /// The sum of the terms, divided by the kernel's radix. With `short`, the portable kernels read half of each coefficient.
    fn pass(&self, terms: &[Term], len: usize, short: bool) -> Vec<Element> {
        match self.kernel {
            #[cfg(target_arch = "x86_64")]
            Kernel::Avx512Ifma => ifma::combine(self, terms, len),
            #[cfg(any(target_arch = "x86_64", target_arch = "aarch64"))]
            vector::KERNEL => vector::combine(self, terms, len),
            Kernel::Portable32 => portable::narrow::combine(self, terms, len, short),
            _ => portable::wide::combine(self, terms, len, short),
        }
    }
}
