//! GF(2^8) with the polynomial 0x11D, and the code's matrices.
//!
//! The systematic Vandermonde code makes shard `i` the value at `i` of the one polynomial of degree
//! below m that takes the data's values at 0 to m - 1. So any shard follows from any m others by
//! Lagrange's formula, in m steps for each row. No matrix is inverted, and none needs a cache.

use alloc::vec::Vec;

/// The powers of 2, which generates the field.
static EXP: [u8; 255] = {
    let (mut powers, mut exponent) = ([1; 255], 1);
    while exponent < 255 {
        powers[exponent] = multiply(powers[exponent - 1], 2);
        exponent += 1;
    }
    powers
};

/// The reverse. Zero has no logarithm; giving it that of 1 leaves it out of products.
static LOG: [u8; 256] = {
    let (mut logarithms, mut exponent) = ([0; 256], 0);
    while exponent < 255 {
        logarithms[EXP[exponent] as usize] = exponent as u8;
        exponent += 1;
    }
    logarithms
};

/// Bit by bit, for tables that are made while compiling.
pub(crate) const fn multiply(mut a: u8, mut b: u8) -> u8 {
    let mut product = 0;
    while b != 0 {
        product ^= a * (b & 1);
        a = (a << 1) ^ ((a >> 7) * 0x1d);
        b >>= 1;
    }
    product
}

/// `b` is not zero.
pub(crate) fn divide(a: u8, b: u8) -> u8 {
    multiply(a, EXP[(255 - usize::from(LOG[usize::from(b)])) % 255])
}

/// For each `wanted` row, the factors of the `known` rows whose sum it is.
pub(crate) fn matrix(known: &[u8], wanted: impl Iterator<Item = u8>) -> Vec<u8> {
    let distance = |a: u8, b: u8| usize::from(LOG[usize::from(a ^ b)]);
    let distances = |from: u8| known.iter().map(|&to| distance(from, to)).sum::<usize>() % 255;
    let weights: Vec<usize> = known.iter().map(|&row| distances(row)).collect();
    let mut matrix = Vec::new();
    for target in wanted {
        if known.contains(&target) {
            matrix.extend(known.iter().map(|&row| u8::from(row == target)));
            continue;
        }
        let numerator = 2 * 255 + distances(target);
        let factor = |(&row, weight)| EXP[(numerator - distance(target, row) - weight) % 255];
        matrix.extend(known.iter().zip(weights.iter().copied()).map(factor));
    }
    matrix
}
