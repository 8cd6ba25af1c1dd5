//! Which content a check reads.

use std::fmt;

use hbackup_proto_core::Address;

#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum Scope {
    Full,
    /// Names, types and sizes only.
    Quick,
    /// The `number`th of `of` equal shares, by MD5, so that the shares stay the same as a store grows.
    Part {
        number: u32,
        of: u32,
    },
}

impl Scope {
    pub(crate) fn parse_part(text: &str) -> Result<Scope, &'static str> {
        let numbers = text
            .split_once('/')
            .and_then(|(number, of)| number.parse().ok().zip(of.parse().ok()));
        let part = numbers
            .filter(|&(number, of)| (1..=of).contains(&number))
            .map(|(number, of)| Scope::Part { number, of });
        part.ok_or("give a part and the number of parts, from 1/7 to 7/7 for example")
    }

    pub(crate) fn reads_key(self, key: u64) -> bool {
        match self {
            Scope::Full => true,
            Scope::Quick => false,
            Scope::Part { number, of } => key % u64::from(of) == u64::from(number - 1),
        }
    }

    pub(crate) fn reads(self, address: Address) -> bool {
        self.reads_key(u128::from_le_bytes(address.md5.0) as u64)
    }
}

impl fmt::Display for Scope {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Scope::Full => f.write_str("full"),
            Scope::Quick => f.write_str("quick"),
            Scope::Part { number, of } => write!(f, "{number}/{of}"),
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
            .map(|number| Scope::parse_part(&format!("{number}/7")).unwrap())
            .collect();
        for byte in 0..=255 {
            assert_eq!(
                parts
                    .iter()
                    .filter(|part| part.reads(Content::of(&[byte]).address()))
                    .count(),
                1
            );
        }
        assert!(
            ["0/7", "8/7", "1/0", "3"]
                .iter()
                .all(|text| Scope::parse_part(text).is_err())
        );
    }
}
