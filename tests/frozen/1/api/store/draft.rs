//! These are some of the public paths of `hbackup_store`.

// This pins `hbackup_store::Built`.
const _: () = {
    fn traits(value: hbackup_store::Built) -> impl Send + Sync + Unpin {
        value
    }
};

// This pins `hbackup_store::Draft`.
const _: () = {
    fn build(
        this: &hbackup_store::Draft,
        changes: hbackup_os::SpoolReader<hbackup_proto::listing::Change>,
        ask: impl FnMut(
            hbackup_proto::wire::Batch<hbackup_proto::wire::Need>,
        ) -> Result<(), hbackup_proto::wire::Error>,
    ) -> Result<hbackup_store::Built, hbackup_store::Error> {
        hbackup_store::Draft::build(this, changes, ask)
    }
    const _: for<'s> fn(
        &'s hbackup_store::Draft,
        hbackup_store::Built,
    ) -> Result<hbackup_store::Settled<'s>, hbackup_store::Error> = hbackup_store::Draft::settle;
    const _: for<'s> fn(&'s hbackup_store::Draft) -> hbackup_store::Inbox<'s> =
        hbackup_store::Draft::inbox;
    const _: for<'s> fn(&'s hbackup_store::Draft) -> hbackup_store::StreamInbox<'s> =
        hbackup_store::Draft::stream_inbox;
    const _: fn(&hbackup_store::Draft) -> bool = hbackup_store::Draft::has_base;
    const _: fn(&hbackup_store::Draft) -> hbackup_os::Scratch = hbackup_store::Draft::scratch;
    const _: fn(&hbackup_store::Draft, u64) -> Result<(), hbackup_store::Error> =
        hbackup_store::Draft::reserve_for_listing;
    const _: fn(&hbackup_store::Draft) = hbackup_store::Draft::interrupt;
    const _: fn(&hbackup_store::Draft, hbackup_store::Error) -> hbackup_store::Error =
        hbackup_store::Draft::abandon;
    fn traits(value: hbackup_store::Draft) -> impl Send + Sync + Unpin {
        value
    }
};

// This pins `hbackup_store::Inbox`.
const _: () = {
    fn traits<'a>(value: hbackup_store::Inbox<'a>) -> impl Send + Sync + Unpin {
        value
    }
    fn traits_2(
        value: hbackup_store::Inbox<'_>,
    ) -> impl hbackup_os::transfer::Destination<Error = hbackup_store::Error> {
        value
    }
};

// This pins `hbackup_store::Plan`.
const _: () = {
    fn fields(value: hbackup_store::Plan) {
        let _: *const hbackup_proto::Label = &raw const value.user;
        let _: *const hbackup_proto::wire::Purpose = &raw const value.purpose;
        let _: *const Option<hbackup_proto::wire::Base> = &raw const value.base;
        let _: *const bool = &raw const value.isolated;
    }
    fn literal(value: hbackup_store::Plan) -> hbackup_store::Plan {
        hbackup_store::Plan {
            user: value.user,
            purpose: value.purpose,
            base: value.base,
            isolated: value.isolated,
        }
    }
    const _: fn(&hbackup_store::Plan) -> hbackup_proto::Series = hbackup_store::Plan::series;
    fn traits(
        value: hbackup_store::Plan,
    ) -> impl Send + Sync + Unpin + std::panic::UnwindSafe + std::panic::RefUnwindSafe {
        value
    }
};

// This pins `hbackup_store::Settled`.
const _: () = {
    fn lacking<'t>(
        this: &hbackup_store::Settled<'t>,
    ) -> impl Iterator<Item = Result<u64, hbackup_store::Error>> + use<> {
        hbackup_store::Settled::<'t>::lacking(this)
    }
    fn lacking_is_send<'t>(this: &hbackup_store::Settled<'t>) {
        let _: &dyn Send = &hbackup_store::Settled::<'t>::lacking(this);
    }
    fn lacking_is_sync<'t>(this: &hbackup_store::Settled<'t>) {
        let _: &dyn Sync = &hbackup_store::Settled::<'t>::lacking(this);
    }
    fn lacking_is_unpin<'t>(this: &hbackup_store::Settled<'t>) {
        let _: &dyn Unpin = &hbackup_store::Settled::<'t>::lacking(this);
    }
    fn amend<'t>() {
        let _: fn(
            &mut hbackup_store::Settled<'t>,
            hbackup_proto::listing::Change,
        ) -> Result<(), hbackup_store::Error> = hbackup_store::Settled::<'t>::amend;
    }
    fn commit<'t>() {
        let _: fn(
            hbackup_store::Settled<'t>,
            hbackup_proto::wire::Commit,
            &hbackup_store::StreamInbox<'_>,
        ) -> Result<hbackup_proto::Record, hbackup_store::Error> =
            hbackup_store::Settled::<'t>::commit;
    }
    fn traits<'a>(value: hbackup_store::Settled<'a>) -> impl Send + Sync + Unpin {
        value
    }
};

// This pins `hbackup_store::StreamInbox`.
const _: () = {
    fn traits<'a>(value: hbackup_store::StreamInbox<'a>) -> impl Send + Sync + Unpin {
        value
    }
    fn traits_2(
        value: hbackup_store::StreamInbox<'_>,
    ) -> impl hbackup_os::transfer::Destination<Job = (), Error = hbackup_store::Error> {
        value
    }
};
