//! These are the public paths of `hbackup_proto::hash`.

// This pins `hbackup_proto::hash::Hasher`.
const _: () = {
    const _: fn(&mut hbackup_proto::hash::Hasher, &[u8]) = hbackup_proto::hash::Hasher::update;
    const _: fn(&hbackup_proto::hash::Hasher) -> u64 = hbackup_proto::hash::Hasher::size;
    const _: fn(hbackup_proto::hash::Hasher) -> hbackup_proto::Content =
        hbackup_proto::hash::Hasher::finish;
    fn traits(
        value: hbackup_proto::hash::Hasher,
    ) -> impl Send + Sync + Unpin + std::panic::UnwindSafe + std::panic::RefUnwindSafe + Clone + Default
    {
        value
    }
};

// This pins `hbackup_proto::hash::Round`.
const _: () = {
    fn add<'a>() {
        let _: fn(
            &mut hbackup_proto::hash::Round<'a>,
            &'a mut hbackup_proto::hash::Hasher,
            &'a [u8],
        ) = hbackup_proto::hash::Round::<'a>::add;
    }
    fn run<'a>() {
        let _: fn(hbackup_proto::hash::Round<'a>) = hbackup_proto::hash::Round::<'a>::run;
    }
    fn traits<'a>(
        value: hbackup_proto::hash::Round<'a>,
    ) -> impl Send + Sync + Unpin + std::panic::RefUnwindSafe + Default {
        value
    }
};
