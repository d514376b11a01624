//! Reading what is to be sent.

use std::io::{self, Read};

use crate::{Error, Renter, Result};

/// Read at a time, between looks at whether the caller has cancelled.
const READ_SIZE: usize = 1 << 20;

/// Reads until `buffer` is full or the source ends.
pub(crate) fn read_fully(
    renter: &Renter,
    source: &mut dyn Read,
    buffer: &mut [u8],
) -> Result<usize> {
    let mut filled = 0;
    while filled < buffer.len() {
        renter.check_cancelled()?;
        let end = buffer.len().min(filled + READ_SIZE);
        match source.read(&mut buffer[filled..end]) {
            Ok(0) => break,
            Ok(count) => filled = end.min(filled + count),
            Err(error) if error.kind() == io::ErrorKind::Interrupted => {}
            Err(error) => return Err(Error::Source(error)),
        }
    }
    Ok(filled)
}
