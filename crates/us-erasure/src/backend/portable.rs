//! A byte at a time, by `reed-solomon-erasure`. It is the reference for the other back ends.

use reed_solomon_erasure::galois_8::mul_slice_xor;

/// Leaves the first `from` bytes of each output as they are.
pub(super) fn combine(matrix: &[u8], inputs: &[&[u8]], outputs: &mut [&mut [u8]], from: usize) {
    for (factors, output) in matrix.chunks(inputs.len()).zip(outputs) {
        output[from..].fill(0);
        for (&factor, input) in factors.iter().zip(inputs) {
            mul_slice_xor(factor, &input[from..], &mut output[from..]);
        }
    }
}
