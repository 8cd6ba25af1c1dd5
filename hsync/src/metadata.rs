//! What a server says about a repository, in answer to the function `metadata`.

use crate::error::{AnswerError, Error, Result};
use crate::http::{HsyncCall, HttpConnection};
use crate::json::JsonReader;
use crate::limits;

#[derive(Default)]
pub(crate) struct RepositoryInfo {
    pub(crate) name: Option<Vec<u8>>,
    /// The version of the protocol, which is at least 1.
    pub(crate) version: i64,
    pub(crate) description: Vec<u8>,
    /// The server's extensions, with commas between them.
    pub(crate) extensions: Vec<u8>,
    /// The functions that the server offers, with commas between them.
    pub(crate) functions: Vec<u8>,
}

impl RepositoryInfo {
    /// Asks for the description. As the first call of a run, it also shows whether the URL is that
    /// of an hsync server, and whether that takes the login.
    pub(crate) fn fetch(connection: &HttpConnection<'_>) -> Result<RepositoryInfo> {
        RepositoryInfo::read(connection).map_err(|cause| Error::CannotOpen {
            repository: connection.describe_repository(),
            cause,
        })
    }

    /// Whether the server says that it can send several files as one zip.
    pub(crate) fn offers_zips(&self) -> bool {
        let mut functions = self.functions.split(|&byte| byte == b',');
        functions.any(|function| function.trim_ascii() == b"files")
    }

    fn read(connection: &HttpConnection<'_>) -> Result<RepositoryInfo, AnswerError> {
        let body = connection.call(&HsyncCall::metadata())?;
        let mut json = JsonReader::open_object(body, limits::LARGEST_DESCRIPTION)?;
        let mut info = RepositoryInfo::default();
        while let Some(key) = json.next_key()? {
            match &key[..] {
                b"version" => info.version = json.integer()?.unwrap_or(0),
                b"name" => info.name = json.text()?,
                b"description" => info.description = json.text()?.unwrap_or_default(),
                b"extensions" => info.extensions = json.text()?.unwrap_or_default(),
                b"functions" => info.functions = json.text()?.unwrap_or_default(),
                _ => json.skip_value()?,
            }
        }
        json.finish()?;
        if info.version < 1 {
            return Err(AnswerError::NoVersion);
        }
        Ok(info)
    }
}
