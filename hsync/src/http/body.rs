//! The body of an answer, as a blocking reader.

use std::io::{self, BufRead, Read};

use bytes::{Buf, Bytes};
use reqwest::Response;

use super::HttpConnection;
use crate::error::TransportError;

/// An answer that is arriving. If it is cut short or stalls, reading it fails.
pub(crate) struct AnswerBody<'a> {
    connection: &'a HttpConnection<'a>,
    response: Response,
    /// What is left of the last chunk that arrived.
    unread: Bytes,
}

impl<'a> AnswerBody<'a> {
    pub(super) fn new(connection: &'a HttpConnection<'a>, response: Response) -> AnswerBody<'a> {
        AnswerBody {
            connection,
            response,
            unread: Bytes::new(),
        }
    }
}

impl BufRead for AnswerBody<'_> {
    fn fill_buf(&mut self) -> io::Result<&[u8]> {
        while self.unread.is_empty() {
            let next = self.connection.wait_for(|| self.response.chunk())?;
            match next.map_err(TransportError::broken_off)? {
                Some(chunk) => self.unread = chunk,
                None => break,
            }
        }
        Ok(&self.unread)
    }

    fn consume(&mut self, amount: usize) {
        self.unread.advance(amount);
    }
}

impl Read for AnswerBody<'_> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let amount = self.fill_buf()?.read(buffer)?;
        self.consume(amount);
        Ok(amount)
    }
}
