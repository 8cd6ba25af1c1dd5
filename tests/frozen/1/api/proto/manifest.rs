//! These are the public paths of `hbackup_proto::manifest`.

const _: fn(&hbackup_proto::Entry) -> serde_json::Map<String, serde_json::Value> =
    hbackup_proto::manifest::to_json;

// This pins `hbackup_proto::manifest::Entries`.
const _: () = {
    fn skip_while_path(
        this: &mut hbackup_proto::manifest::Entries,
        before: impl Fn(&hbackup_proto::RelPath) -> bool,
    ) -> Result<(), hbackup_proto::manifest::Error> {
        hbackup_proto::manifest::Entries::skip_while_path(this, before)
    }
    const _: fn(
        &mut hbackup_proto::manifest::Entries,
        &hbackup_proto::RelPath,
    ) -> Result<Option<hbackup_proto::Entry>, hbackup_proto::manifest::Error> =
        hbackup_proto::manifest::Entries::find_path;
    fn traits(
        value: hbackup_proto::manifest::Entries,
    ) -> impl Send
    + Sync
    + Unpin
    + std::panic::RefUnwindSafe
    + Iterator<Item = Result<hbackup_proto::Entry, hbackup_proto::manifest::Error>> {
        value
    }
};

// This pins `hbackup_proto::manifest::Manifest`.
const _: () = {
    const _: fn(
        std::fs::File,
    ) -> Result<hbackup_proto::manifest::Manifest, hbackup_proto::manifest::Error> =
        hbackup_proto::manifest::Manifest::open;
    const _: for<'s> fn(&'s hbackup_proto::manifest::Manifest) -> &'s std::fs::File =
        hbackup_proto::manifest::Manifest::file;
    const _: fn(
        &hbackup_proto::manifest::Manifest,
        &hbackup_proto::Sha256,
    ) -> Result<(), hbackup_proto::manifest::Error> = hbackup_proto::manifest::Manifest::verify;
    const _: fn(&hbackup_proto::manifest::Manifest) -> hbackup_proto::manifest::Entries =
        hbackup_proto::manifest::Manifest::entries;
    fn traits(
        value: hbackup_proto::manifest::Manifest,
    ) -> impl Send + Sync + Unpin + std::panic::UnwindSafe + std::panic::RefUnwindSafe + Clone {
        value
    }
};

// This pins `hbackup_proto::manifest::Digester`.
const _: () = {
    const _: fn(&mut hbackup_proto::manifest::Digester, &hbackup_proto::Entry) =
        hbackup_proto::manifest::Digester::push;
    const _: fn(hbackup_proto::manifest::Digester) -> hbackup_proto::manifest::Summary =
        hbackup_proto::manifest::Digester::finish;
    fn traits(
        value: hbackup_proto::manifest::Digester,
    ) -> impl Send + Sync + Unpin + std::panic::UnwindSafe + std::panic::RefUnwindSafe + Default
    {
        value
    }
};

// This pins `hbackup_proto::manifest::Summary`.
const _: () = {
    fn fields(value: hbackup_proto::manifest::Summary) {
        let _: *const hbackup_proto::Sha256 = &raw const value.digest;
        let _: *const hbackup_proto::Counts = &raw const value.counts;
    }
    fn literal(value: hbackup_proto::manifest::Summary) -> hbackup_proto::manifest::Summary {
        hbackup_proto::manifest::Summary {
            digest: value.digest,
            counts: value.counts,
        }
    }
    fn traits(
        value: hbackup_proto::manifest::Summary,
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

// This pins `hbackup_proto::manifest::Writer`.
const _: () = {
    fn new<W: std::io::Write>() {
        let _: fn(W) -> std::io::Result<hbackup_proto::manifest::Writer<W>> =
            hbackup_proto::manifest::Writer::<W>::new;
    }
    fn push<W: std::io::Write>() {
        let _: fn(
            &mut hbackup_proto::manifest::Writer<W>,
            &hbackup_proto::Entry,
        ) -> std::io::Result<()> = hbackup_proto::manifest::Writer::<W>::push;
    }
    fn finish<W: std::io::Write>() {
        let _: fn(
            hbackup_proto::manifest::Writer<W>,
        ) -> std::io::Result<hbackup_proto::manifest::Summary> =
            hbackup_proto::manifest::Writer::<W>::finish;
    }
    fn traits<W>(value: hbackup_proto::manifest::Writer<W>) -> impl Send
    where
        W: Send,
    {
        value
    }
    fn traits_2<W>(value: hbackup_proto::manifest::Writer<W>) -> impl Sync
    where
        W: Sync,
    {
        value
    }
    fn traits_3<W>(value: hbackup_proto::manifest::Writer<W>) -> impl Unpin
    where
        W: Unpin,
    {
        value
    }
    fn traits_4<W>(value: hbackup_proto::manifest::Writer<W>) -> impl std::panic::UnwindSafe
    where
        W: std::panic::UnwindSafe,
    {
        value
    }
    fn traits_5<W>(value: hbackup_proto::manifest::Writer<W>) -> impl std::panic::RefUnwindSafe
    where
        W: std::panic::RefUnwindSafe,
    {
        value
    }
};

// This pins `hbackup_proto::manifest::Error`.
const _: () = {
    fn variants(value: hbackup_proto::manifest::Error) {
        match value {
            hbackup_proto::manifest::Error::Io(field0) => {
                let _: *const std::io::Error = &raw const field0;
            }
            hbackup_proto::manifest::Error::Line(field0) => {
                let _: *const String = &raw const field0;
            }
            hbackup_proto::manifest::Error::Entry(field0) => {
                let _: *const hbackup_proto::listing::InvalidEntry = &raw const field0;
            }
            hbackup_proto::manifest::Error::Digest => {}
            hbackup_proto::manifest::Error::Index => {}
        }
    }
    fn imports() {
        use hbackup_proto::manifest::Error::{Digest, Entry, Index, Io, Line};
    }
    fn traits(
        value: hbackup_proto::manifest::Error,
    ) -> impl Send
    + Sync
    + Unpin
    + std::fmt::Debug
    + std::error::Error
    + std::fmt::Display
    + From<std::io::Error> {
        value
    }
};
