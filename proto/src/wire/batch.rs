//! Many small items, which are kept encoded until they are used.
//!
//! A `Vec` of entries would take many times the memory of its encoding, so that one frame from a
//! peer could cost far more than its size. A batch takes no more than its bytes, and it moves
//! between the wire and a spool without being decoded.

use std::fmt;
use std::marker::PhantomData;

use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};

use super::error::{Error, FormatError};

/// The bytes at which a batch is worth sending.
const FULL_SIZE: usize = 64 << 10;

/// A sequence of `T`s, each encoded with postcard. A sender pushes items, and a receiver iterates.
///
/// The items are not checked until then, so iterating can fail. It ends after its first error.
#[derive(Clone, PartialEq, Eq, Serialize, Deserialize)]
#[serde(bound = "")]
pub struct Batch<T> {
    #[serde(with = "serde_bytes")]
    bytes: Vec<u8>,
    /// How many of the bytes the iterator has passed.
    #[serde(skip)]
    consumed: usize,
    /// A batch owns no `T`, and so is `Send` and `Sync` whatever that is.
    #[serde(skip)]
    item: PhantomData<fn() -> T>,
}

impl<T> Batch<T> {
    /// The batch whose items have this encoding, as `as_bytes` gave it.
    pub fn from_bytes(bytes: Vec<u8>) -> Batch<T> {
        Batch {
            bytes,
            consumed: 0,
            item: PhantomData,
        }
    }

    /// The encoding of the items that the iterator has not passed.
    pub fn as_bytes(&self) -> &[u8] {
        &self.bytes[self.consumed..]
    }

    pub fn is_empty(&self) -> bool {
        self.as_bytes().is_empty()
    }

    /// Whether it is time to send the batch. It still takes more items.
    pub fn is_full(&self) -> bool {
        self.bytes.len() >= FULL_SIZE
    }
}

impl<T: Serialize> Batch<T> {
    pub fn push(&mut self, item: &T) {
        postcard::serialize_with_flavor(item, Appender(&mut self.bytes))
            .expect("items are plain data");
    }

    /// The bytes that `item` would add to a batch.
    pub fn encoded_len(item: &T) -> usize {
        let counter = postcard::ser_flavors::Size::default();
        postcard::serialize_with_flavor(item, counter).expect("items are plain data")
    }
}

/// Has postcard append to a vector. Its own way, through `io::Write`, is slower.
struct Appender<'a>(&'a mut Vec<u8>);

impl postcard::ser_flavors::Flavor for Appender<'_> {
    type Output = ();

    #[inline]
    fn try_push(&mut self, byte: u8) -> postcard::Result<()> {
        self.0.push(byte);
        Ok(())
    }

    #[inline]
    fn try_extend(&mut self, bytes: &[u8]) -> postcard::Result<()> {
        // Most numbers take one byte, which is not worth a call to `memcpy`.
        match bytes {
            [byte] => self.0.push(*byte),
            _ => self.0.extend_from_slice(bytes),
        }
        Ok(())
    }

    fn finalize(self) -> postcard::Result<()> {
        Ok(())
    }
}

impl<T: DeserializeOwned> Iterator for Batch<T> {
    type Item = Result<T, Error>;

    fn next(&mut self) -> Option<Self::Item> {
        if self.is_empty() {
            return None;
        }
        match postcard::take_from_bytes(self.as_bytes()) {
            Ok((item, rest)) => {
                self.consumed = self.bytes.len() - rest.len();
                Some(Ok(item))
            }
            Err(_) => {
                // Nothing says where the next item starts.
                self.consumed = self.bytes.len();
                Some(Err(FormatError::InvalidItem.into()))
            }
        }
    }
}

impl<T: Serialize> FromIterator<T> for Batch<T> {
    fn from_iter<I: IntoIterator<Item = T>>(items: I) -> Batch<T> {
        let mut batch = Batch::default();
        for item in items {
            batch.push(&item);
        }
        batch
    }
}

impl<T> Default for Batch<T> {
    fn default() -> Batch<T> {
        Batch::from_bytes(Vec::new())
    }
}

impl<T> fmt::Debug for Batch<T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{} bytes", self.as_bytes().len())
    }
}
