//! These are the public paths of `hbackup_proto::standing`.

const _: std::time::Duration = hbackup_proto::standing::MAX_AGE;

// This pins `hbackup_proto::standing::Standing`.
const _: () = {
    fn fields<'a>(value: hbackup_proto::standing::Standing<'a>) {
        let _: *const hbackup_proto::Series = &raw const value.series;
        let _: *const u64 = &raw const value.backups;
        let _: *const &'a hbackup_proto::Record = &raw const value.newest;
        let _: *const Option<&'a hbackup_proto::Record> = &raw const value.success;
    }
    fn literal<'a>(
        value: hbackup_proto::standing::Standing<'a>,
    ) -> hbackup_proto::standing::Standing<'a> {
        hbackup_proto::standing::Standing {
            series: value.series,
            backups: value.backups,
            newest: value.newest,
            success: value.success,
        }
    }
    fn of_all<'t>() {
        let _: fn(&[hbackup_proto::Record]) -> Vec<hbackup_proto::standing::Standing<'_>> =
            hbackup_proto::standing::Standing::<'t>::of_all;
    }
    fn succeeded<'t>() {
        let _: fn(&hbackup_proto::standing::Standing<'t>) -> Option<jiff::Timestamp> =
            hbackup_proto::standing::Standing::<'t>::succeeded;
    }
    fn age<'t>() {
        let _: fn(
            &hbackup_proto::standing::Standing<'t>,
            jiff::Timestamp,
        ) -> Option<std::time::Duration> = hbackup_proto::standing::Standing::<'t>::age;
    }
    fn verdict<'t>() {
        let _: fn(
            &hbackup_proto::standing::Standing<'t>,
            jiff::Timestamp,
            std::time::Duration,
        ) -> hbackup_proto::standing::Verdict = hbackup_proto::standing::Standing::<'t>::verdict;
    }
    fn traits<'a>(
        value: hbackup_proto::standing::Standing<'a>,
    ) -> impl Send + Sync + Unpin + std::panic::UnwindSafe + std::panic::RefUnwindSafe {
        value
    }
};

// This pins `hbackup_proto::standing::Verdict`.
const _: () = {
    fn variants(value: hbackup_proto::standing::Verdict) {
        match value {
            hbackup_proto::standing::Verdict::Ok => {}
            hbackup_proto::standing::Verdict::Overdue => {}
            hbackup_proto::standing::Verdict::Future => {}
        }
    }
    fn imports() {
        use hbackup_proto::standing::Verdict::{Future, Ok, Overdue};
    }
    const _: fn(hbackup_proto::standing::Verdict) -> &'static str =
        hbackup_proto::standing::Verdict::word;
    fn traits(
        value: hbackup_proto::standing::Verdict,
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
