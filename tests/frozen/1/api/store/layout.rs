//! These are some of the public paths of `hbackup_store`.

// This pins `hbackup_store::Ownership`.
const _: () = {
    fn traits(
        value: hbackup_store::Ownership,
    ) -> impl Unpin + std::panic::UnwindSafe + std::panic::RefUnwindSafe {
        value
    }
};

// This pins `hbackup_store::Store`.
const _: () = {
    const _: fn(
        &hbackup_store::Store,
        &hbackup_proto::RelPath,
        &hbackup_proto::Label,
        &hbackup_proto::Label,
    ) -> Result<hbackup_proto::Record, hbackup_store::Error> = hbackup_store::Store::adopt;
    const _: fn(&hbackup_store::Store) -> Result<hbackup_store::Catalog, hbackup_store::Error> =
        hbackup_store::Store::catalog;
    const _: fn(
        &hbackup_store::Store,
        &hbackup_proto::Series,
    ) -> Result<hbackup_store::Catalog, hbackup_store::Error> = hbackup_store::Store::catalog_of;
    const _: fn(&hbackup_store::Store) -> Result<hbackup_store::Marks, hbackup_store::Error> =
        hbackup_store::Store::marks;
    fn mark(
        this: &hbackup_store::Store,
        address: hbackup_proto::Address,
        losses: impl Iterator<Item = std::io::Result<hbackup_store::Loss>>,
    ) -> Result<(), hbackup_store::Error> {
        hbackup_store::Store::mark(this, address, losses)
    }
    const _: fn(&hbackup_store::Store, bool) -> Result<(), hbackup_store::Error> =
        hbackup_store::Store::mark_metadata;
    const _: fn(&hbackup_store::Store) -> bool = hbackup_store::Store::flushes_in_batches;
    const _: fn(
        &hbackup_store::Store,
        &hbackup_store::LastCheck,
    ) -> Result<(), hbackup_store::Error> = hbackup_store::Store::note_check;
    const _: fn(&std::path::Path) -> Result<hbackup_store::Store, hbackup_store::Error> =
        hbackup_store::Store::open;
    const _: fn(&std::path::Path) -> Result<hbackup_store::Store, hbackup_store::Error> =
        hbackup_store::Store::open_existing;
    const _: fn(&std::path::Path) -> Result<hbackup_store::Store, hbackup_store::Error> =
        hbackup_store::Store::init;
    const _: fn(&std::path::Path) -> Result<(), hbackup_store::Error> =
        hbackup_store::Store::make_dir;
    const _: fn(&hbackup_store::Store) -> Result<bool, hbackup_store::Error> =
        hbackup_store::Store::has_format;
    const _: fn(&hbackup_store::Store) -> Result<(), hbackup_store::Error> =
        hbackup_store::Store::check_writable;
    const _: fn(&hbackup_store::Store) -> Result<(u64, u64), hbackup_store::Error> =
        hbackup_store::Store::identity;
    const _: fn(&hbackup_store::Store) -> Result<hbackup_store::Ownership, hbackup_store::Error> =
        hbackup_store::Store::act_as_owner;
    const _: fn(
        &hbackup_store::Store,
        &hbackup_proto::Sha256,
    ) -> Result<hbackup_proto::manifest::Manifest, hbackup_store::Error> =
        hbackup_store::Store::verified_manifest;
    const _: fn(
        &hbackup_store::Store,
    ) -> Result<
        (Vec<hbackup_proto::Sha256>, Vec<hbackup_proto::RelPath>),
        hbackup_store::Error,
    > = hbackup_store::Store::manifest_names;
    const _: fn(
        &hbackup_store::Store,
        &hbackup_proto::RelPath,
    ) -> Result<Option<hbackup_store::Marker>, hbackup_store::Error> = hbackup_store::Store::marker;
    const _: fn(
        &hbackup_store::Store,
    ) -> Result<
        (
            Vec<Result<hbackup_store::Marker, hbackup_store::Error>>,
            Vec<hbackup_proto::RelPath>,
        ),
        hbackup_store::Error,
    > = hbackup_store::Store::all_markers;
    const _: fn(&hbackup_store::Store) -> Result<hbackup_store::Mender, hbackup_store::Error> =
        hbackup_store::Store::mender;
    const _: fn(&hbackup_store::Store) -> Result<hbackup_store::Objects, hbackup_store::Error> =
        hbackup_store::Store::objects;
    fn unrecorded(
        this: &hbackup_store::Store,
        records: &[hbackup_proto::Record],
    ) -> Result<impl Iterator<Item = hbackup_proto::RelPath> + use<>, hbackup_store::Error> {
        hbackup_store::Store::unrecorded(this, records)
    }
    fn unrecorded_is_send(this: &hbackup_store::Store, records: &[hbackup_proto::Record]) {
        let _: &dyn Send = &hbackup_store::Store::unrecorded(this, records).ok();
    }
    fn unrecorded_is_sync(this: &hbackup_store::Store, records: &[hbackup_proto::Record]) {
        let _: &dyn Sync = &hbackup_store::Store::unrecorded(this, records).ok();
    }
    fn unrecorded_is_unpin(this: &hbackup_store::Store, records: &[hbackup_proto::Record]) {
        let _: &dyn Unpin = &hbackup_store::Store::unrecorded(this, records).ok();
    }
    const _: fn(&hbackup_store::Store) -> hbackup_store::Reader = hbackup_store::Store::reader;
    const _: fn(
        &hbackup_store::Store,
        &hbackup_proto::Series,
        &hbackup_proto::BackupId,
    ) -> Result<Option<hbackup_store::Held>, hbackup_store::Error> = hbackup_store::Store::hold;
    const _: fn(
        &hbackup_store::Store,
        &[&hbackup_proto::Record],
    ) -> Result<hbackup_store::Swept, hbackup_store::Error> = hbackup_store::Store::forecast;
    const _: fn(&hbackup_store::Store) -> Result<hbackup_store::Remover, hbackup_store::Error> =
        hbackup_store::Store::remover;
    const _: fn(&hbackup_store::Store, hbackup_store::Error) -> hbackup_store::Error =
        hbackup_store::Store::explain;
    const _: fn(
        &hbackup_store::Store,
        &hbackup_proto::RelPath,
    ) -> Result<Option<hbackup_os::Anchor>, hbackup_store::Error> = hbackup_store::Store::tree;
    fn compare<E: Iterator<Item = Result<hbackup_proto::Entry, hbackup_store::Error>> + Send>(
        this: &hbackup_store::Store,
        record: &hbackup_proto::Record,
        entries: E,
    ) -> Result<
        impl Iterator<
            Item = Result<
                hbackup_proto::listing::Pair<hbackup_proto::Entry, hbackup_store::Node>,
                hbackup_store::Error,
            >,
        > + Send
        + use<E>,
        hbackup_store::Error,
    > {
        hbackup_store::Store::compare::<E>(this, record, entries)
    }
    fn compare_is_sync<
        E: Iterator<Item = Result<hbackup_proto::Entry, hbackup_store::Error>> + Send,
    >(
        this: &hbackup_store::Store,
        record: &hbackup_proto::Record,
        entries: E,
    ) where
        E: Send + Sync,
    {
        let _: &dyn Sync = &hbackup_store::Store::compare::<E>(this, record, entries).ok();
    }
    fn compare_is_unpin<
        E: Iterator<Item = Result<hbackup_proto::Entry, hbackup_store::Error>> + Send,
    >(
        this: &hbackup_store::Store,
        record: &hbackup_proto::Record,
        entries: E,
    ) where
        E: Unpin,
    {
        let _: &dyn Unpin = &hbackup_store::Store::compare::<E>(this, record, entries).ok();
    }
    const _: fn(&std::path::Path) -> Result<hbackup_store::Store, hbackup_store::Error> =
        hbackup_store::Store::open_to_change;
    const _: fn(
        &hbackup_store::Store,
        Option<u64>,
    ) -> Result<hbackup_store::Writer, hbackup_store::Error> = hbackup_store::Store::writer;
    fn traits(
        value: hbackup_store::Store,
    ) -> impl Send
    + Sync
    + Unpin
    + std::panic::UnwindSafe
    + std::panic::RefUnwindSafe
    + Clone
    + std::fmt::Display {
        value
    }
};
