//! Sia's Merkle trees and their proofs, on BLAKE2b in SIMD lanes.
//!
//! A *sector* is 4 MiB, and its 64-byte *segments* are the leaves of its tree. A *contract* is a
//! tree whose lowest nodes are sector roots. Wherever a function takes a sector's bytes, zeros at
//! the end may be left out, and then cost nothing.
//!
//! ```
//! use us_merkle::{SectorTree, edge_blocks, verify_segments};
//!
//! let sector = vec![7; 1 << 20];
//! let tree = SectorTree::new(&sector)?;
//!
//! // Prove segments 100 to 102 without hashing the sector again.
//! let proof = tree.prove(100..103, edge_blocks(100..103).map(|bytes| &sector[bytes]))?;
//! verify_segments(&tree.root(), 100, &sector[100 * 64..103 * 64], &proof)?;
//! # Ok::<(), us_merkle::Error>(())
//! ```
//!
//! The fastest back end that the processor has is chosen at run time. The crate needs only `alloc`.

#![cfg_attr(not(test), no_std)]

extern crate alloc;

mod backend;
mod cover;
mod diff;
mod error;
mod hash;
mod range;
mod sector;
mod stack;
mod tree;
mod zeros;

pub use diff::{Action, DiffProof};
pub use error::Error;
pub use hash::{Hash, leaf_hash, node_hash};
pub use range::{contract_root, prove_roots, range_proof_len, verify_roots, verify_segments};
pub use sector::{block_roots, sector_root};
pub use stack::Stack;
pub use tree::{SectorTree, edge_blocks};

/// The bytes of a leaf, and the least that can be proven.
pub const SEGMENT_SIZE: usize = 64;
/// The bytes under each of the lowest nodes that a [`SectorTree`] keeps.
pub const BLOCK_SIZE: usize = 4096;
/// The bytes of a sector.
pub const SECTOR_SIZE: usize = 4 << 20;
/// The leaves of a sector.
pub const SEGMENTS_PER_SECTOR: usize = SECTOR_SIZE / SEGMENT_SIZE;

const BLOCK_HEIGHT: u32 = (BLOCK_SIZE / SEGMENT_SIZE).ilog2();
const SECTOR_HEIGHT: u32 = SEGMENTS_PER_SECTOR.ilog2();
/// Far beyond any contract, and low enough that no position overflows.
const MAX_NODES: u64 = 1 << 62;
