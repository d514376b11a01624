//! Proves three segments of a sector to someone who knows only its root.

use us_merkle::{Error, SECTOR_SIZE, SEGMENT_SIZE, SectorTree, edge_blocks, verify_segments};

fn main() -> Result<(), Error> {
    let sector = Vec::from_iter((0..SECTOR_SIZE).map(|index| (index % 251) as u8));
    let (tree, segments) = (SectorTree::new(&sector)?, 100..103);
    let edges = edge_blocks(segments.clone()).map(|bytes| &sector[bytes]);
    let proof = tree.prove(segments.clone(), edges)?;

    let mut data = sector[segments.start * SEGMENT_SIZE..segments.end * SEGMENT_SIZE].to_vec();
    verify_segments(&tree.root(), segments.start, &data, &proof)?;
    data[0] ^= 1;
    assert!(verify_segments(&tree.root(), segments.start, &data, &proof).is_err());
    println!("{} hashes prove {} bytes, and catch one changed bit", proof.len(), data.len());
    Ok(())
}
