//! What snc is compared with. Each function returns a closure that does one unit of work.

use curve25519_dalek_4::ristretto::CompressedRistretto;
use curve25519_dalek_4::traits::MultiscalarMul;
use curve25519_dalek_4::{RistrettoPoint, Scalar};
use openssl::bn::{BigNum, BigNumContext};
use openssl::hash::MessageDigest;
use snc::crypto::Rng;
use std::hint::black_box;

/// The method of Ethereum's RLNC proof of concept, as a relay: one round of three frames in and one out.
///
/// Its commitments come decompressed, and it checks no signature.
pub fn relay(block: usize) -> impl FnMut() {
    let (mut rng, symbols) = (Rng::seeded(1), block.div_ceil(31));
    let mut scalar = || Scalar::from_bytes_mod_order(rng.bytes(32).try_into().unwrap());
    let generators: Vec<_> = (0..symbols).map(|_| RistrettoPoint::mul_base(&scalar())).collect();
    let blocks: Vec<Vec<_>> = (0..16).map(|_| (0..symbols).map(|_| scalar()).collect()).collect();
    let commit = |block| RistrettoPoint::multiscalar_mul(block, &generators).compress();
    let commitments: Vec<_> =
        blocks.iter().map(commit).filter_map(|point: CompressedRistretto| point.decompress()).collect();
    let mut frame = || {
        let coding: Vec<_> = rng.bytes(16).into_iter().map(Scalar::from).collect();
        let payload = (0..symbols).map(|j| coding.iter().zip(&blocks).map(|(c, block)| c * block[j]).sum());
        coding.iter().copied().chain(payload).map(|symbol: Scalar| symbol.to_bytes()).collect::<Vec<_>>()
    };
    let frames = [frame(), frame(), frame()];
    move || {
        let mut out = vec![Scalar::ZERO; 16 + symbols];
        for (frame, coefficient) in frames.iter().zip(rng.bytes(3)) {
            let symbols: Vec<_> = frame.iter().map(|bytes| Scalar::from_canonical_bytes(*bytes).unwrap()).collect();
            let (coding, payload) = symbols.split_at(16);
            assert!(
                RistrettoPoint::multiscalar_mul(payload, &generators)
                    == RistrettoPoint::multiscalar_mul(coding, &commitments)
            );
            out.iter_mut().zip(&symbols).for_each(|(sum, symbol)| *sum += Scalar::from(coefficient) * symbol);
        }
        black_box(out.iter().map(Scalar::to_bytes).collect::<Vec<_>>());
    }
}

/// The paper's work per input: one DSA-1024 verification, and one 1024-bit exponentiation by 64 bits.
pub fn paper_input() -> impl FnMut() {
    let numbers = openssl::dsa::Dsa::generate(1024).unwrap();
    let key = openssl::pkey::PKey::from_dsa(numbers.clone()).unwrap();
    let signature =
        openssl::sign::Signer::new(MessageDigest::sha1(), &key).unwrap().sign_oneshot_to_vec(&[7; 160]).unwrap();
    let (exponent, mut context) = (BigNum::from_hex_str("c3a5c85c97cb3127").unwrap(), BigNumContext::new().unwrap());
    move || {
        let mut verifier = openssl::sign::Verifier::new(MessageDigest::sha1(), &key).unwrap();
        assert!(verifier.verify_oneshot(&signature, &[7; 160]).unwrap());
        BigNum::new().unwrap().mod_exp(numbers.pub_key(), &exponent, numbers.p(), &mut context).unwrap();
    }
}

/// zc-rlnc's commitment to one block.
pub fn zc_rlnc(block: usize) -> impl FnMut() {
    let (mut rng, symbols) = (Rng::seeded(1), block.div_ceil(31));
    let committer = zc_rlnc::commit::PedersenCommitter::new([1; 32], symbols);
    let mut scalar = || blstrs::Scalar::from_bytes_le(&[rng.bytes(31), vec![0]].concat().try_into().unwrap()).unwrap();
    let scalars: Vec<_> = (0..symbols).map(|_| scalar()).collect();
    move || _ = black_box(committer.commit(&scalars))
}

/// rlnc, over GF(256) with no checks: one round of three frames in and one out.
pub fn rlnc(block: usize) -> impl FnMut() {
    let (encoder, mut rng) =
        (rlnc::full::Encoder::new(Rng::seeded(1).bytes(16 * block - 1), 16).unwrap(), rand_09::rng());
    let frames = [(); 3].map(|()| encoder.code(&mut rng));
    move || _ = black_box(rlnc::full::Recoder::new(frames.concat(), frames[0].len(), 16).unwrap().recode(&mut rng))
}
