//! A program's standard output and standard error, which end the run when their reader has gone.
//!
//! A native program that writes to a closed pipe is killed by `SIGPIPE`, and many rely on that to stop. WASI has no
//! signals and only reports an error, which such a program ignores. The host itself must survive, since it may have
//! a profile to write.

use bytes::Bytes;
use std::io::{self, ErrorKind, Write};
use std::pin::{Pin, pin};
use std::sync::Arc;
use std::task::{Context, Poll};
use tokio::io::AsyncWrite;
use tokio::sync::Notify;
use wasmtime_wasi::cli::{IsTerminal, StdoutStream};
use wasmtime_wasi::p2::{OutputStream, Pollable, StreamError, StreamResult};
use wasmtime_wasi::{I32Exit, WasiCtxBuilder, async_trait};

/// What a shell shows for a program that `SIGPIPE` killed.
const BROKEN_PIPE_STATUS: i32 = 141;

/// The most that a guest may write in one call. It bounds the host's copy of the bytes.
const MAX_WRITE: usize = 64 << 10;

/// Emulates `SIGPIPE` for one run.
#[derive(Clone, Default)]
pub(super) struct PipeSignal(Arc<Notify>);

impl PipeSignal {
    /// Gives the guest output streams that raise this signal.
    pub fn connect(&self, wasi: &mut WasiCtxBuilder, stdout_to_stderr: bool) {
        let stream = |target| Stream { target, signal: self.clone() };
        wasi.stdout(stream(if stdout_to_stderr { Target::Stderr } else { Target::Stdout }));
        wasi.stderr(stream(Target::Stderr));
    }

    /// Runs the guest until it ends or the signal is raised.
    pub async fn interrupt<T>(&self, run: impl Future<Output = wasmtime::Result<T>>) -> wasmtime::Result<T> {
        let (mut run, mut raised) = (pin!(run), pin!(self.0.notified()));
        std::future::poll_fn(|context| match raised.as_mut().poll(context) {
            Poll::Ready(()) => Poll::Ready(Err(I32Exit(BROKEN_PIPE_STATUS).into())),
            Poll::Pending => run.as_mut().poll(context),
        })
        .await
    }
}

#[derive(Clone, Copy)]
enum Target {
    Stdout,
    Stderr,
}

impl Target {
    fn write(self, bytes: &[u8]) -> io::Result<()> {
        match self {
            Self::Stdout => io::stdout().write_all(bytes).and_then(|()| io::stdout().flush()),
            Self::Stderr => io::stderr().write_all(bytes),
        }
    }
}

/// One of the two streams. It has no buffer, so it is always ready and always flushed.
#[derive(Clone)]
struct Stream {
    target: Target,
    signal: PipeSignal,
}

impl IsTerminal for Stream {
    fn is_terminal(&self) -> bool {
        match self.target {
            Target::Stdout => io::stdout().is_terminal(),
            Target::Stderr => io::stderr().is_terminal(),
        }
    }
}

impl StdoutStream for Stream {
    fn p2_stream(&self) -> Box<dyn OutputStream> {
        Box::new(self.clone())
    }

    fn async_stream(&self) -> Box<dyn AsyncWrite + Send + Sync> {
        Box::new(self.clone())
    }
}

/// For preview 1 and WASI 0.2, in which a write can unwind the guest.
impl OutputStream for Stream {
    fn write(&mut self, bytes: Bytes) -> StreamResult<()> {
        self.target.write(&bytes).map_err(|error| match error.kind() {
            ErrorKind::BrokenPipe => StreamError::Trap(I32Exit(BROKEN_PIPE_STATUS).into()),
            _ => StreamError::LastOperationFailed(error.into()),
        })
    }

    fn flush(&mut self) -> StreamResult<()> {
        Ok(())
    }

    fn check_write(&mut self) -> StreamResult<usize> {
        Ok(MAX_WRITE)
    }
}

#[async_trait]
impl Pollable for Stream {
    async fn ready(&mut self) {}
}

/// For WASI 0.3, in which it cannot. The write never completes, and [`PipeSignal::interrupt`] drops the waiting guest.
impl AsyncWrite for Stream {
    fn poll_write(self: Pin<&mut Self>, _: &mut Context<'_>, bytes: &[u8]) -> Poll<io::Result<usize>> {
        match self.target.write(bytes) {
            Err(error) if error.kind() == ErrorKind::BrokenPipe => {
                self.signal.0.notify_one();
                Poll::Pending
            }
            result => Poll::Ready(result.map(|()| bytes.len())),
        }
    }

    fn poll_flush(self: Pin<&mut Self>, _: &mut Context<'_>) -> Poll<io::Result<()>> {
        Poll::Ready(Ok(()))
    }

    fn poll_shutdown(self: Pin<&mut Self>, _: &mut Context<'_>) -> Poll<io::Result<()>> {
        Poll::Ready(Ok(()))
    }
}
