//! The names and signatures of the first release. Nothing in hbackup uses them.

use std::fs::File;

use hbackup_proto_core::wire::{self, Frame};
use tokio::io::{AsyncRead, AsyncWrite};
use tokio_util::sync::CancellationToken;

use crate::{
    CompressionPolicy, Connection, ConnectionOptions, Destination, FileReceiver, FileSender,
    OutgoingFile, Sender, Socket, StreamSender, Wait,
};

impl Sender {
    #[deprecated = "use `compression_policy`"]
    pub fn squeezer(&self) -> CompressionPolicy {
        self.compression_policy()
    }
}

impl<S: AsyncRead + AsyncWrite + Unpin + Send + 'static> Socket<S> {
    #[deprecated = "use `into_connection`"]
    pub fn into_link(
        self,
        options: ConnectionOptions,
        interrupt: CancellationToken,
    ) -> (Connection, impl Future<Output = ()> + Send + 'static) {
        self.into_connection(options, interrupt)
    }
}

impl FileSender<'_, File> {
    /// Sends all that `next` yields. Its argument says whether it may wait.
    #[deprecated = "use `send_all`"]
    pub fn run(
        self,
        mut next: impl FnMut(bool) -> Option<OutgoingFile<File>>,
    ) -> Result<(), wire::Error> {
        self.send_all(|wait| Ok(next(wait == Wait::UntilReady)))
    }
}

impl StreamSender<'_> {
    /// Does as `keep` if told to, and otherwise as `discard`.
    #[deprecated = "use `keep` or `discard`"]
    pub fn finish(self, keep: bool) -> Result<(), wire::Error> {
        if keep { self.keep() } else { self.discard() }
    }
}

impl<D: Destination> FileReceiver<D> {
    #[deprecated = "use `receive`"]
    pub fn unpack(&mut self, frame: Frame) -> Result<(), D::Error> {
        self.receive(frame)
    }
}
