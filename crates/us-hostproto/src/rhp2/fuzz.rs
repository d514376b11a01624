//! What the fuzz targets reach of the frames and messages.

use std::io::{BufReader, Cursor, Read, Write};

use us_formats::Contract;
use us_formats::sia::{self, Blob, SecretKey};

use super::frames::{Frames, SMALL};
use super::messages::{self, Listed, Locked, Settings, WriteProof};
use super::prices::Tariff;
use super::session::adopt;
use super::transaction::{Additions, Transaction};
use crate::HostKey;
use crate::network::{PriceLimits, Remote};

/// A peer that says `.0` whatever it is told.
struct Script<'a>(&'a [u8]);

impl Read for Script<'_> {
    fn read(&mut self, out: &mut [u8]) -> std::io::Result<usize> {
        self.0.read(out)
    }
}

impl Write for Script<'_> {
    fn write(&mut self, bytes: &[u8]) -> std::io::Result<usize> {
        Ok(bytes.len())
    }

    fn flush(&mut self) -> std::io::Result<()> {
        Ok(())
    }
}

/// Forged bytes are never taken for a handshake or a frame, and sealed ones come back.
pub fn frames(bytes: &[u8]) {
    assert!(
        Frames::handshake(
            Script(bytes),
            HostKey::from_bytes(SecretKey::from_seed(&[1; 32]).public_key())
        )
        .is_err()
    );
    assert!(Frames::new(BufReader::new(Script(bytes)), [1; 32]).receive::<Blob>(SMALL).is_err());

    let mut sender = Frames::new(BufReader::new(Cursor::new(Vec::new())), [1; 32]);
    let message = Blob(bytes.to_vec());
    assert!(
        sender
            .reply(&message)
            .and(sender.send_from(bytes, bytes.len() as u64))
            .and(sender.flush())
            .is_ok()
    );
    let mut receiver =
        Frames::new(BufReader::new(Script(sender.stream.get_ref().get_ref())), [1; 32]);
    assert_eq!(receiver.receive(u64::MAX), Ok(message));
    let _ = receiver.receive_with(2 * SMALL, |frame| messages::section(frame, &mut [0; 64]));
}

/// No message, and no sum over its figures, panics.
pub fn messages(bytes: &[u8]) {
    let _ = (
        sia::decode::<Listed>(&mut &*bytes),
        sia::decode::<WriteProof>(&mut &*bytes),
        sia::decode::<Additions>(&mut &*bytes),
    );
    let settings = Settings::parse(bytes).unwrap_or_default();
    let cost =
        Tariff { settings: &settings, limits: &PriceLimits::new() }.append(20, settings.window);
    if let Ok(locked) = sia::decode::<Locked>(&mut &*bytes) {
        let _ = cost.and_then(|cost| cost.paid_from(&locked.revision));
        let host = locked.revision.host_key().unwrap_or(HostKey::from_bytes([0; 32]));
        let ours = Contract::new(host, locked.revision.id, SecretKey::from_seed(&[2; 32]));
        assert!(adopt(&Remote::new(host, ""), &ours, locked).is_err());
    }
    if let Ok(transaction) = sia::decode::<Transaction>(&mut &*bytes) {
        transaction.inputs.iter().for_each(|input| _ = transaction.is_signed_for(input, 300_000));
    }
}
