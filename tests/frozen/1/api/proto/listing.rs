//! These are the public paths of `hbackup_proto::listing`.

// This pins `hbackup_proto::listing::Placed`.
const _: () = {
    fn path<This: hbackup_proto::listing::Placed>() {
        let _: for<'s> fn(&'s This) -> &'s hbackup_proto::RelPath =
            <This as hbackup_proto::listing::Placed>::path;
    }
    struct Minimal;
    impl hbackup_proto::listing::Placed for Minimal {
        fn path(&self) -> &hbackup_proto::RelPath {
            unreachable!()
        }
    }
    fn object(_: &dyn hbackup_proto::listing::Placed) {}
};

// This pins `hbackup_proto::listing::Pair`.
const _: () = {
    fn variants<L, R>(value: hbackup_proto::listing::Pair<L, R>) {
        match value {
            hbackup_proto::listing::Pair::Left(field0) => {
                let _: *const L = &raw const field0;
            }
            hbackup_proto::listing::Pair::Right(field0) => {
                let _: *const R = &raw const field0;
            }
            hbackup_proto::listing::Pair::Both(field0, field1) => {
                let _: *const L = &raw const field0;
                let _: *const R = &raw const field1;
            }
        }
    }
    fn imports() {
        use hbackup_proto::listing::Pair::{Both, Left, Right};
    }
    fn split<L, R>() {
        let _: fn(hbackup_proto::listing::Pair<L, R>) -> (Option<L>, Option<R>) =
            hbackup_proto::listing::Pair::<L, R>::split;
    }
    fn traits<L, R>(value: hbackup_proto::listing::Pair<L, R>) -> impl Send
    where
        L: Send,
        R: Send,
    {
        value
    }
    fn traits_2<L, R>(value: hbackup_proto::listing::Pair<L, R>) -> impl Sync
    where
        L: Sync,
        R: Sync,
    {
        value
    }
    fn traits_3<L, R>(value: hbackup_proto::listing::Pair<L, R>) -> impl Unpin
    where
        L: Unpin,
        R: Unpin,
    {
        value
    }
    fn traits_4<L, R>(value: hbackup_proto::listing::Pair<L, R>) -> impl std::panic::UnwindSafe
    where
        L: std::panic::UnwindSafe,
        R: std::panic::UnwindSafe,
    {
        value
    }
    fn traits_5<L, R>(value: hbackup_proto::listing::Pair<L, R>) -> impl std::panic::RefUnwindSafe
    where
        L: std::panic::RefUnwindSafe,
        R: std::panic::RefUnwindSafe,
    {
        value
    }
    fn traits_6<L: std::fmt::Debug, R: std::fmt::Debug>(
        value: hbackup_proto::listing::Pair<L, R>,
    ) -> impl std::fmt::Debug {
        value
    }
    fn traits_7<L: PartialEq, R: PartialEq>(
        value: hbackup_proto::listing::Pair<L, R>,
    ) -> impl PartialEq {
        value
    }
    fn traits_8<L: Eq, R: Eq>(value: hbackup_proto::listing::Pair<L, R>) -> impl Eq {
        value
    }
};

// This pins `hbackup_proto::listing::Merge`.
const _: () = {
    fn traits<A, B, L, R>(value: hbackup_proto::listing::Merge<A, B, L, R>) -> impl Send
    where
        L: Send,
        R: Send,
        A: Send,
        B: Send,
    {
        value
    }
    fn traits_2<A, B, L, R>(value: hbackup_proto::listing::Merge<A, B, L, R>) -> impl Sync
    where
        L: Sync,
        R: Sync,
        A: Sync,
        B: Sync,
    {
        value
    }
    fn traits_3<A, B, L, R>(value: hbackup_proto::listing::Merge<A, B, L, R>) -> impl Unpin
    where
        L: Unpin,
        R: Unpin,
        A: Unpin,
        B: Unpin,
    {
        value
    }
    fn traits_4<A, B, L, R>(
        value: hbackup_proto::listing::Merge<A, B, L, R>,
    ) -> impl std::panic::UnwindSafe
    where
        L: std::panic::UnwindSafe,
        R: std::panic::UnwindSafe,
        A: std::panic::UnwindSafe,
        B: std::panic::UnwindSafe,
    {
        value
    }
    fn traits_5<A, B, L, R>(
        value: hbackup_proto::listing::Merge<A, B, L, R>,
    ) -> impl std::panic::RefUnwindSafe
    where
        L: std::panic::RefUnwindSafe,
        R: std::panic::RefUnwindSafe,
        A: std::panic::RefUnwindSafe,
        B: std::panic::RefUnwindSafe,
    {
        value
    }
    fn traits_6<A, B, L: hbackup_proto::listing::Placed, R: hbackup_proto::listing::Placed, E>(
        value: hbackup_proto::listing::Merge<A, B, L, R>,
    ) -> impl Iterator<Item = Result<hbackup_proto::listing::Pair<L, R>, E>>
    where
        A: Iterator<Item = Result<L, E>>,
        B: Iterator<Item = Result<R, E>>,
    {
        value
    }
};

// This pins `hbackup_proto::listing::merge`.
const _: () = {
    fn merge<A, B, L, R, E>(lefts: A, rights: B) -> hbackup_proto::listing::Merge<A, B, L, R>
    where
        A: Iterator<Item = Result<L, E>>,
        B: Iterator<Item = Result<R, E>>,
    {
        hbackup_proto::listing::merge::<A, B, L, R, E>(lefts, rights)
    }
};

// This pins `hbackup_proto::listing::Change`.
const _: () = {
    fn variants(value: hbackup_proto::listing::Change) {
        match value {
            hbackup_proto::listing::Change::Put(field0) => {
                let _: *const hbackup_proto::Entry = &raw const field0;
            }
            hbackup_proto::listing::Change::Remove(field0) => {
                let _: *const hbackup_proto::RelPath = &raw const field0;
            }
        }
    }
    fn imports() {
        use hbackup_proto::listing::Change::{Put, Remove};
    }
    const _: fn(
        Option<&hbackup_proto::Entry>,
        Option<&hbackup_proto::Entry>,
    ) -> Option<hbackup_proto::listing::Change> = hbackup_proto::listing::Change::between;
    fn traits(
        value: hbackup_proto::listing::Change,
    ) -> impl Send
    + Sync
    + Unpin
    + std::panic::UnwindSafe
    + std::panic::RefUnwindSafe
    + Clone
    + std::fmt::Debug
    + PartialEq
    + Eq
    + serde::Serialize
    + serde::de::DeserializeOwned
    + hbackup_proto::listing::Placed {
        value
    }
};

// This pins `hbackup_proto::listing::Difference`.
const _: () = {
    fn variants(value: hbackup_proto::listing::Difference) {
        match value {
            hbackup_proto::listing::Difference::Added => {}
            hbackup_proto::listing::Difference::Removed => {}
            hbackup_proto::listing::Difference::Modified => {}
            hbackup_proto::listing::Difference::Metadata => {}
        }
    }
    fn imports() {
        use hbackup_proto::listing::Difference::{Added, Metadata, Modified, Removed};
    }
    const _: fn(
        Option<&hbackup_proto::Entry>,
        Option<&hbackup_proto::Entry>,
        bool,
    ) -> Option<hbackup_proto::listing::Difference> = hbackup_proto::listing::Difference::between;
    const _: fn(hbackup_proto::listing::Difference) -> char =
        hbackup_proto::listing::Difference::sign;
    const _: fn(hbackup_proto::listing::Difference) -> &'static str =
        hbackup_proto::listing::Difference::word;
    fn traits(
        value: hbackup_proto::listing::Difference,
    ) -> impl Send
    + Sync
    + Unpin
    + std::panic::UnwindSafe
    + std::panic::RefUnwindSafe
    + Clone
    + Copy
    + std::fmt::Debug
    + PartialEq
    + Eq {
        value
    }
};

// This pins `hbackup_proto::listing::Applied`.
const _: () = {
    fn fields(value: hbackup_proto::listing::Applied) {
        let _: *const hbackup_proto::Entry = &raw const value.entry;
        let _: *const Option<hbackup_proto::Entry> = &raw const value.replaced;
    }
    fn literal(value: hbackup_proto::listing::Applied) -> hbackup_proto::listing::Applied {
        hbackup_proto::listing::Applied {
            entry: value.entry,
            replaced: value.replaced,
        }
    }
    fn traits(
        value: hbackup_proto::listing::Applied,
    ) -> impl Send + Sync + Unpin + std::panic::UnwindSafe + std::panic::RefUnwindSafe {
        value
    }
};

// This pins `hbackup_proto::listing::apply`.
const _: () = {
    fn apply<E>(
        base: impl Iterator<Item = Result<hbackup_proto::Entry, E>>,
        changes: impl Iterator<Item = Result<hbackup_proto::listing::Change, E>>,
    ) -> impl Iterator<Item = Result<hbackup_proto::listing::Applied, E>> {
        hbackup_proto::listing::apply::<E>(base, changes)
    }
    fn apply_is_send<E>(
        base: impl Iterator<Item = Result<hbackup_proto::Entry, E>> + Send + Sync,
        changes: impl Iterator<Item = Result<hbackup_proto::listing::Change, E>> + Send + Sync,
    ) where
        E: Send + Sync,
    {
        let _: &dyn Send = &hbackup_proto::listing::apply::<E>(base, changes);
    }
    fn apply_is_sync<E>(
        base: impl Iterator<Item = Result<hbackup_proto::Entry, E>> + Send + Sync,
        changes: impl Iterator<Item = Result<hbackup_proto::listing::Change, E>> + Send + Sync,
    ) where
        E: Send + Sync,
    {
        let _: &dyn Sync = &hbackup_proto::listing::apply::<E>(base, changes);
    }
    fn apply_is_unpin<E>(
        base: impl Iterator<Item = Result<hbackup_proto::Entry, E>> + Unpin,
        changes: impl Iterator<Item = Result<hbackup_proto::listing::Change, E>> + Unpin,
    ) where
        E: Unpin,
    {
        let _: &dyn Unpin = &hbackup_proto::listing::apply::<E>(base, changes);
    }
};

// This pins `hbackup_proto::listing::InvalidEntry`.
const _: () = {
    fn traits(
        value: hbackup_proto::listing::InvalidEntry,
    ) -> impl Send
    + Sync
    + Unpin
    + std::panic::UnwindSafe
    + std::panic::RefUnwindSafe
    + std::fmt::Debug
    + PartialEq
    + Eq
    + std::error::Error
    + std::fmt::Display {
        value
    }
    fn traits_2(
        value: hbackup_proto::manifest::Error,
    ) -> impl From<hbackup_proto::listing::InvalidEntry> {
        value
    }
};

// This pins `hbackup_proto::listing::Validator`.
const _: () = {
    const _: fn(
        &mut hbackup_proto::listing::Validator,
        &hbackup_proto::Entry,
    ) -> Result<(), hbackup_proto::listing::InvalidEntry> =
        hbackup_proto::listing::Validator::admit;
    const _: fn(
        &hbackup_proto::listing::Validator,
    ) -> Result<(), hbackup_proto::listing::InvalidEntry> =
        hbackup_proto::listing::Validator::finish;
    fn traits(
        value: hbackup_proto::listing::Validator,
    ) -> impl Send + Sync + Unpin + std::panic::UnwindSafe + std::panic::RefUnwindSafe + Default
    {
        value
    }
};
