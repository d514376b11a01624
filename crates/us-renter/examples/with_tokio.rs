//! A renter in an async program. Its calls block, so each runs on one of tokio's blocking threads.

use std::error::Error;
use std::io::Read;
use std::time::Duration;

use us_renter::{Cancel, HostKey, MemoryHost, Renter, UploadOptions};

type Failure = Box<dyn Error + Send + Sync>;

/// Dropping the future, as a timeout does, cancels the call.
async fn call<T: Send + 'static>(
    renter: &Renter,
    work: impl FnOnce(Renter) -> Result<T, Failure> + Send + 'static,
) -> Result<T, Failure> {
    struct CancelOnDrop(Cancel);
    impl Drop for CancelOnDrop {
        fn drop(&mut self) {
            self.0.cancel();
        }
    }
    let guard = CancelOnDrop(Cancel::new());
    let renter = renter.with_cancel(&guard.0);
    tokio::task::spawn_blocking(|| work(renter)).await?
}

#[tokio::main(flavor = "current_thread")]
async fn main() -> Result<(), Failure> {
    let renter = Renter::new((0..6).map(|i| MemoryHost::new(HostKey::from_bytes([i; 32]))))?;
    let upload =
        call(&renter, |renter| Ok(renter.upload(&b"from tokio"[..], &UploadOptions::new())?));
    let metafile = tokio::time::timeout(Duration::from_secs(60), upload).await??;

    let download = call(&renter, move |renter| {
        let mut text = String::new();
        renter.download(metafile)?.read_to_string(&mut text)?;
        Ok(text)
    });
    let text = download.await?;
    assert_eq!(text, "from tokio");
    println!("read {text:?}");
    Ok(())
}
