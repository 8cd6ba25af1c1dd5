//! Tells a browser or hsync that it has come to the wrong port, in the only language that it reads.

use tokio::io::{AsyncRead, AsyncReadExt, AsyncWrite, AsyncWriteExt};

/// How many of a connection's first bytes `is_request` needs.
pub(crate) const START: usize = 6;
/// The most of a request that is read and thrown away.
const DRAINED: u64 = 1 << 20;

pub(crate) fn is_request(first_bytes: &[u8]) -> bool {
    [&b"GET /"[..], b"HEAD /", b"POST /"]
        .iter()
        .any(|start| first_bytes.starts_with(start))
}

/// Answers 400 with `why`. It lasts until the client closes, so the caller must bound it.
pub(crate) async fn turn_away(mut stream: impl AsyncRead + AsyncWrite + Unpin, why: &str) {
    let answer = format!(
        "HTTP/1.1 400 Bad Request\r\nContent-Type: text/plain\r\nContent-Length: {}\r\n\
         Connection: close\r\n\r\n{why}\n",
        why.len() + 1
    );
    if stream.write_all(answer.as_bytes()).await.is_ok() && stream.shutdown().await.is_ok() {
        // Closing with the request unread would reset the connection, and the answer could be lost.
        tokio::io::copy(&mut stream.take(DRAINED), &mut tokio::io::sink())
            .await
            .ok();
    }
}
