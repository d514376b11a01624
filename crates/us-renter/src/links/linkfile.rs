//! Where the bytes of a linkfile lie.

use std::ops::Range;
use std::sync::Arc;

use us_erasure::Layout;
use us_formats::link::{BaseHead, Geometry, LinkError, LinkKey, Pieces, PlainLink};
use us_formats::{HostKey, SectorRoot};
use us_hostproto::{HostError, SegmentRange};
use us_merkle::SEGMENT_SIZE;
use zeroize::Zeroizing;

use super::finder::{Finder, fetch_base, undecrypted};
use super::share::base_copies;
use super::tree::code_of;
use crate::engine::{Cipher, Fetcher, Piece, Undecrypted, Want};
use crate::stored::{Attributes, Manifest, Source, Window, segments_of};
use crate::upkeep::{Unit, Units};
use crate::{Error, Renter, Result};

/// Up to so many bytes of pieces are asked for in one read with the head.
const WITH_THE_HEAD: usize = 32 << 10;

type Nonce = [u8; 24];

pub(super) struct Linkfile {
    root: SectorRoot,
    pub head: BaseHead,
    key: Option<LinkKey>,
    nonce: Nonce,
    /// All of a file without fanout.
    whole: Option<Arc<[u8]>>,
    finder: Finder,
    copies: Finder,
}

/// Decrypts part of one sector.
struct Unsealing(LinkKey, Nonce);

impl Cipher for Unsealing {
    fn decrypt(&self, first_segment: u32, data: &mut [u8]) -> Option<Range<usize>> {
        self.0.unseal(&self.1, first_segment.try_into().ok()?, data);
        Some(0..data.len())
    }
}

/// Decrypts a sector from its start, by the nonce in its head, which is then zeros as it was.
struct UnsealingWhole(LinkKey);

impl Cipher for UnsealingWhole {
    fn decrypt(&self, _: u32, data: &mut [u8]) -> Option<Range<usize>> {
        self.0.unseal(&nonce_ending(data.get(..Geometry::HEAD_LEN)?), 0, data);
        data[Geometry::NONCE].fill(0);
        Some(0..data.len())
    }
}

fn nonce_ending(bytes: &[u8]) -> Nonce {
    bytes.last_chunk().copied().unwrap_or_default()
}

impl Linkfile {
    /// Fetches the head, and in the same round trip all of a small file.
    pub fn open(renter: &Renter, link: &PlainLink, key: Option<&LinkKey>) -> Result<Self> {
        let (shape, leading) =
            (Geometry::new(link.size(), link.leading(), Pieces::FANOUT)?, link.leading());
        let (is_small, data_end) =
            (shape.fanout().is_none(), shape.leading_piece(leading.data()).start);
        let is_tiny = is_small && data_end <= Geometry::HEAD_LEN + WITH_THE_HEAD;
        let apart = if is_small && !is_tiny { 0..leading.total() } else { 0..0 };
        let pieces: Vec<SegmentRange> =
            apart.map(|row| segments_of(shape.leading_piece(row))).collect::<Result<_>>()?;
        let front = segments_of(0..if is_tiny { data_end } else { Geometry::HEAD_LEN })?;
        let found =
            fetch_base(renter, link.root(), front, &pieces, leading.data().min(pieces.len()))?;

        let mut hits: Vec<_> = found
            .hits
            .iter()
            .filter(|hit| hit.is_first)
            .map(|hit| (&hit.piece, hit.shard.as_ref().to_vec()))
            .collect();
        hits.sort_by_key(|(piece, _)| piece.row);
        let nonce = hits
            .last()
            .map(|(_, front)| nonce_ending(&front[..Geometry::HEAD_LEN]))
            .unwrap_or_default();
        for (piece, bytes) in &mut hits {
            cipher(key, nonce).decrypt(piece.range.first(), bytes);
        }
        let front = hits.pop().map(|(_, front)| front).unwrap_or_default();
        let (head, rest) = front.split_first_chunk().ok_or(LinkError::Mismatch)?;
        let head = BaseHead::parse(head, link)?;

        let mut whole = vec![0; if is_small { link.size() as usize } else { 0 }];
        if !whole.is_empty() {
            let (rows, shards): (Vec<usize>, Vec<&[u8]>) = if is_tiny {
                rest.chunks(shape.leading_piece(0).len()).enumerate().unzip()
            } else {
                hits.iter()
                    .take(leading.data())
                    .map(|(piece, bytes)| (piece.row, &bytes[..]))
                    .unzip()
            };
            code_of(leading)?.decoder(&rows)?.decode_range(
                Layout::Striped,
                &shards,
                0,
                &mut whole,
            )?;
        }
        Ok(Self {
            whole: is_small.then(|| whole.into()),
            ..Self::new(link.root(), head, key, nonce)
        })
    }

    pub fn new(root: SectorRoot, head: BaseHead, key: Option<&LinkKey>, nonce: Nonce) -> Self {
        Self {
            root,
            head,
            key: key.cloned(),
            nonce,
            whole: None,
            finder: Finder::default(),
            copies: Finder::default(),
        }
    }

    fn fanout(&self) -> Pieces {
        self.head.geometry.fanout().unwrap_or(Pieces::FANOUT)
    }

    fn whole_sector_cipher(&self) -> Arc<dyn Cipher> {
        self.key.clone().map_or(Arc::new(Undecrypted), |key| Arc::new(UnsealingWhole(key)))
    }
}

fn cipher(key: Option<&LinkKey>, nonce: Nonce) -> Arc<dyn Cipher> {
    key.cloned().map_or(Arc::new(Undecrypted), |key| Arc::new(Unsealing(key, nonce)))
}

impl Source for Arc<Linkfile> {
    fn manifest(&self, renter: &Renter) -> Result<Box<dyn Manifest>> {
        Ok(Box::new(Walker::new(self, renter)))
    }

    fn fingerprint(&self) -> Zeroizing<[u8; 32]> {
        Zeroizing::new(blake3::derive_key("us 2026-12 linkfile fingerprint", self.root.as_bytes()))
    }

    fn units(&self, renter: &Renter) -> Result<Units> {
        let (shape, mut walker, mut down) =
            (self.head.geometry, Walker::new(self, &renter.silent()), Vec::new());
        let used = if self.key.is_some() {
            shape.sector_len()
        } else {
            shape.leading_piece(shape.leading().total()).start
        };
        let copies = vec![self.root; base_copies(&shape, renter.engine.host_keys().len())];
        let base = Unit::copies(
            &copies,
            segments_of(0..used)?,
            self.copies.census(renter, &copies, &mut down)?,
        );
        Ok(Box::new(
            [base]
                .into_iter()
                .chain((0..shape.chunk_count()).map(move |chunk| walker.unit(chunk, &mut down))),
        ))
    }
}

/// One reader's way through the tree.
struct Walker {
    file: Arc<Linkfile>,
    renter: Renter,
    /// The heads on the path to the last chunk, from the top, each with the number of its chunk.
    path: Vec<(u64, Vec<SectorRoot>)>,
    /// The chunk that was last located, or `None` for the base sector, and its pieces.
    located: Option<(Option<u64>, Vec<Piece>)>,
}

impl Walker {
    fn new(file: &Arc<Linkfile>, renter: &Renter) -> Self {
        Self { file: Arc::clone(file), renter: renter.clone(), path: Vec::new(), located: None }
    }

    /// Reads one head for each level that the last path does not share.
    fn roots(&mut self, chunk: u64) -> Result<Vec<SectorRoot>> {
        let (shape, width) = (self.file.head.geometry, self.file.fanout().total());
        let mut lineage =
            Vec::from_iter(std::iter::successors(Some(chunk), |chunk| shape.parent(*chunk)));
        lineage.reverse();
        let mut roots = Vec::new();
        for (level, &chunk) in lineage.iter().enumerate() {
            let parent = shape.parent(chunk);
            if let Some(parent) = parent
                .filter(|parent| self.path.get(level - 1).is_none_or(|(known, _)| known != parent))
            {
                self.path.truncate(level - 1);
                self.path.push((parent, self.read_head(&roots)?));
            }
            let listed =
                if parent.is_some() { &self.path[level - 1].1 } else { &self.file.head.roots };
            let place = (chunk - shape.children(parent).start) as usize;
            roots = listed
                .chunks_exact(width)
                .nth(place)
                .ok_or(LinkError::BadBase("a head lacks a root"))?
                .to_vec();
        }
        Ok(roots)
    }

    /// Every sector of a chunk has the same head, so any one host will do.
    fn read_head(&self, roots: &[SectorRoot]) -> Result<Vec<SectorRoot>> {
        let (range, cipher) =
            (segments_of(0..Geometry::HEAD_LEN)?, self.file.whole_sector_cipher());
        let fetch = |renter: &Renter| {
            let pieces = self.file.finder.guesses().into_iter().map(|(row, host)| Piece {
                row,
                host,
                root: roots[row],
                range,
                cipher: Arc::clone(&cipher),
            });
            Fetcher::new(renter).fetch(Want { needed: 1, pieces: pieces.collect() })
        };
        let fetched = fetch(&self.renter.silent()).or_else(|_| {
            self.file
                .finder
                .locate(&self.renter, roots, SegmentRange::FIRST, 1)
                .and_then(|_| fetch(&self.renter))
        })?;
        Ok(fetched
            .shards
            .iter()
            .flat_map(|head| head.as_ref().as_chunks().0)
            .copied()
            .map(SectorRoot::from_bytes)
            .collect())
    }

    /// The probe is the last segment of the head, which has the nonce.
    fn locate(&mut self, chunk: Option<u64>) -> Result<&[Piece]> {
        if self.located.as_ref().is_none_or(|(known, _)| *known != chunk) {
            let (file, probe) = (
                Arc::clone(&self.file),
                segments_of(Geometry::HEAD_LEN - SEGMENT_SIZE..Geometry::HEAD_LEN)?,
            );
            let pieces = match chunk {
                Some(chunk) => {
                    let roots = self.roots(chunk)?;
                    let hits = file
                        .finder
                        .locate(&self.renter, &roots, probe, file.fanout().data())?
                        .hits
                        .into_iter();
                    hits.map(|hit| Piece {
                        cipher: cipher(file.key.as_ref(), nonce_ending(hit.shard.as_ref())),
                        ..hit.piece
                    })
                    .collect()
                }
                None => {
                    let rows = file.head.geometry.leading().total();
                    let holders: Vec<HostKey> = file
                        .copies
                        .locate(&self.renter, &vec![file.root; rows], probe, 1)?
                        .hits
                        .iter()
                        .map(|hit| hit.piece.host)
                        .collect();
                    // Each host comes first for a different piece.
                    let turns = (0..holders.len())
                        .flat_map(|turn| (0..rows).map(move |row| (row, row + turn)));
                    let cipher = cipher(file.key.as_ref(), file.nonce);
                    turns
                        .map(|(row, host)| Piece {
                            cipher: Arc::clone(&cipher),
                            ..undecrypted(row, holders[host % holders.len()], file.root, probe)
                        })
                        .collect()
                }
            };
            self.located = Some((chunk, pieces));
        }
        Ok(self.located.as_ref().map_or(&[], |(_, pieces)| pieces))
    }

    fn unit(&mut self, chunk: u64, down: &mut Vec<HostError>) -> Result<Unit> {
        let (roots, file) = (self.roots(chunk)?, Arc::clone(&self.file));
        let (shape, code, cipher) =
            (file.head.geometry, code_of(file.fanout())?, file.whole_sector_cipher());
        let bytes = shape.chunk_bytes(chunk);
        let used = Geometry::HEAD_LEN
            + code.shard_len(Layout::Striped, (bytes.end - bytes.start) as usize);
        let range = segments_of(0..if file.key.is_some() { shape.sector_len() } else { used })?;
        let (holders, faults) = file.finder.census(&self.renter, &roots, down)?;
        let pieces = holders
            .into_iter()
            .map(|(row, host)| Piece {
                row,
                host,
                root: roots[row],
                range,
                cipher: Arc::clone(&cipher),
            })
            .collect();
        // Equal heads are their own parity, so the whole sectors are one code word.
        let seal = move |row: usize, sector: &mut [u8]| {
            file.key
                .iter()
                .for_each(|key| key.seal_sector(&file.head.salt, Some(chunk), row, sector));
            Ok::<_, Error>(())
        };
        Ok(Unit { code, pieces, faults, roots: Some(roots), seal: Box::new(seal) })
    }
}

impl Manifest for Walker {
    fn attributes(&self) -> Attributes {
        Attributes { size: self.file.head.geometry.size(), mode: None, mod_time: None }
    }

    fn window(&mut self, bytes: Range<u64>) -> Result<(Window, Want)> {
        if let Some(whole) = &self.file.whole {
            return Window::held(whole);
        }
        let shape = self.file.head.geometry;
        let chunk = shape.chunk_at(bytes.start);
        let (pieces, extent) = chunk.map_or((shape.leading(), 0..shape.leading_len()), |chunk| {
            (self.file.fanout(), shape.chunk_bytes(chunk))
        });
        let (window, segments) = Window::striped(&code_of(pieces)?, extent, bytes);
        let narrow = |piece: &Piece| {
            let start = if chunk.is_some() {
                Geometry::HEAD_LEN
            } else {
                shape.leading_piece(piece.row).start
            };
            Some(Piece {
                range: SegmentRange::new(
                    (start / SEGMENT_SIZE) as u32 + segments.start,
                    segments.end - segments.start,
                )?,
                ..piece.clone()
            })
        };
        Ok((
            window,
            Want {
                needed: pieces.data(),
                pieces: self.locate(chunk)?.iter().filter_map(narrow).collect(),
            },
        ))
    }

    fn look_again(&mut self) -> bool {
        self.located.take().is_some()
    }
}
