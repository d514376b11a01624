//! Writes the documented version 1: split layout, XTS, and a sector of its own for each slice.

use std::io::Read;
use std::path::Path;
use std::sync::Arc;

use rayon::prelude::*;
use us_erasure::{Code, Layout};
use us_formats::{Checksum, Dialect, Index, MasterKey, Metafile, SliceV1};
use us_merkle::{SECTOR_SIZE, SEGMENT_SIZE};

use super::checksum;
use super::cipher::{ShardKey, first_number};
use crate::engine::{Label, Lease, MOST_IN_FLIGHT, Purpose, Sealed, Sender, read_fully};
use crate::metafile::Mender;
use crate::{Padding, Renter, Result, random};

/// Stores `source` under the key and on the hosts of `index`.
pub(crate) fn upload(
    renter: &Renter,
    source: &mut dyn Read,
    mut index: Index,
    Mender { code, roster, log, padding, .. }: &Mender,
    owner: Option<&Arc<Path>>,
) -> Result<Metafile> {
    let (m, n) = (index.min_shards(), index.hosts().len());
    let (padding, mut sender) = (*padding, Sender::<Vec<SliceV1>>::new(renter, roster, log));
    let (mut shards, mut size) = (vec![Vec::new(); n], 0);
    for number in 0.. {
        let mut lease = renter.engine.budget.reserve(
            Purpose::Sending,
            (m + n) * SECTOR_SIZE,
            &renter.cancel,
        )?;
        let mut plain = lease.buffer(m * SECTOR_SIZE);
        let len = read_fully(renter, source, &mut plain)?;
        let is_last = len < plain.len();
        size += len as u64;
        if len > 0 {
            let (code, index, length) = (code.clone(), index.clone(), len.div_ceil(m) as u32);
            let seal = move || {
                let (sectors, checksums): (Vec<_>, Vec<_>) =
                    seal(&code, index.key(), number, &plain[..len], padding, lease)?
                        .into_iter()
                        .unzip();
                Ok((sectors.into_iter().enumerate().collect(), checksums))
            };
            let label = Label {
                owners: owner.cloned().into_iter().collect(),
                file_bytes: len as u64,
                ..Label::default()
            };
            sender.start(label, seal, move |checksums, placed| {
                placed
                    .iter()
                    .zip(checksums)
                    .map(|(placed, sum)| Ok(SliceV1::new(placed.root, 0, length, sum)?))
                    .collect()
            });
        }
        while let Some(slices) = sender.finish(if is_last { 0 } else { MOST_IN_FLIGHT })? {
            shards.iter_mut().zip(slices).for_each(|(shard, slice)| shard.push(slice));
        }
        if is_last {
            break;
        }
    }
    index.set_filesize(size);
    Ok(Metafile::new_v1(index, shards.into_iter().map(Some).collect())?)
}

fn seal(
    code: &Code,
    key: &MasterKey,
    number: usize,
    chunk: &[u8],
    padding: Padding,
    mut lease: Lease,
) -> Result<Vec<(Sealed, Checksum)>> {
    let len = code.shard_len(Layout::Split, chunk.len());
    let encrypted = len.next_multiple_of(SEGMENT_SIZE);
    let mut buffers: Vec<_> =
        (0..code.total_shards()).map(|_| lease.buffer(padding.sector_len(encrypted))).collect();
    drop(lease);
    code.encode_chunk(
        Layout::Split,
        chunk,
        &mut buffers.iter_mut().map(|buffer| &mut buffer[..len]).collect::<Vec<_>>(),
    )?;
    let sectors = buffers.into_par_iter().enumerate().map(|(row, mut buffer)| {
        let sum = checksum(&buffer[..len]);
        random::fill(&mut buffer[len..])?;
        ShardKey::new(key, row).encrypt(
            Dialect::Xts,
            first_number(number),
            &mut buffer[..encrypted],
        );
        Ok((Sealed::hash(buffer)?, sum))
    });
    sectors.collect()
}
