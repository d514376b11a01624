//! A response's body, which fetches only as fast as the client reads.

use std::io::{self, BufRead};
use std::pin::Pin;
use std::task::{Context, Poll, ready};

use hyper::body::{Bytes, Frame, SizeHint};
use tokio::task::JoinHandle;
use us_renter::{Cancel, Download};

/// Stops a request's reads when its client goes away.
pub struct CancelOnDrop(pub Cancel);

impl Drop for CancelOnDrop {
    fn drop(&mut self) {
        self.0.cancel();
    }
}

pub struct Body {
    left: u64,
    state: State,
    guard: Option<CancelOnDrop>,
}

enum State {
    Ready(Bytes),
    Idle(Box<Download>),
    /// A thread is taken only for this, so a client that stalls holds none.
    Reading(JoinHandle<io::Result<(Bytes, Box<Download>)>>),
}

impl Body {
    pub fn of(text: String) -> Self {
        Self { left: text.len() as u64, state: State::Ready(text.into()), guard: None }
    }

    pub fn streaming(download: Download) -> Self {
        Self { left: download.size(), state: State::Idle(Box::new(download)), guard: None }
    }

    pub fn keep(&mut self, guard: CancelOnDrop) {
        self.guard = Some(guard);
    }
}

fn read(mut download: Box<Download>) -> io::Result<(Bytes, Box<Download>)> {
    let bytes = Bytes::copy_from_slice(download.fill_buf()?);
    download.consume(bytes.len());
    if bytes.is_empty() { Err(io::ErrorKind::UnexpectedEof.into()) } else { Ok((bytes, download)) }
}

impl hyper::body::Body for Body {
    type Data = Bytes;
    type Error = io::Error;

    fn poll_frame(
        mut self: Pin<&mut Self>,
        context: &mut Context<'_>,
    ) -> Poll<Option<io::Result<Frame<Bytes>>>> {
        while self.left > 0 {
            if let State::Reading(task) = &mut self.state {
                let (bytes, download) = ready!(Pin::new(task).poll(context))??;
                (self.left, self.state) =
                    (self.left.saturating_sub(bytes.len() as u64), State::Idle(download));
                return Poll::Ready(Some(Ok(Frame::data(bytes))));
            }
            match std::mem::replace(&mut self.state, State::Ready(Bytes::new())) {
                State::Idle(download) => {
                    self.state = State::Reading(tokio::task::spawn_blocking(|| read(download)))
                }
                State::Ready(bytes) => {
                    self.left = 0;
                    return Poll::Ready(Some(Ok(Frame::data(bytes))));
                }
                State::Reading(_) => break,
            }
        }
        Poll::Ready(None)
    }

    fn is_end_stream(&self) -> bool {
        self.left == 0
    }

    fn size_hint(&self) -> SizeHint {
        SizeHint::with_exact(self.left)
    }
}
