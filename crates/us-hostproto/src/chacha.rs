//! ChaCha20 (RFC 8439) for sectors, with a block in each SIMD lane.
//!
//! Every byte that is stored goes through this cipher once, and again on its way to a host. The
//! `chacha20` crate takes four blocks at a time, and AVX-512 only with a compiler flag. It does all
//! that is left over here, and is the reference in the tests.

use chacha20::cipher::{KeyIvInit, StreamCipher, StreamCipherSeek};
use chacha20::{ChaCha20, R20, hchacha};
use zeroize::Zeroizing;

const BLOCK: usize = 64;

/// The key stream of one key and nonce, of which the first 256 GiB can be used.
#[allow(missing_debug_implementations, reason = "it is all secret")]
pub struct KeyStream {
    key: Zeroizing<[u8; 32]>,
    nonce: [u8; 12],
}

impl KeyStream {
    /// ChaCha20.
    pub fn new(key: &[u8; 32], nonce: &[u8; 12]) -> Self {
        Self { key: Zeroizing::new(*key), nonce: *nonce }
    }

    /// XChaCha20.
    pub fn extended(key: &[u8; 32], nonce: &[u8; 24]) -> Self {
        let mut short = [0; 12];
        short[4..].copy_from_slice(&nonce[16..]);
        Self {
            key: Zeroizing::new(
                hchacha::<R20>(key.into(), (&nonce.as_chunks::<16>().0[0]).into()).into(),
            ),
            nonce: short,
        }
    }

    /// XORs `data` with the stream from `offset` on.
    pub fn apply(&self, offset: u64, data: &mut [u8]) {
        let (head, rest) =
            data.split_at_mut(data.len().min(offset.wrapping_neg() as usize % BLOCK));
        let start = offset + head.len() as u64;
        let done = self.apply_wide((start / BLOCK as u64) as u32, rest);
        for (offset, part) in [(offset, head), (start + done as u64, &mut rest[done..])] {
            if !part.is_empty() {
                let mut cipher = ChaCha20::new((&*self.key).into(), (&self.nonce).into());
                cipher.seek(offset);
                cipher.apply_keystream(part);
            }
        }
    }

    /// Tells how many bytes it did.
    #[cfg(target_arch = "x86_64")]
    fn apply_wide(&self, block: u32, data: &mut [u8]) -> usize {
        use fearless_simd::{Level, Simd};
        let parts = [&b"expand 32-byte k"[..], &*self.key, &block.to_le_bytes(), &self.nonce];
        let mut words = parts
            .into_iter()
            .flat_map(|part| part.as_chunks().0)
            .map(|word| u32::from_le_bytes(*word));
        let (state, level) =
            (Zeroizing::new([(); 16].map(|()| words.next().unwrap_or(0))), Level::new());
        match (level.as_avx512().filter(|_| !cfg!(us_without_avx512)), level.as_avx2()) {
            (Some(simd), _) => simd.vectorize(
                #[inline(always)]
                || wide::apply(simd, &state, data),
            ),
            (_, Some(simd)) => simd.vectorize(
                #[inline(always)]
                || wide::apply(simd, &state, data),
            ),
            _ => 0,
        }
    }

    #[cfg(not(target_arch = "x86_64"))]
    fn apply_wide(&self, _: u32, _: &mut [u8]) -> usize {
        0
    }
}

#[cfg(target_arch = "x86_64")]
mod wide {
    use fearless_simd::prelude::*;

    const COUNTER: usize = 12;

    /// Does as many whole groups of blocks as `data` has, and tells how many bytes those are.
    #[inline(always)]
    pub fn apply<S: Simd>(simd: S, state: &[u32; 16], data: &mut [u8]) -> usize {
        let lanes = <S::u32s as SimdBase<S>>::LEN;
        let mut start = [S::u32s::splat(simd, 0); 16];
        for (vector, word) in start.iter_mut().zip(state) {
            *vector = S::u32s::splat(simd, *word);
        }
        start[COUNTER] += S::u32s::from_fn(simd, |lane| lane as u32);
        // Hidden from the compiler, which turns a shuffle that it can see through into two.
        let rotation = |bytes: usize| {
            S::u8s::from_fn(simd, |index| (index & 12 | (index + 4 - bytes) & 3) as u8)
        };
        let rotations = std::hint::black_box([rotation(1), rotation(2)]);
        for group in data.chunks_exact_mut(super::BLOCK * lanes) {
            let mut words = start;
            for _ in 0..10 {
                macro_rules! quarter_rounds {
                    ($($places:expr),*) => { $(quarter_round::<S>(&mut words, $places, rotations);)* };
                }
                quarter_rounds!([0, 4, 8, 12], [1, 5, 9, 13], [2, 6, 10, 14], [3, 7, 11, 15]);
                quarter_rounds!([0, 5, 10, 15], [1, 6, 11, 12], [2, 7, 8, 13], [3, 4, 9, 14]);
            }
            for (word, first) in words.iter_mut().zip(start) {
                *word += first;
            }
            // Four perfect shuffles bring the sixteen words of each block together.
            for _ in 0..4 {
                let old = words;
                for index in 0..8 {
                    (words[2 * index], words[2 * index + 1]) =
                        old[index].interleave(old[index + 8]);
                }
            }
            for (bytes, stream) in group.chunks_exact_mut(4 * lanes).zip(words) {
                (S::u8s::from_slice(simd, bytes) ^ stream.to_bytes()).store_slice(bytes);
            }
            start[COUNTER] += lanes as u32;
        }
        data.len() - data.len() % (super::BLOCK * lanes)
    }

    #[inline(always)]
    fn quarter_round<S: Simd>(
        words: &mut [S::u32s; 16],
        [a, b, c, d]: [usize; 4],
        rotations: [S::u8s; 2],
    ) {
        let has_rotation = <S::u32s as SimdBase<S>>::LEN == 16;
        macro_rules! step {
            ($sum:ident, $term:ident, $mixed:ident, $bits:literal) => {
                words[$sum] += words[$term];
                let mixed = words[$mixed] ^ words[$sum];
                words[$mixed] = match $bits {
                    8 if !has_rotation => {
                        Bytes::from_bytes(mixed.to_bytes().swizzle_dyn_within_blocks(rotations[0]))
                    }
                    16 if !has_rotation => {
                        Bytes::from_bytes(mixed.to_bytes().swizzle_dyn_within_blocks(rotations[1]))
                    }
                    _ => (mixed << $bits) | (mixed >> (32 - $bits)),
                };
            };
        }
        step!(a, b, d, 16);
        step!(c, d, b, 12);
        step!(a, b, d, 8);
        step!(c, d, b, 7);
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn any_part_of_the_stream_equals_the_reference() {
        let mut rng = fastrand::Rng::with_seed(1);
        for len in (0..2200).chain([65_536, 70_001]) {
            let (key, nonce) = ([(); 32].map(|()| rng.u8(..)), [(); 24].map(|()| rng.u8(..)));
            let (offset, plain) = (
                rng.u64(..1 << 37) >> rng.u32(..38) << rng.u32(..2),
                Vec::from_iter((0..len).map(|_| rng.u8(..))),
            );
            let (mut ours, mut expected, mut reference) =
                (plain.clone(), plain, chacha20::XChaCha20::new((&key).into(), (&nonce).into()));
            reference.seek(offset);
            reference.apply_keystream(&mut expected);
            KeyStream::extended(&key, &nonce).apply(offset, &mut ours);
            assert!(ours == expected, "{len} bytes at {offset}");
        }
    }

    /// A processor with AVX-512 would never run it.
    #[test]
    #[cfg(target_arch = "x86_64")]
    fn eight_lanes_equal_the_reference() {
        let Some(simd) = fearless_simd::Level::new().as_avx2() else {
            return eprintln!("skipped: no AVX2");
        };
        let (mut state, mut data) = ([0; 16], [0; 4096]);
        state[..4].copy_from_slice(&[0x6170_7865, 0x3320_646e, 0x7962_2d32, 0x6b20_6574]);
        assert_eq!(wide::apply(simd, &state, &mut data), 4096);
        ChaCha20::new(&[0; 32].into(), &[0; 12].into()).apply_keystream(&mut data);
        assert_eq!(data, [0; 4096]);
    }
}
