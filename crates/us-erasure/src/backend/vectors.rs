//! The matrix product on any SIMD back end.
//!
//! A byte shuffle looks up a factor's product with 16 or more nibbles at once. Each pass over the
//! inputs splits them into nibbles once and sums several outputs in registers, and all passes go
//! over one band while it is in cache.

use core::ops::Range;

use super::portable;
use crate::field::multiply;

/// A processor that works on `N` bytes at once.
pub(super) trait Vectors<const N: usize>: Copy {
    type Vector: Copy;

    fn load(self, bytes: &[u8; N]) -> Self::Vector;
    fn store(self, vector: Self::Vector, bytes: &mut [u8; N]);
    fn xor(self, a: Self::Vector, b: Self::Vector) -> Self::Vector;
    /// The low nibble of each byte, and the high one.
    fn nibbles(self, vector: Self::Vector) -> [Self::Vector; 2];
    fn look_up(self, table: &[u8; 16], nibbles: Self::Vector) -> Self::Vector;
}

/// A factor's products with each low nibble, and with each high one.
#[derive(Clone, Copy)]
#[repr(align(32))]
struct Products([[u8; 16]; 2]);

static PRODUCTS: [Products; 256] = {
    let (mut all, mut index) = ([Products([[0; 16]; 2]); 256], 0);
    while index < 256 * 16 {
        let (factor, nibble) = (index / 16, index % 16);
        all[factor].0[0][nibble] = multiply(factor as u8, nibble as u8);
        all[factor].0[1][nibble] = multiply(factor as u8, (nibble as u8) << 4);
        index += 1;
    }
    all
};

/// Two vectors for each of so many outputs are what sixteen registers hold.
const OUTPUTS: usize = 4;
/// The bytes of each shard in a band.
const BAND: usize = 2048;

#[inline(always)]
pub(super) fn combine<const N: usize>(
    cpu: impl Vectors<N>,
    matrix: &[u8],
    inputs: &[&[u8]],
    outputs: &mut [&mut [u8]],
) {
    let len = inputs[0].len();
    let whole = len - len % (2 * N);
    for start in (0..whole).step_by(BAND) {
        let band = start..whole.min(start + BAND);
        for (rows, outputs) in
            matrix.chunks(OUTPUTS * inputs.len()).zip(outputs.chunks_mut(OUTPUTS))
        {
            match outputs {
                [a, b, c, d] => pass(cpu, rows, inputs, [a, b, c, d], band.clone()),
                [a, b, c] => pass(cpu, rows, inputs, [a, b, c], band.clone()),
                [a, b] => pass(cpu, rows, inputs, [a, b], band.clone()),
                _ => pass(cpu, rows, inputs, [outputs[0]], band.clone()),
            }
        }
    }
    if whole < len {
        portable::combine(matrix, inputs, outputs, whole);
    }
}

#[inline(always)]
fn pass<const N: usize, const K: usize>(
    cpu: impl Vectors<N>,
    matrix: &[u8],
    inputs: &[&[u8]],
    mut outputs: [&mut [u8]; K],
    band: Range<usize>,
) {
    let rows: [&[u8]; K] = core::array::from_fn(|k| &matrix[k * inputs.len()..][..inputs.len()]);
    for start in band.step_by(2 * N) {
        let mut sums = [[cpu.load(&[0; N]); 2]; K];
        for (index, input) in inputs.iter().enumerate() {
            let bytes = input[start..start + 2 * N].as_chunks().0;
            let nibbles = [cpu.nibbles(cpu.load(&bytes[0])), cpu.nibbles(cpu.load(&bytes[1]))];
            for (sums, row) in sums.iter_mut().zip(rows) {
                let Products([of_low, of_high]) = &PRODUCTS[usize::from(row[index])];
                for (sum, [low, high]) in sums.iter_mut().zip(nibbles) {
                    *sum = cpu
                        .xor(*sum, cpu.xor(cpu.look_up(of_low, low), cpu.look_up(of_high, high)));
                }
            }
        }
        for (output, [first, second]) in outputs.iter_mut().zip(sums) {
            let places = output[start..start + 2 * N].as_chunks_mut().0;
            cpu.store(first, &mut places[0]);
            cpu.store(second, &mut places[1]);
        }
    }
}
