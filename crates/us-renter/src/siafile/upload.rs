//! Stores a file as siad does: Threefish, striped, and every chunk padded to whole sectors.

use std::fs::{self, File};
use std::io::Read;
use std::path::{Path, PathBuf};

use us_erasure::Code;
use us_formats::Mode;
use us_merkle::SECTOR_SIZE;
use us_siafile::{Cipher, FileKey, Header, SiaFile};
use zeroize::Zeroizing;

use super::manifest::chunks_of;
use crate::engine::{Label, Placed, Roster, Sender, SourceChunk, seal_striped, send_chunks};
use crate::error::At;
use crate::files::{Draft, Workspace, check_target};
use crate::ledger::{self, Deed, Log};
use crate::{Error, Padding, Renter, Result, UploadOptions, random};

/// A random name follows, by which the ledger tells this upload from others to the same place.
const PREFIX: &str = "siafile-";

/// The unfinished SiaFile in a workspace, if there is one.
pub(crate) fn find_draft(workspace: &Path) -> Option<PathBuf> {
    let is_draft = |entry: &fs::DirEntry| {
        entry
            .file_name()
            .to_str()
            .is_some_and(|name| name.starts_with(PREFIX) && name.ends_with(".sia"))
    };
    fs::read_dir(workspace).ok()?.flatten().find(is_draft).map(|entry| entry.path())
}

/// Tells the file's size.
pub(crate) fn upload(
    renter: &Renter,
    source: &mut dyn Read,
    mode: Mode,
    target: &Path,
    options: &UploadOptions,
) -> Result<u64> {
    let listed = renter.engine.host_keys();
    let code = options.code(listed.len())?;
    let (m, n) = (code.data_shards(), code.total_shards());
    check_target(target, options.overwrite)?;
    let workspace = Workspace::open(target)?;
    let (file, is_resumed) = begin(&workspace, &code, mode).at(target)?;
    let (chunks, owner, log) =
        (chunks_of(&file.header()?)?, ledger::owner(target)?, Log::new(renter, Some(file.path())));
    let sender = Sender::new(renter, &Roster::new(listed[..n].to_vec(), listed), &log);
    let start = |sender: &mut Sender<_>, SourceChunk { number, mut plain, len, lease }| {
        plain[len..].fill(0);
        let (code, ciphers) =
            (code.clone(), Vec::from_iter((0..n).map(|row| chunks.cipher(number, row))));
        let seal = move || {
            let sectors =
                seal_striped(&code, &plain, Padding::Zeros, lease, |row, first, data| {
                    ciphers[row].encrypt(first, data)
                })?;
            Ok((sectors.into_iter().enumerate().collect(), ()))
        };
        let label =
            Label { owners: vec![owner.clone()], file_bytes: len as u64, may_be_there: is_resumed };
        let end = number * (m * SECTOR_SIZE) as u64 + len as u64;
        sender.start(label, seal, move |(), placed| Ok((number, end, placed)));
    };
    let size = send_chunks(renter, source, &code, sender, start, |(number, end, placed)| {
        add_chunk(&file, number, end, &placed).at(target)
    })?;
    let snapshot = file.snapshot()?;
    log.record(
        Deed::Published,
        &[],
        snapshot.chunks().flat_map(|(_, chunk)| chunk.pieces()).map(|piece| piece.root),
    )?;
    publish(file, target, options.overwrite).at(target)?;
    workspace.clear();
    Ok(size)
}

/// Under an earlier run's key, a chunk that is unchanged has the same roots, and is not sent again.
/// Threefish is a block cipher, so the key can serve for changed chunks too.
fn begin(workspace: &Workspace, code: &Code, mode: Mode) -> Result<(SiaFile, bool)> {
    let draft = find_draft(workspace.folder());
    let earlier =
        draft.as_ref().and_then(|path| SiaFile::open(path).and_then(|file| file.header()).ok());
    let (is_resumed, mut secret) = (earlier.is_some(), Zeroizing::new([0; 64]));
    random::fill(&mut *secret)?;
    let key =
        earlier.map(|header| header.key().clone()).filter(|key| key.cipher() == Cipher::Threefish);
    let key = key.or(FileKey::new(Cipher::Threefish, &*secret)).ok_or(Error::Inconsistent)?;
    let path = match draft {
        Some(path) => fs::remove_file(&path).map(|()| path)?,
        None => workspace.folder().join(format!("{PREFIX}{}.sia", random::name()?)),
    };
    let header = Header::new(key, code.data_shards(), code.total_shards(), 0)?;
    Ok((SiaFile::create(path, header.with_mode(mode))?, is_resumed))
}

fn add_chunk(file: &SiaFile, number: u64, end: u64, placed: &[Placed]) -> us_siafile::Result<()> {
    file.batch(|batch| {
        batch.grow(end)?;
        placed
            .iter()
            .enumerate()
            .try_for_each(|(row, placed)| batch.add_piece(number, row, placed.host, placed.root))
    })
}

fn publish(file: SiaFile, target: &Path, overwrite: bool) -> Result<()> {
    if !overwrite || !target.exists() {
        return Ok(file.rename(target).and_then(|()| file.close())?);
    }
    // The old file's log must not outlive it.
    if let Err(us_siafile::Error::Busy) = SiaFile::open(target).and_then(SiaFile::close) {
        return Err(Error::Busy);
    }
    let path = file.path();
    file.close()?;
    Draft::adopt(File::open(&path)?, path, target, true)?.publish()
}
