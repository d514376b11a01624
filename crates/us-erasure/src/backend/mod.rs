//! The one operation that has to be fast, and the choice of who does it.

#[cfg(target_arch = "x86_64")]
mod avx2;
mod portable;
#[cfg(target_arch = "x86_64")]
mod vectors;

#[derive(Debug, Clone, Copy)]
enum Backend {
    #[cfg(target_arch = "x86_64")]
    Avx2(avx2::Avx2),
    Portable,
}

impl Backend {
    /// Those that this processor can run, the fastest first.
    fn available() -> impl Iterator<Item = Self> {
        let candidates = [
            #[cfg(target_arch = "x86_64")]
            avx2::Avx2::detect().map(Self::Avx2),
            Some(Self::Portable),
        ];
        candidates.into_iter().flatten()
    }

    fn combine(self, matrix: &[u8], inputs: &[&[u8]], outputs: &mut [&mut [u8]]) {
        match self {
            #[cfg(target_arch = "x86_64")]
            Self::Avx2(avx2) => avx2.combine(matrix, inputs, outputs),
            Self::Portable => portable::combine(matrix, inputs, outputs, 0),
        }
    }
}

/// Makes each output the sum of the inputs, each times its factor in that output's row of `matrix`.
/// There is at least one input, and all shards are equally long.
pub(crate) fn combine(matrix: &[u8], inputs: &[&[u8]], outputs: &mut [&mut [u8]]) {
    debug_assert_eq!(matrix.len(), inputs.len() * outputs.len());
    if let [input] = inputs {
        // In a 1-of-n code every factor is 1.
        return outputs.iter_mut().for_each(|output| output.copy_from_slice(input));
    }
    Backend::available().next().unwrap_or(Backend::Portable).combine(matrix, inputs, outputs);
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_back_end_equals_the_reference_at_any_shape_and_alignment() {
        let mut rng = fastrand::Rng::with_seed(1);
        let mut bytes = vec![0; 40_000];
        rng.fill(&mut bytes);
        for len in (0..200).chain([1023, 1024, 4095, 4096, 4097, 8191, 8257, 33_333]) {
            let inputs: Vec<&[u8]> =
                (0..rng.usize(1..40)).map(|_| &bytes[rng.usize(..999)..][..len]).collect();
            let matrix: Vec<u8> = (0..inputs.len() * rng.usize(..14)).map(|_| rng.u8(..)).collect();
            let shifts: Vec<usize> = matrix.chunks(inputs.len()).map(|_| rng.usize(..64)).collect();
            let run = |backend: Backend| {
                let mut buffers = vec![vec![0xa5; len + 128]; shifts.len()];
                let outputs = buffers
                    .iter_mut()
                    .zip(&shifts)
                    .map(|(buffer, &shift)| &mut buffer[shift..][..len]);
                backend.combine(&matrix, &inputs, &mut outputs.collect::<Vec<_>>());
                buffers
            };
            for backend in Backend::available() {
                assert!(run(backend) == run(Backend::Portable), "{backend:?}, length {len}");
            }
        }
    }

    #[test]
    #[cfg(target_arch = "x86_64")]
    fn avx2_is_chosen_exactly_where_it_exists() {
        let chosen = matches!(Backend::available().next(), Some(Backend::Avx2(_)));
        assert_eq!(chosen, is_x86_feature_detected!("avx2"));
    }
}
