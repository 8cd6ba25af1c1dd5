//! Tells a browser or hsync that it has come to the wrong port. The answer is in HTTP, since they
//! would show nothing else.

use tokio::io::{AsyncRead, AsyncReadExt, AsyncWrite, AsyncWriteExt};

/// How many of a connection's first bytes `is_http` needs.
pub(super) const BYTES_NEEDED: usize = 6;
/// The most bytes of a request that are read and thrown away.
const MOST_DISCARDED: u64 = 1 << 20;

pub(super) fn is_http(first_bytes: &[u8]) -> bool {
    const STARTS: [&[u8]; 3] = [b"GET /", b"HEAD /", b"POST /"];
    STARTS.iter().any(|start| first_bytes.starts_with(start))
}

/// Answers 400 with `why`. It lasts until the client closes, so the caller must bound its time.
pub(super) async fn turn_away(mut stream: impl AsyncRead + AsyncWrite + Unpin, why: &str) {
    let answer = format!(
        "HTTP/1.1 400 Bad Request\r\nContent-Type: text/plain\r\nContent-Length: {}\r\n\
         Connection: close\r\n\r\n{why}\n",
        why.len() + 1
    );
    if stream.write_all(answer.as_bytes()).await.is_err() {
        return;
    }
    if stream.shutdown().await.is_err() {
        return;
    }
    // Closing with the request unread would reset the connection, and the answer could be lost.
    let mut request = stream.take(MOST_DISCARDED);
    tokio::io::copy(&mut request, &mut tokio::io::sink())
        .await
        .ok();
}
