//! These are some of the public paths of `hbackup_os`.

// This pins `hbackup_os::Sorted`.
const _: () = {
    fn peek<T: Ord + serde::de::DeserializeOwned>() {
        let _: for<'s> fn(&'s hbackup_os::Sorted<T>) -> Option<&'s T> =
            hbackup_os::Sorted::<T>::peek;
    }
    fn seek<'s, T: Ord + serde::de::DeserializeOwned>(
        this: &'s mut hbackup_os::Sorted<T>,
        before: impl Fn(&T) -> bool,
    ) -> std::io::Result<Option<&'s T>> {
        hbackup_os::Sorted::<T>::seek(this, before)
    }
    fn traits<T>(value: hbackup_os::Sorted<T>) -> impl Send
    where
        T: Send,
    {
        value
    }
    fn traits_2<T>(value: hbackup_os::Sorted<T>) -> impl Sync
    where
        T: Sync,
    {
        value
    }
    fn traits_3<T>(value: hbackup_os::Sorted<T>) -> impl Unpin
    where
        T: Unpin,
    {
        value
    }
    fn traits_4<T: Ord + serde::de::DeserializeOwned>(
        value: hbackup_os::Sorted<T>,
    ) -> impl Iterator<Item = Result<T, std::io::Error>> {
        value
    }
};

// This pins `hbackup_os::Sorter`.
const _: () = {
    fn new<T: Ord + serde::Serialize + serde::de::DeserializeOwned>() {
        let _: fn(hbackup_os::Scratch) -> hbackup_os::Sorter<T> = hbackup_os::Sorter::<T>::new;
    }
    fn push<T: Ord + serde::Serialize + serde::de::DeserializeOwned>() {
        let _: fn(&mut hbackup_os::Sorter<T>, T) -> std::io::Result<()> =
            hbackup_os::Sorter::<T>::push;
    }
    fn finish<T: Ord + serde::Serialize + serde::de::DeserializeOwned>() {
        let _: fn(hbackup_os::Sorter<T>) -> std::io::Result<hbackup_os::Sorted<T>> =
            hbackup_os::Sorter::<T>::finish;
    }
    fn traits<T>(value: hbackup_os::Sorter<T>) -> impl Send
    where
        T: Send,
    {
        value
    }
    fn traits_2<T>(value: hbackup_os::Sorter<T>) -> impl Sync
    where
        T: Sync,
    {
        value
    }
    fn traits_3<T>(value: hbackup_os::Sorter<T>) -> impl Unpin
    where
        T: Unpin,
    {
        value
    }
};
