//! What can be wrong with a link, or with what it leads to.

use super::KeyId;

/// Why a link cannot be made, read or opened.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
#[allow(missing_docs, reason = "each variant's line explains its fields")]
pub enum LinkError {
    /// No link has `found` characters.
    #[error(
        "the link is cut short or too long: it has {found} characters, and a link has 58, or 81 if encrypted, or 46 or 55 if a skylink"
    )]
    Length { found: usize },
    /// The character at `position`, counted from 1 after `sia://`, is not in the link's alphabet.
    #[error("character {position} of the link, {found:?}, is foreign to it")]
    Character { position: usize, found: char },
    /// Its bytes are not those of a link.
    #[error("not a valid link: {0}")]
    Malformed(&'static str),
    /// A key id is empty, too long, or has a foreign character.
    #[error("a key id has 1 to 64 letters, digits, `_` and `-`")]
    BadKeyId,
    /// A text is not a key.
    #[error("a key is 64 hex digits, or a skykey")]
    BadKey,
    /// The link names a key that is not at hand.
    #[error("the link is encrypted under the key \"{0}\", which is unknown here")]
    UnknownKey(KeyId),
    /// No key at hand opens it.
    #[error("wrong key, or a damaged link: no known key opens it")]
    WrongKey,
    /// Piece counts are out of range, or not written as `data+parity`.
    #[error("expected pieces such as 2+4: at least one of data, and at most {most} in all")]
    BadPieces { most: usize },
    /// The metadata takes `len` bytes.
    #[error("the metadata takes {len} bytes, and 4096 are allowed")]
    MetadataTooLong { len: usize },
    /// The link's size or piece counts are not those that its base sector has.
    #[error("the link does not match its base sector: it is mistyped, or needs its key")]
    Mismatch,
    /// The base sector is proven, but its uploader made it wrong.
    #[error("the link leads to a malformed file: {0}")]
    BadBase(&'static str),
    /// A skyfile has nothing under this path.
    #[error("the skyfile has no file {0:?}")]
    NoSubfile(String),
}
