//! What can go wrong with a SiaFile.

use std::io;

/// The result of a call.
pub type Result<T, E = Error> = std::result::Result<T, E>;

/// Why a call failed.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
#[allow(missing_docs, reason = "the messages explain the fields")]
pub enum Error {
    /// The disk failed, or a file is missing or in the way.
    #[error(transparent)]
    Io(#[from] io::Error),
    /// A file is malformed, or would be.
    #[error(transparent)]
    Fault(#[from] Fault),
    /// Another has the file or the set open to change it.
    #[error("it is open elsewhere")]
    Busy,
    /// The file was deleted or closed, or a write failed. Opening it again recovers from that.
    #[error("it is closed: it was deleted, or a write to it failed")]
    Closed,
    /// There is no such chunk.
    #[error("there is no chunk {chunk} among {count}")]
    NoSuchChunk { chunk: u64, count: u64 },
    /// A name in a set is empty, or would lead out of its folder.
    #[error("a name in a set is a relative path without `..`")]
    BadName,
}

/// What is wrong with a file. No message quotes a value, which may be the key.
#[derive(Debug, Clone, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
#[allow(missing_docs, reason = "the messages explain the fields")]
pub enum Fault {
    /// It does not begin with a JSON object.
    #[error("not a SiaFile: {cause}")]
    Json { cause: String },
    /// It is in the format that [`read_legacy`](crate::read_legacy) reads.
    #[error("this is the format from before siad v1.4.0")]
    Legacy,
    /// A key of the metadata has a value of the wrong type.
    #[error("the metadata's {key} is not {expected}")]
    Type { key: &'static str, expected: &'static str },
    /// The type or the counts of the erasure code are none of siad's.
    #[error(
        "{data_pieces}-of-{total_pieces} of type {kind} is none of siad's codes: they have type 1 or 2, and 1 <= m < n <= 256"
    )]
    Code { kind: u32, data_pieces: u64, total_pieces: u64 },
    /// The piece size is 0, overfills a sector, or is not whole segments where it must be.
    #[error("a piece size of {size} does not fit its cipher and code")]
    PieceSize { size: u64 },
    /// The cipher is unknown.
    #[error("cipher {number} is unknown")]
    UnknownCipher { number: u64 },
    /// The key is not one of its cipher.
    #[error("the key has {found} bytes, and its cipher takes {expected}")]
    KeyLength { expected: usize, found: usize },
    /// A slot is too small for one entry of each piece.
    #[error("{pages} pages for each chunk are too few")]
    PagesPerChunk { pages: u8 },
    /// The header's parts overlap, are not aligned, or take over 16 MiB.
    #[error("the host table at {table} and the chunks at {chunks} make no header")]
    Offsets { table: u64, chunks: u64 },
    /// The host table does not decode.
    #[error("entry {entry} of the host table is unreadable")]
    HostTable { entry: usize },
    /// The file ends before or inside a part that it must have.
    #[error("the file is cut short: it has {len} bytes, and needs at least {needed}")]
    Truncated { len: u64, needed: u64 },
    /// A chunk claims more entries than its slot holds.
    #[error("chunk {chunk} has {count} entries, and room for {capacity}")]
    EntryCount { chunk: u64, count: usize, capacity: usize },
    /// An entry names a piece that the code lacks.
    #[error("chunk {chunk} names piece {piece} of {total_pieces}")]
    PieceIndex { chunk: u64, piece: usize, total_pieces: usize },
    /// An entry names a host that the table lacks.
    #[error("chunk {chunk} names host {host} of {hosts}")]
    HostIndex { chunk: u64, host: usize, hosts: usize },
    /// The file is over a limit, such as 2^63 bytes, or 2^32 chunks for a new one.
    #[error("it is too large: {what}")]
    TooLarge { what: &'static str },
    /// Its last bytes were packed with those of other files, which no release of siad did.
    #[error("it has a partial chunk, which cannot be downloaded")]
    PartialChunk,
    /// A file in the legacy format is malformed.
    #[error("the legacy file is unreadable: {cause}")]
    BadLegacy { cause: String },
    /// A write-ahead log is malformed.
    #[error("the write-ahead log is unreadable: {cause}")]
    BadLog { cause: &'static str },
}
