//! What a server says about a repository.

use std::io::{self, BufRead};

use super::http::HttpConnection;
use super::json::JsonReader;
use super::limits;
use crate::Result;

#[derive(Default)]
pub(super) struct RepositoryInfo {
    pub(super) name: Option<Vec<u8>>,
    pub(super) version: i64,
    pub(super) description: Vec<u8>,
    /// With commas between them.
    pub(super) extensions: Vec<u8>,
    /// With commas between them.
    pub(super) functions: Vec<u8>,
}

impl RepositoryInfo {
    pub(super) fn fetch(connection: &HttpConnection<'_>) -> Result<RepositoryInfo> {
        let body = connection
            .call("metadata", &[])
            .map_err(|why| connection.failed("open", why))?;
        RepositoryInfo::read(body).map_err(|why| connection.failed("open", why))
    }

    pub(super) fn offers(&self, function: &str) -> bool {
        self.functions
            .split(|&byte| byte == b',')
            .any(|it| it.trim_ascii() == function.as_bytes())
    }

    fn read(body: impl BufRead) -> io::Result<RepositoryInfo> {
        let (mut json, mut about) = (
            JsonReader::object(body, limits::DESCRIPTION)?,
            RepositoryInfo::default(),
        );
        while let Some(key) = json.next_key()? {
            match &key[..] {
                b"version" => about.version = json.integer()?.unwrap_or(0),
                b"name" => about.name = json.text()?,
                b"description" => about.description = json.text()?.unwrap_or_default(),
                b"extensions" => about.extensions = json.text()?.unwrap_or_default(),
                b"functions" => about.functions = json.text()?.unwrap_or_default(),
                _ => drop(json.text()?),
            }
        }
        json.finish()?;
        if about.version < 1 {
            return Err(io::Error::other(
                "the answer names no version of hsync; check the URL",
            ));
        }
        Ok(about)
    }
}
