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
            // Too few subtrees to fill the lanes, so as many as divide them evenly are cut into parts.
            let count = 1 << roots.len().ilog2();
            let ((front, rest), (first_roots, other_roots)) =
                (halves.split_at(count * width), roots.split_at_mut(count));
            subtree_roots(
                lanes,
                &side_by_side(lanes, front, count * width / N),
                N / count,
                first_roots,
            );
            subtree_roots(lanes, rest, width, other_roots);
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
    let mut stack = [None; SECTOR_HEIGHT as usize + 1];
    for message in 0..width / 2 {
        let mut node = load(2 * message + 1);
        lanes.hash(H::PREFIX, &load(2 * message), &mut node);
        let carries = message.trailing_ones() as usize;
        for left in stack[..carries].iter().flatten() {
            lanes.hash(NODE, left, &mut node);
        }
        stack[carries] = Some(node);
    }
    let top = stack[width.ilog2() as usize - 1].as_ref();
    top.map_or([[0; 32]; N], |top| lanes.store(top)).map(Hash::from_bytes)
}
