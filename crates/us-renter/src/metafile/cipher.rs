//! The cipher of version 2: XChaCha20, counting blocks from the start of the sector.

use std::ops::Range;
use std::sync::Arc;

use chacha20::XChaCha20;
use chacha20::cipher::{KeyIvInit, StreamCipher, StreamCipherSeek};
use us_formats::{MasterKey, Nonce};
use us_merkle::SEGMENT_SIZE;

use crate::engine::Cipher;

/// Encrypts or decrypts `data`, which lies in its sector from `first_segment` on.
pub(crate) fn apply_key_stream(
    key: &MasterKey,
    nonce: &Nonce,
    first_segment: u32,
    data: &mut [u8],
) {
    let mut cipher = XChaCha20::new(key.expose().into(), nonce.as_bytes().into());
    cipher.seek(u64::from(first_segment) * SEGMENT_SIZE as u64);
    cipher.apply_keystream(data);
}

pub(super) struct SliceCipher {
    pub key: Arc<MasterKey>,
    pub nonce: Nonce,
}

impl Cipher for SliceCipher {
    fn decrypt(&self, first_segment: u32, data: &mut [u8]) -> Option<Range<usize>> {
        apply_key_stream(&self.key, &self.nonce, first_segment, data);
        Some(0..data.len())
    }
}
