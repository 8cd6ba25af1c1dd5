//! These are some of the public paths of `hbackup_os`.

// This pins `hbackup_os::Scratch`.
const _: () = {
    fn variants(value: hbackup_os::Scratch) {
        match value {
            hbackup_os::Scratch::In(field0) => {
                let _: *const std::sync::Arc<hbackup_os::Dir> = &raw const field0;
            }
            hbackup_os::Scratch::Anywhere => {}
        }
    }
    fn imports() {
        use hbackup_os::Scratch::{Anywhere, In};
    }
    fn spool<T>(this: &hbackup_os::Scratch) -> std::io::Result<hbackup_os::Spool<T>> {
        hbackup_os::Scratch::spool::<T>(this)
    }
    fn traits(
        value: hbackup_os::Scratch,
    ) -> impl Send + Sync + Unpin + std::panic::UnwindSafe + std::panic::RefUnwindSafe + Clone {
        value
    }
};

// This pins `hbackup_os::Spool`.
const _: () = {
    fn into_file<T>() {
        let _: fn(std::fs::File) -> hbackup_os::Spool<T> = hbackup_os::Spool::<T>::into_file;
    }
    fn reader<T>() {
        let _: fn(&hbackup_os::Spool<T>) -> hbackup_os::SpoolReader<T> =
            hbackup_os::Spool::<T>::reader;
    }
    fn append<T>() {
        let _: fn(
            &mut hbackup_os::Spool<T>,
            &hbackup_proto::wire::Batch<T>,
        ) -> std::io::Result<()> = hbackup_os::Spool::<T>::append;
    }
    fn flush<T>() {
        let _: fn(&mut hbackup_os::Spool<T>) -> std::io::Result<()> = hbackup_os::Spool::<T>::flush;
    }
    fn finish<T>() {
        let _: fn(hbackup_os::Spool<T>) -> std::io::Result<hbackup_os::SpoolReader<T>> =
            hbackup_os::Spool::<T>::finish;
    }
    fn push<T: serde::Serialize>() {
        let _: fn(&mut hbackup_os::Spool<T>, &T) -> std::io::Result<()> =
            hbackup_os::Spool::<T>::push;
    }
    fn traits<T>(value: hbackup_os::Spool<T>) -> impl Send + Sync + Unpin {
        value
    }
};

// This pins `hbackup_os::SpoolReader`.
const _: () = {
    fn empty<T>() {
        let _: fn() -> hbackup_os::SpoolReader<T> = hbackup_os::SpoolReader::<T>::empty;
    }
    fn recover<T>() {
        let _: fn(std::fs::File) -> (hbackup_os::SpoolReader<T>, u64) =
            hbackup_os::SpoolReader::<T>::recover;
    }
    fn rewound<T>() {
        let _: fn(&hbackup_os::SpoolReader<T>) -> hbackup_os::SpoolReader<T> =
            hbackup_os::SpoolReader::<T>::rewound;
    }
    fn follower<T>(
        this: &hbackup_os::SpoolReader<T>,
    ) -> (hbackup_os::SpoolReader<T>, impl Fn() + use<T>) {
        hbackup_os::SpoolReader::<T>::follower(this)
    }
    fn follower_is_send<T>(this: &hbackup_os::SpoolReader<T>)
    where
        T: Send + Sync,
    {
        let _: &dyn Send = &hbackup_os::SpoolReader::<T>::follower(this).1;
    }
    fn follower_is_sync<T>(this: &hbackup_os::SpoolReader<T>)
    where
        T: Send + Sync,
    {
        let _: &dyn Sync = &hbackup_os::SpoolReader::<T>::follower(this).1;
    }
    fn follower_is_unpin<T>(this: &hbackup_os::SpoolReader<T>)
    where
        T: Unpin,
    {
        let _: &dyn Unpin = &hbackup_os::SpoolReader::<T>::follower(this).1;
    }
    fn same_as<T>() {
        let _: fn(
            &mut hbackup_os::SpoolReader<T>,
            hbackup_os::SpoolReader<T>,
        ) -> std::io::Result<bool> = hbackup_os::SpoolReader::<T>::same_as;
    }
    fn is_abandoned<T>() {
        let _: fn(&hbackup_os::SpoolReader<T>) -> bool = hbackup_os::SpoolReader::<T>::is_abandoned;
    }
    fn file_len<T>() {
        let _: fn(&hbackup_os::SpoolReader<T>) -> Option<u64> =
            hbackup_os::SpoolReader::<T>::file_len;
    }
    fn next_batch<T>() {
        let _: fn(
            &mut hbackup_os::SpoolReader<T>,
        ) -> std::io::Result<Option<hbackup_proto::wire::Batch<T>>> =
            hbackup_os::SpoolReader::<T>::next_batch;
    }
    fn traits<T>(value: hbackup_os::SpoolReader<T>) -> impl Send + Sync + Unpin {
        value
    }
    fn traits_2<T: serde::de::DeserializeOwned>(
        value: hbackup_os::SpoolReader<T>,
    ) -> impl Iterator<Item = Result<T, std::io::Error>> {
        value
    }
};
