//! These are some of the public paths of `hbackup_proto::wire`.

// This pins `hbackup_proto::wire::Batch`.
const _: () = {
    fn from_bytes<T>() {
        let _: fn(Vec<u8>) -> hbackup_proto::wire::Batch<T> =
            hbackup_proto::wire::Batch::<T>::from_bytes;
    }
    fn as_bytes<T>() {
        let _: for<'s> fn(&'s hbackup_proto::wire::Batch<T>) -> &'s [u8] =
            hbackup_proto::wire::Batch::<T>::as_bytes;
    }
    fn is_empty<T>() {
        let _: fn(&hbackup_proto::wire::Batch<T>) -> bool =
            hbackup_proto::wire::Batch::<T>::is_empty;
    }
    fn is_full<T>() {
        let _: fn(&hbackup_proto::wire::Batch<T>) -> bool =
            hbackup_proto::wire::Batch::<T>::is_full;
    }
    fn push<T: serde::Serialize>() {
        let _: fn(&mut hbackup_proto::wire::Batch<T>, &T) = hbackup_proto::wire::Batch::<T>::push;
    }
    fn encoded_len<T: serde::Serialize>() {
        let _: fn(&T) -> usize = hbackup_proto::wire::Batch::<T>::encoded_len;
    }
    fn traits<T>(
        value: hbackup_proto::wire::Batch<T>,
    ) -> impl Send
    + Sync
    + Unpin
    + std::panic::UnwindSafe
    + std::panic::RefUnwindSafe
    + serde::Serialize
    + serde::de::DeserializeOwned
    + std::fmt::Debug
    + Default {
        value
    }
    fn traits_2<T: Clone>(value: hbackup_proto::wire::Batch<T>) -> impl Clone {
        value
    }
    fn traits_3<T: PartialEq>(value: hbackup_proto::wire::Batch<T>) -> impl PartialEq {
        value
    }
    fn traits_4<T: Eq>(value: hbackup_proto::wire::Batch<T>) -> impl Eq {
        value
    }
    fn traits_5<T: serde::Serialize>(value: hbackup_proto::wire::Batch<T>) -> impl FromIterator<T> {
        value
    }
    fn traits_6<T: serde::de::DeserializeOwned>(
        value: hbackup_proto::wire::Batch<T>,
    ) -> impl Iterator<Item = Result<T, hbackup_proto::wire::Error>> {
        value
    }
};
