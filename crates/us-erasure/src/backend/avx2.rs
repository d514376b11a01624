//! 32 bytes at a time in AVX2.

#![allow(unsafe_code)]

use core::arch::x86_64::*;

use super::vectors::{self, Vectors};

cpufeatures::new!(cpuid, "avx2");

/// Proof that the processor has AVX2.
#[derive(Debug, Clone, Copy)]
pub(super) struct Avx2(());

impl Avx2 {
    pub fn detect() -> Option<Self> {
        cpuid::get().then_some(Self(()))
    }

    pub fn combine(self, matrix: &[u8], inputs: &[&[u8]], outputs: &mut [&mut [u8]]) {
        #[target_feature(enable = "avx2")]
        fn enabled(cpu: Avx2, matrix: &[u8], inputs: &[&[u8]], outputs: &mut [&mut [u8]]) {
            vectors::combine(cpu, matrix, inputs, outputs);
        }
        // SAFETY: `self` shows that there is AVX2.
        unsafe { enabled(self, matrix, inputs, outputs) }
    }
}

impl Vectors<32> for Avx2 {
    type Vector = __m256i;

    #[inline(always)]
    fn load(self, bytes: &[u8; 32]) -> __m256i {
        // SAFETY: there is AVX2, and the load takes 32 bytes at any alignment.
        unsafe { _mm256_loadu_si256(bytes.as_ptr().cast()) }
    }

    #[inline(always)]
    fn store(self, vector: __m256i, bytes: &mut [u8; 32]) {
        // SAFETY: there is AVX2, and the store takes 32 bytes at any alignment.
        unsafe { _mm256_storeu_si256(bytes.as_mut_ptr().cast(), vector) }
    }

    #[inline(always)]
    fn xor(self, a: __m256i, b: __m256i) -> __m256i {
        // SAFETY: `self` shows that there is AVX2.
        unsafe { _mm256_xor_si256(a, b) }
    }

    #[inline(always)]
    fn nibbles(self, vector: __m256i) -> [__m256i; 2] {
        // SAFETY: `self` shows that there is AVX2.
        unsafe {
            let mask = _mm256_set1_epi8(0x0f);
            [_mm256_and_si256(vector, mask), _mm256_and_si256(_mm256_srli_epi64::<4>(vector), mask)]
        }
    }

    #[inline(always)]
    fn look_up(self, table: &[u8; 16], nibbles: __m256i) -> __m256i {
        // SAFETY: there is AVX2, and the load takes 16 bytes at any alignment.
        unsafe {
            let table = _mm256_broadcastsi128_si256(_mm_loadu_si128(table.as_ptr().cast()));
            _mm256_shuffle_epi8(table, nibbles)
        }
    }
}
