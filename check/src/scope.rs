//! Which content a check reads. Names, types and sizes are checked in every scope.

use std::fmt;

use hbackup_proto_core::Address;

#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum ReadScope {
    /// All the content is read.
    Full,
    /// No content is read, unless it is suspect.
    Quick,
    /// One of `of` equal parts is read, where `number` counts from 1. Content is dealt into the
    /// parts by its MD5, so that it stays in its part as the store grows.
    Part { number: u32, of: u32 },
}

#[derive(Debug, thiserror::Error)]
#[error("give a part and the number of parts, from 1/7 to 7/7 for example")]
pub(crate) struct InvalidPart;

impl ReadScope {
    /// Reads the value of `--part`, such as `3/7`.
    pub(crate) fn parse_part(text: &str) -> Result<ReadScope, InvalidPart> {
        let (number, of) = text.split_once('/').ok_or(InvalidPart)?;
        let number = number.parse().map_err(|_| InvalidPart)?;
        let of = of.parse().map_err(|_| InvalidPart)?;
        if !(1..=of).contains(&number) {
            return Err(InvalidPart);
        }
        Ok(ReadScope::Part { number, of })
    }

    /// Whether the content at `address` is read.
    pub(crate) fn includes(self, address: Address) -> bool {
        self.includes_key(u128::from_le_bytes(address.md5.0) as u64)
    }

    /// Whether a file is read whose MD5 is not known. Such a file is dealt by its inode number.
    pub(crate) fn includes_inode(self, inode: u64) -> bool {
        self.includes_key(inode)
    }

    fn includes_key(self, key: u64) -> bool {
        match self {
            ReadScope::Full => true,
            ReadScope::Quick => false,
            ReadScope::Part { number, of } => key % u64::from(of) == u64::from(number - 1),
        }
    }
}

impl fmt::Display for ReadScope {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            ReadScope::Full => f.write_str("full"),
            ReadScope::Quick => f.write_str("quick"),
            ReadScope::Part { number, of } => write!(f, "{number}/{of}"),
        }
    }
}

#[cfg(test)]
mod tests {
    use hbackup_proto_core::Content;

    use super::*;

    #[test]
    fn the_parts_read_each_content_exactly_once() {
        let parts: Vec<_> = (1..=7)
            .map(|number| ReadScope::parse_part(&format!("{number}/7")).unwrap())
            .collect();
        for byte in 0..=255 {
            let address = Content::of(&[byte]).address();
            let readers = parts.iter().filter(|part| part.includes(address));
            assert_eq!(readers.count(), 1);
        }
        for invalid in ["0/7", "8/7", "1/0", "3"] {
            assert!(ReadScope::parse_part(invalid).is_err());
        }
    }
}
