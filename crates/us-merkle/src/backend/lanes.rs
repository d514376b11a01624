//! Trees on any SIMD back end.
//!
//! Each lane gets a subtree of its own. Only the lowest level is then transposed: every higher
//! hash takes its children as they came out, from a stack that stays in the first cache.

use core::array;

use super::{Half, NODE, portable};
use crate::{Hash, SECTOR_HEIGHT};

/// A processor that hashes `N` messages at once.
pub(super) trait Lanes<const N: usize>: Copy {
    /// 32 bytes of each lane, transposed.
    type Halves: Copy;

    fn load(self, halves: [&[u8; 32]; N]) -> Self::Halves;

    fn store(self, halves: &Self::Halves) -> [[u8; 32]; N];

    /// Replaces `right` with the hash of the prefix, `left` and `right`.
    fn hash(self, prefix: u8, left: &Self::Halves, right: &mut Self::Halves);
}

pub(super) fn subtree_roots<const N: usize, H: Half>(
    lanes: impl Lanes<N>,
    halves: &[H],
    width: usize,
    roots: &mut [Hash],
) {
    for (halves, roots) in halves.chunks(N * width).zip(roots.chunks_mut(N)) {
        if roots.len() < N && width >= 2 * N {
            // Too few subtrees to fill the lanes, so each is shared out among them.
            let mut parts = [[Hash::default(); N]; N];
            for (parts, subtree) in parts.iter_mut().zip(halves.chunks(width)) {
                *parts = side_by_side(lanes, subtree, width / N);
            }
            subtree_roots(lanes, parts[..roots.len()].as_flattened(), N, roots);
        } else if halves.len() == 2 {
            portable::subtree_roots(halves, width, roots);
        } else {
            roots.copy_from_slice(&side_by_side(lanes, halves, width)[..roots.len()]);
        }
    }
}

/// The roots of up to `N` subtrees. Lanes that are left over repeat the first.
fn side_by_side<const N: usize, H: Half>(
    lanes: impl Lanes<N>,
    halves: &[H],
    width: usize,
) -> [Hash; N] {
    let subtrees: [&[H]; N] =
        array::from_fn(|lane| halves.chunks(width).nth(lane).unwrap_or(&halves[..width]));
    let load = |index: usize| lanes.load(array::from_fn(|lane| subtrees[lane][index].bytes()));
    let mut stack = [load(0); SECTOR_HEIGHT as usize + 1];
    for message in 0..width / 2 {
        let mut node = load(2 * message + 1);
        lanes.hash(H::PREFIX, &load(2 * message), &mut node);
        let carries = message.trailing_ones() as usize;
        for left in &stack[..carries] {
            lanes.hash(NODE, left, &mut node);
        }
        stack[carries] = node;
    }
    lanes.store(&stack[width.ilog2() as usize - 1]).map(Hash::from_bytes)
}
