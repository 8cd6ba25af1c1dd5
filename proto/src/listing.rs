//! Listings: a backup's entries, in the order of their paths.
//!
//! A listing can be larger than memory, so it is always an iterator, and each item is a `Result`
//! since it may come from a file or a connection. Because listings are sorted, two can be compared
//! in one pass. [`merge()`] is that pass, for the stat cache, the changes on the wire, diff and
//! check alike.

mod change;
mod difference;
mod merge;
mod validate;

pub use self::change::{Applied, Change, apply};
#[doc(hidden)]
pub use self::difference::Aspects;
pub use self::difference::Difference;
pub use self::merge::{Merge, Pair, Placed, merge};
pub use self::validate::{InvalidEntry, Validator};

#[cfg(test)]
mod tests {
    use std::convert::Infallible;

    use proptest::prelude::*;

    use super::*;
    use crate::strategies::{listing, seeded};

    fn ok<T>(items: Vec<T>) -> impl Iterator<Item = Result<T, Infallible>> {
        items.into_iter().map(Ok)
    }

    proptest! {
        #![proptest_config(seeded())]

        #[test]
        fn changes_turn_one_listing_into_the_other(old in listing(), new in listing()) {
            let changes: Vec<_> = merge(ok(old.clone()), ok(new.clone()))
                .filter_map(|pair| {
                    let (old, new) = pair.unwrap().split();
                    Change::between(old.as_ref(), new.as_ref())
                })
                .collect();
            let applied: Vec<_> = apply(ok(old), ok(changes))
                .map(|step| step.unwrap().entry)
                .collect();
            let mut validator = Validator::default();
            for entry in &applied {
                prop_assert_eq!(validator.admit(entry), Ok(()));
            }
            prop_assert_eq!(applied, new);
        }
    }
}
