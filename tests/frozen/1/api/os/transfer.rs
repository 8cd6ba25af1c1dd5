//! These are the public paths of `hbackup_os::transfer`.

// This pins `hbackup_os::transfer::Lanes`.
const _: () = {
    fn new<'scope, 'env, D, F>(_: hbackup_os::transfer::Lanes<'scope, 'env, D, F>)
    where
        D: hbackup_os::transfer::Destination<Error: Send + 'scope> + Send + 'scope,
        F: Fn() -> D,
    {
        let _: fn(
            &'scope std::thread::Scope<'scope, 'env>,
            u8,
            F,
            &'scope (dyn Fn() + Sync),
        ) -> hbackup_os::transfer::Lanes<'scope, 'env, D, F> =
            hbackup_os::transfer::Lanes::<'scope, 'env, D, F>::new;
    }
    fn dispatch<'scope, 'env, D, F>(_: hbackup_os::transfer::Lanes<'scope, 'env, D, F>)
    where
        D: hbackup_os::transfer::Destination<Error: Send + 'scope> + Send + 'scope,
        F: Fn() -> D,
    {
        let _: fn(
            &mut hbackup_os::transfer::Lanes<'scope, 'env, D, F>,
            hbackup_proto::wire::Frame,
        ) -> Result<(), hbackup_proto::wire::Error> =
            hbackup_os::transfer::Lanes::<'scope, 'env, D, F>::dispatch;
    }
    fn finish<'scope, 'env, D, F>(_: hbackup_os::transfer::Lanes<'scope, 'env, D, F>)
    where
        D: hbackup_os::transfer::Destination<Error: Send + 'scope> + Send + 'scope,
        F: Fn() -> D,
    {
        let _: fn(hbackup_os::transfer::Lanes<'scope, 'env, D, F>) -> Result<(), D::Error> =
            hbackup_os::transfer::Lanes::<'scope, 'env, D, F>::finish;
    }
    fn traits<'scope, 'env, D: hbackup_os::transfer::Destination, F>(
        value: hbackup_os::transfer::Lanes<'scope, 'env, D, F>,
    ) -> impl Send
    where
        F: Send,
        <D as hbackup_os::transfer::Destination>::Error: Send,
    {
        value
    }
    fn traits_2<'scope, 'env, D: hbackup_os::transfer::Destination, F>(
        value: hbackup_os::transfer::Lanes<'scope, 'env, D, F>,
    ) -> impl Sync
    where
        F: Sync,
        <D as hbackup_os::transfer::Destination>::Error: Send,
    {
        value
    }
    fn traits_3<'scope, 'env, D: hbackup_os::transfer::Destination, F>(
        value: hbackup_os::transfer::Lanes<'scope, 'env, D, F>,
    ) -> impl Unpin
    where
        F: Unpin,
    {
        value
    }
};

// This pins `hbackup_os::transfer::Packer`.
const _: () = {
    fn new<'a>() {
        let _: fn(
            &'a hbackup_proto::wire::Sender,
            u8,
            &'a (dyn Fn(u64) + Sync),
        ) -> hbackup_os::transfer::Packer<'a> = hbackup_os::transfer::Packer::<'a>::new;
    }
    fn run<'a>(
        this: hbackup_os::transfer::Packer<'a>,
        next: impl FnMut(bool) -> Option<hbackup_os::transfer::Shipment>,
    ) -> Result<(), hbackup_proto::wire::Error> {
        hbackup_os::transfer::Packer::<'a>::run(this, next)
    }
    fn traits<'a>(value: hbackup_os::transfer::Packer<'a>) -> impl Send + Sync + Unpin {
        value
    }
};

// This pins `hbackup_os::transfer::Shipment`.
const _: () = {
    fn fields(value: hbackup_os::transfer::Shipment) {
        let _: *const u64 = &raw const value.id;
        let _: *const std::io::Result<std::fs::File> = &raw const value.file;
        let _: *const u64 = &raw const value.offset;
        let _: *const u64 = &raw const value.size;
        let _: *const std::collections::VecDeque<(u64, hbackup_proto::chunk::Chunk)> =
            &raw const value.known;
    }
    fn literal(value: hbackup_os::transfer::Shipment) -> hbackup_os::transfer::Shipment {
        hbackup_os::transfer::Shipment {
            id: value.id,
            file: value.file,
            offset: value.offset,
            size: value.size,
            known: value.known,
        }
    }
    fn traits(value: hbackup_os::transfer::Shipment) -> impl Send + Sync + Unpin {
        value
    }
};

// This pins `hbackup_os::transfer::Stream`.
const _: () = {
    fn new<'a>() {
        let _: fn(
            &'a hbackup_proto::wire::Sender,
            &'a (dyn Fn(u64) + Sync),
        ) -> hbackup_os::transfer::Stream<'a> = hbackup_os::transfer::Stream::<'a>::new;
    }
    fn send<'a>(
        this: &mut hbackup_os::transfer::Stream<'a>,
        input: impl std::io::Read,
    ) -> Result<std::io::Result<hbackup_proto::Content>, hbackup_proto::wire::Error> {
        hbackup_os::transfer::Stream::<'a>::send(this, input)
    }
    fn finish<'a>() {
        let _: fn(
            hbackup_os::transfer::Stream<'a>,
            bool,
        ) -> Result<(), hbackup_proto::wire::Error> = hbackup_os::transfer::Stream::<'a>::finish;
    }
    fn traits<'a>(value: hbackup_os::transfer::Stream<'a>) -> impl Send + Sync + Unpin {
        value
    }
};

// This pins `hbackup_os::transfer::Arrival`.
const _: () = {
    fn variants<'a>(value: hbackup_os::transfer::Arrival<'a>) {
        match value {
            hbackup_os::transfer::Arrival::Bytes(field0, field1) => {
                let _: *const &'a [u8] = &raw const field0;
                let _: *const hbackup_proto::Content = &raw const field1;
            }
            hbackup_os::transfer::Arrival::File(field0, field1) => {
                let _: *const std::fs::File = &raw const field0;
                let _: *const hbackup_proto::Content = &raw const field1;
            }
            hbackup_os::transfer::Arrival::Failed(field0) => {
                let _: *const String = &raw const field0;
            }
            hbackup_os::transfer::Arrival::Interrupted => {}
        }
    }
    fn imports() {
        use hbackup_os::transfer::Arrival::{Bytes, Failed, File, Interrupted};
    }
    fn traits<'a>(
        value: hbackup_os::transfer::Arrival<'a>,
    ) -> impl Send + Sync + Unpin + std::panic::UnwindSafe + std::panic::RefUnwindSafe {
        value
    }
};

// This pins `hbackup_os::transfer::Destination`.
const _: () = {
    struct Failure;
    impl From<hbackup_proto::wire::Error> for Failure {
        fn from(_: hbackup_proto::wire::Error) -> Self {
            Failure
        }
    }
    fn bounds<This: hbackup_os::transfer::Destination>(
        value: This::Error,
    ) -> impl From<hbackup_proto::wire::Error> {
        value
    }
    fn claim<This: hbackup_os::transfer::Destination>() {
        let _: fn(&mut This, u64) -> Result<This::Job, This::Error> =
            <This as hbackup_os::transfer::Destination>::claim;
    }
    fn open<This: hbackup_os::transfer::Destination>() {
        let _: fn(
            &mut This,
            &mut This::Job,
        ) -> Result<Option<hbackup_os::transfer::Target>, This::Error> =
            <This as hbackup_os::transfer::Destination>::open;
    }
    fn reserve<This: hbackup_os::transfer::Destination>() {
        let _: fn(&mut This, u64) -> Result<(), This::Error> =
            <This as hbackup_os::transfer::Destination>::reserve;
    }
    fn write_failed<This: hbackup_os::transfer::Destination>() {
        let _: fn(&mut This, &This::Job, std::io::Error) -> This::Error =
            <This as hbackup_os::transfer::Destination>::write_failed;
    }
    fn arrived<This: hbackup_os::transfer::Destination>() {
        let _: fn(
            &mut This,
            This::Job,
            hbackup_os::transfer::Arrival<'_>,
        ) -> Result<(), This::Error> = <This as hbackup_os::transfer::Destination>::arrived;
    }
    struct Minimal;
    impl hbackup_os::transfer::Destination for Minimal {
        type Job = Minimal;
        type Error = Failure;
        fn claim(&mut self, id: u64) -> Result<Self::Job, Self::Error> {
            unreachable!()
        }
        fn open(
            &mut self,
            job: &mut Self::Job,
        ) -> Result<Option<hbackup_os::transfer::Target>, Self::Error> {
            unreachable!()
        }
        fn write_failed(&mut self, job: &Self::Job, error: std::io::Error) -> Self::Error {
            unreachable!()
        }
        fn arrived(
            &mut self,
            job: Self::Job,
            arrival: hbackup_os::transfer::Arrival<'_>,
        ) -> Result<(), Self::Error> {
            unreachable!()
        }
    }
    fn object(_: &dyn hbackup_os::transfer::Destination<Job = Minimal, Error = Failure>) {}
};

// This pins `hbackup_os::transfer::Target`.
const _: () = {
    fn fields(value: hbackup_os::transfer::Target) {
        let _: *const std::fs::File = &raw const value.file;
        let _: *const u64 = &raw const value.offset;
        let _: *const u64 = &raw const value.size;
        let _: *const bool = &raw const value.holes;
        let _: *const bool = &raw const value.uncached;
        let _: *const Option<std::fs::File> = &raw const value.base;
    }
    fn literal(value: hbackup_os::transfer::Target) -> hbackup_os::transfer::Target {
        hbackup_os::transfer::Target {
            file: value.file,
            offset: value.offset,
            size: value.size,
            holes: value.holes,
            uncached: value.uncached,
            base: value.base,
        }
    }
    fn traits(
        value: hbackup_os::transfer::Target,
    ) -> impl Send + Sync + Unpin + std::panic::UnwindSafe + std::panic::RefUnwindSafe {
        value
    }
};

// This pins `hbackup_os::transfer::Unpacker`.
const _: () = {
    fn new<D: hbackup_os::transfer::Destination>() {
        let _: fn(D) -> hbackup_os::transfer::Unpacker<D> =
            hbackup_os::transfer::Unpacker::<D>::new;
    }
    fn unpack<D: hbackup_os::transfer::Destination>() {
        let _: fn(
            &mut hbackup_os::transfer::Unpacker<D>,
            hbackup_proto::wire::Frame,
        ) -> Result<(), D::Error> = hbackup_os::transfer::Unpacker::<D>::unpack;
    }
    fn finish<D: hbackup_os::transfer::Destination>() {
        let _: fn(hbackup_os::transfer::Unpacker<D>) -> Result<D, D::Error> =
            hbackup_os::transfer::Unpacker::<D>::finish;
    }
    fn traits<D: hbackup_os::transfer::Destination>(
        value: hbackup_os::transfer::Unpacker<D>,
    ) -> impl Send
    where
        D: Send,
        <D as hbackup_os::transfer::Destination>::Job: Send,
    {
        value
    }
    fn traits_2<D: hbackup_os::transfer::Destination>(
        value: hbackup_os::transfer::Unpacker<D>,
    ) -> impl Sync
    where
        D: Sync,
        <D as hbackup_os::transfer::Destination>::Job: Sync,
    {
        value
    }
    fn traits_3<D: hbackup_os::transfer::Destination>(
        value: hbackup_os::transfer::Unpacker<D>,
    ) -> impl Unpin
    where
        D: Unpin,
        <D as hbackup_os::transfer::Destination>::Job: Unpin,
    {
        value
    }
    fn traits_4<D: hbackup_os::transfer::Destination>(
        value: hbackup_os::transfer::Unpacker<D>,
    ) -> impl std::panic::UnwindSafe
    where
        D: std::panic::UnwindSafe,
        <D as hbackup_os::transfer::Destination>::Job: std::panic::UnwindSafe,
    {
        value
    }
    fn traits_5<D: hbackup_os::transfer::Destination>(
        value: hbackup_os::transfer::Unpacker<D>,
    ) -> impl std::panic::RefUnwindSafe
    where
        D: std::panic::RefUnwindSafe,
        <D as hbackup_os::transfer::Destination>::Job: std::panic::RefUnwindSafe,
    {
        value
    }
};

// This pins `hbackup_os::transfer::Window`.
const _: () = {
    fn wait_for_room<T>() {
        let _: fn(&hbackup_os::transfer::Window<T>) -> bool =
            hbackup_os::transfer::Window::<T>::wait_for_room;
    }
    fn insert<T>() {
        let _: fn(&hbackup_os::transfer::Window<T>, u64, T, usize) =
            hbackup_os::transfer::Window::<T>::insert;
    }
    fn take<T>() {
        let _: fn(&hbackup_os::transfer::Window<T>, u64) -> Option<T> =
            hbackup_os::transfer::Window::<T>::take;
    }
    fn is_empty<T>() {
        let _: fn(&hbackup_os::transfer::Window<T>) -> bool =
            hbackup_os::transfer::Window::<T>::is_empty;
    }
    fn close<T>() {
        let _: fn(&hbackup_os::transfer::Window<T>) = hbackup_os::transfer::Window::<T>::close;
    }
    fn traits<T>(value: hbackup_os::transfer::Window<T>) -> impl Send + Sync
    where
        T: Send,
    {
        value
    }
    fn traits_2<T>(value: hbackup_os::transfer::Window<T>) -> impl Unpin + Default {
        value
    }
    fn traits_3<T>(value: hbackup_os::transfer::Window<T>) -> impl std::panic::UnwindSafe
    where
        T: std::panic::UnwindSafe,
    {
        value
    }
};
