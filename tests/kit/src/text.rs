//! A client of the original's text protocol, as strict as the original's Python client: it reads a
//! reply with one `recv` of 100 bytes.

use std::io::{Read, Write};
use std::net::TcpStream;

pub struct TextClient(TcpStream);

impl TextClient {
    pub fn connect(port: u16) -> TextClient {
        let stream = TcpStream::connect(("127.0.0.1", port)).unwrap();
        stream.set_read_timeout(Some(crate::PATIENCE)).unwrap();
        TextClient(stream)
    }

    #[track_caller]
    pub fn logged_in(port: u16, password: &str) -> TextClient {
        let mut client = TextClient::connect(port);
        assert_eq!(client.ask(&format!("PASS {password}")), "OK password ok");
        client
    }

    pub fn send(&mut self, bytes: &[u8]) {
        self.0.write_all(bytes).ok();
    }

    /// The next reply without its newline; empty if the server has closed the connection.
    #[track_caller]
    pub fn reply(&mut self) -> String {
        let mut buffer = [0; 100];
        let len = self.0.read(&mut buffer).unwrap_or_else(|error| {
            assert_ne!(
                error.kind(),
                std::io::ErrorKind::WouldBlock,
                "no reply came"
            );
            0
        });
        let reply = String::from_utf8_lossy(&buffer[..len]).into_owned();
        assert!(
            len == 0 || reply.find('\n') == Some(len - 1),
            "not one whole reply: {reply:?}"
        );
        reply.trim_end().to_owned()
    }

    /// Reads whatever comes, until the server closes the connection.
    #[track_caller]
    pub fn wait_for_close(&mut self) {
        let end = std::io::copy(&mut self.0, &mut std::io::sink());
        assert!(
            !end.is_err_and(|error| error.kind() == std::io::ErrorKind::WouldBlock),
            "it stayed open"
        );
    }

    #[track_caller]
    pub fn ask(&mut self, line: &str) -> String {
        self.send(format!("{line}\n").as_bytes());
        self.reply()
    }

    /// Offers a file, and returns the last reply and whether the content was asked for.
    #[track_caller]
    pub fn file(&mut self, name: &str, content: &[u8]) -> (String, bool) {
        let reply = self.ask(&format!(
            "FILE {} {} {name}",
            crate::md5(content),
            content.len()
        ));
        if !reply.starts_with("DATA") {
            return (reply, false);
        }
        self.send(content);
        (self.reply(), true)
    }
}
