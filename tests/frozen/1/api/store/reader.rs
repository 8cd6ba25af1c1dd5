//! These are some of the public paths of `hbackup_store`.

// This pins `hbackup_store::Backup`.
const _: () = {
    const _: fn(&hbackup_store::Backup) -> Result<hbackup_store::Contents, hbackup_store::Error> =
        hbackup_store::Backup::contents;
    const _: fn(
        &hbackup_store::Backup,
        &hbackup_proto::RelPath,
        bool,
    ) -> Result<Option<hbackup_proto::Entry>, hbackup_store::Error> = hbackup_store::Backup::entry;
    const _: for<'a> fn(
        &'a hbackup_store::Backup,
        &'a hbackup_proto::RelPath,
        &'a [u8],
    ) -> Result<
        Box<dyn Iterator<Item = Result<hbackup_proto::Entry, hbackup_store::Error>> + Send + 'a>,
        hbackup_store::Error,
    > = hbackup_store::Backup::children;
    const _: for<'a> fn(
        &'a hbackup_store::Backup,
        &'a [hbackup_proto::RelPath],
        bool,
    ) -> Result<
        Box<dyn Iterator<Item = Result<hbackup_proto::Entry, hbackup_store::Error>> + Send + 'a>,
        hbackup_store::Error,
    > = hbackup_store::Backup::subtrees;
    const _: for<'a> fn(
        &'a hbackup_store::Backup,
        &'a hbackup_proto::RelPath,
        &'a (dyn Fn(&hbackup_proto::RelPath) -> bool + Sync),
    ) -> Result<
        Box<dyn Iterator<Item = Result<hbackup_proto::Entry, hbackup_store::Error>> + Send + 'a>,
        hbackup_store::Error,
    > = hbackup_store::Backup::below;
    const _: for<'s> fn(&'s hbackup_store::Backup) -> Option<&'s hbackup_proto::Record> =
        hbackup_store::Backup::record;
    const _: fn(&hbackup_store::Backup) -> hbackup_proto::wire::Opened =
        hbackup_store::Backup::opened;
    fn traits(value: hbackup_store::Backup) -> impl Send + Sync + Unpin {
        value
    }
};

// This pins `hbackup_store::Contents`.
const _: () = {
    const _: fn(
        &mut hbackup_store::Contents,
        &hbackup_proto::RelPath,
    ) -> std::io::Result<Option<hbackup_store::Object>> = hbackup_store::Contents::open_path;
    const _: fn(
        &mut hbackup_store::Contents,
        &hbackup_proto::RelPath,
        &hbackup_proto::Content,
    ) -> std::io::Result<std::fs::File> = hbackup_store::Contents::open;
    fn traits(
        value: hbackup_store::Contents,
    ) -> impl Send + Sync + Unpin + std::panic::UnwindSafe + std::panic::RefUnwindSafe {
        value
    }
};

// This pins `hbackup_store::Reader`.
const _: () = {
    const _: fn(
        &hbackup_store::Reader,
        &hbackup_proto::wire::Selector,
    ) -> Result<hbackup_store::Backup, hbackup_store::Error> = hbackup_store::Reader::open;
    const _: fn(&hbackup_store::Reader) -> Result<hbackup_store::Free, hbackup_store::Error> =
        hbackup_store::Reader::free;
    const _: fn(&hbackup_store::Reader) -> Option<hbackup_store::LastCheck> =
        hbackup_store::Reader::last_check;
    const _: fn(&hbackup_store::Reader) -> Result<usize, hbackup_store::Error> =
        hbackup_store::Reader::marked;
    const _: fn(&hbackup_store::Reader) -> Result<u64, hbackup_store::Error> =
        hbackup_store::Reader::stored_bytes;
    const _: fn(
        &hbackup_store::Reader,
    ) -> Result<Option<hbackup_proto::Sha256>, hbackup_store::Error> =
        hbackup_store::Reader::catalog_stamp;
    const _: fn(
        &hbackup_store::Reader,
        &[hbackup_proto::Record],
        usize,
    ) -> Result<Vec<hbackup_proto::RelPath>, hbackup_store::Error> =
        hbackup_store::Reader::unrecorded;
    const _: fn(&hbackup_store::Reader) -> Result<hbackup_store::Catalog, hbackup_store::Error> =
        hbackup_store::Reader::catalog;
    const _: fn(
        &hbackup_store::Reader,
        &hbackup_proto::Record,
        &hbackup_store::Catalog,
    ) -> Result<Option<String>, hbackup_store::Error> = hbackup_store::Reader::loss_after;
    const _: fn(
        &hbackup_store::Reader,
        &hbackup_proto::Record,
    ) -> Result<hbackup_store::Backup, hbackup_store::Error> = hbackup_store::Reader::open_record;
    const _: fn(
        &hbackup_store::Reader,
        &hbackup_proto::Record,
    ) -> Result<hbackup_store::Backup, hbackup_store::Error> = hbackup_store::Reader::browse_record;
    const _: fn(
        &hbackup_store::Reader,
        &hbackup_proto::RelPath,
    ) -> Result<Option<hbackup_store::Backup>, hbackup_store::Error> =
        hbackup_store::Reader::open_tree;
    fn traits(
        value: hbackup_store::Reader,
    ) -> impl Send + Sync + Unpin + std::panic::UnwindSafe + std::panic::RefUnwindSafe + Clone {
        value
    }
};
