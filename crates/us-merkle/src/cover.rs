//! The fewest subtrees that make up a run of positions. Every proof is a list of their roots.

use core::iter;
use core::ops::Range;

/// The `2^height` positions from `start`, which is a multiple of that.
#[derive(Debug, Clone, Copy)]
pub(crate) struct Subtree {
    pub start: u64,
    pub height: u32,
}

impl Subtree {
    pub fn end(self) -> u64 {
        self.start + (1 << self.height)
    }

    /// Its items in a list that begins at position `first`, as far as the list goes.
    pub fn of<T>(self, list: &[T], first: u64) -> &[T] {
        let index = |position: u64| (position - first).min(list.len() as u64) as usize;
        &list[index(self.start)..index(self.end())]
    }
}

/// From left to right, each time the largest subtree that fits.
pub(crate) fn cover(Range { mut start, end }: Range<u64>) -> impl Iterator<Item = Subtree> {
    iter::from_fn(move || {
        let fits = end.checked_sub(start)?.checked_ilog2()?;
        let subtree = Subtree { start, height: start.trailing_zeros().min(fits) };
        start = subtree.end();
        Some(subtree)
    })
}

/// The subtrees after a range that ends at `end`. The last may reach past `len`, and is cut off.
pub(crate) fn beyond(end: u64, len: u64) -> impl Iterator<Item = Subtree> {
    cover(end..u64::MAX).take_while(move |subtree| subtree.start < len)
}

/// The subtrees whose roots are the proof of `range` in a tree of `len` nodes.
pub(crate) fn around(range: Range<u64>, len: u64) -> impl Iterator<Item = Subtree> {
    cover(0..range.start).chain(beyond(range.end, len))
}
