//! These are some of the public paths of `hbackup_proto::wire`.

// This pins `hbackup_proto::wire::Link`.
const _: () = {
    fn fields(value: hbackup_proto::wire::Link) {
        let _: *const hbackup_proto::wire::Sender = &raw const value.tx;
        let _: *const hbackup_proto::wire::Receiver = &raw const value.rx;
    }
    fn literal(value: hbackup_proto::wire::Link) -> hbackup_proto::wire::Link {
        hbackup_proto::wire::Link {
            tx: value.tx,
            rx: value.rx,
        }
    }
    fn traits(
        value: hbackup_proto::wire::Link,
    ) -> impl Send + Sync + Unpin + std::panic::UnwindSafe + std::panic::RefUnwindSafe {
        value
    }
};

// This pins `hbackup_proto::wire::LinkOptions`.
const _: () = {
    fn fields(value: hbackup_proto::wire::LinkOptions) {
        let _: *const std::time::Duration = &raw const value.timeout;
        let _: *const std::time::Duration = &raw const value.ping;
        let _: *const Option<u64> = &raw const value.rate;
        let _: *const bool = &raw const value.compress;
    }
    fn literal(value: hbackup_proto::wire::LinkOptions) -> hbackup_proto::wire::LinkOptions {
        hbackup_proto::wire::LinkOptions {
            timeout: value.timeout,
            ping: value.ping,
            rate: value.rate,
            compress: value.compress,
        }
    }
    fn traits(
        value: hbackup_proto::wire::LinkOptions,
    ) -> impl Send + Sync + Unpin + std::panic::UnwindSafe + std::panic::RefUnwindSafe + Clone + Copy
    {
        value
    }
};

// This pins `hbackup_proto::wire::Receiver`.
const _: () = {
    const _: fn(
        &mut hbackup_proto::wire::Receiver,
    ) -> Result<hbackup_proto::wire::Frame, hbackup_proto::wire::Error> =
        hbackup_proto::wire::Receiver::receive;
    fn traits(
        value: hbackup_proto::wire::Receiver,
    ) -> impl Send + Sync + Unpin + std::panic::UnwindSafe + std::panic::RefUnwindSafe {
        value
    }
};

// This pins `hbackup_proto::wire::Sender`.
const _: () = {
    fn send(
        this: &hbackup_proto::wire::Sender,
        message: &impl serde::Serialize,
    ) -> Result<(), hbackup_proto::wire::Error> {
        hbackup_proto::wire::Sender::send(this, message)
    }
    const _: fn(&hbackup_proto::wire::Sender) -> hbackup_proto::wire::Squeezer =
        hbackup_proto::wire::Sender::squeezer;
    const _: fn(
        &hbackup_proto::wire::Sender,
        hbackup_proto::wire::Frame,
        &mut hbackup_proto::wire::Squeezer,
    ) -> Result<(), hbackup_proto::wire::Error> = hbackup_proto::wire::Sender::send_parcel;
    const _: fn(&hbackup_proto::wire::Sender) -> u64 = hbackup_proto::wire::Sender::sent;
    const _: fn(&hbackup_proto::wire::Sender) -> bool = hbackup_proto::wire::Sender::is_closed;
    const _: fn(&hbackup_proto::wire::Sender) = hbackup_proto::wire::Sender::interrupt;
    const _: fn(&hbackup_proto::wire::Sender) = hbackup_proto::wire::Sender::abort;
    fn traits(
        value: hbackup_proto::wire::Sender,
    ) -> impl Send + Sync + Unpin + std::panic::UnwindSafe + std::panic::RefUnwindSafe + Clone {
        value
    }
};

// This pins `hbackup_proto::wire::Socket`.
const _: () = {
    fn new<S: tokio::io::AsyncRead + tokio::io::AsyncWrite + Unpin + Send + 'static>() {
        let _: fn(S) -> hbackup_proto::wire::Socket<S> = hbackup_proto::wire::Socket::<S>::new;
    }
    async fn send<S: tokio::io::AsyncRead + tokio::io::AsyncWrite + Unpin + Send + 'static>(
        this: &mut hbackup_proto::wire::Socket<S>,
        message: &impl serde::Serialize,
    ) -> Result<(), hbackup_proto::wire::Error> {
        hbackup_proto::wire::Socket::<S>::send(this, message).await
    }
    fn send_is_send<S: tokio::io::AsyncRead + tokio::io::AsyncWrite + Unpin + Send + 'static>(
        this: &mut hbackup_proto::wire::Socket<S>,
        message: &(impl serde::Serialize + Send + Sync),
    ) where
        S: Send + Sync,
    {
        let _: &dyn Send = &hbackup_proto::wire::Socket::<S>::send(this, message);
    }
    async fn receive<S: tokio::io::AsyncRead + tokio::io::AsyncWrite + Unpin + Send + 'static>(
        this: &mut hbackup_proto::wire::Socket<S>,
    ) -> Result<hbackup_proto::wire::Frame, hbackup_proto::wire::Error> {
        hbackup_proto::wire::Socket::<S>::receive(this).await
    }
    fn receive_is_send<S: tokio::io::AsyncRead + tokio::io::AsyncWrite + Unpin + Send + 'static>(
        this: &mut hbackup_proto::wire::Socket<S>,
    ) where
        S: Send + Sync,
    {
        let _: &dyn Send = &hbackup_proto::wire::Socket::<S>::receive(this);
    }
    fn into_link<S: tokio::io::AsyncRead + tokio::io::AsyncWrite + Unpin + Send + 'static>(
        this: hbackup_proto::wire::Socket<S>,
        options: hbackup_proto::wire::LinkOptions,
        interrupt: tokio_util::sync::CancellationToken,
    ) -> (
        hbackup_proto::wire::Link,
        impl Future<Output = ()> + Send + 'static,
    ) {
        hbackup_proto::wire::Socket::<S>::into_link(this, options, interrupt)
    }
    fn into_link_is_sync<S: tokio::io::AsyncRead + tokio::io::AsyncWrite + Unpin + Send + 'static>(
        this: hbackup_proto::wire::Socket<S>,
        options: hbackup_proto::wire::LinkOptions,
        interrupt: tokio_util::sync::CancellationToken,
    ) where
        S: Send + Sync,
    {
        let _: &dyn Sync = &hbackup_proto::wire::Socket::<S>::into_link(this, options, interrupt).1;
    }
    fn traits<S>(value: hbackup_proto::wire::Socket<S>) -> impl Send
    where
        S: Send,
    {
        value
    }
    fn traits_2<S>(value: hbackup_proto::wire::Socket<S>) -> impl Sync
    where
        S: Sync,
    {
        value
    }
    fn traits_3<S>(value: hbackup_proto::wire::Socket<S>) -> impl Unpin
    where
        S: Unpin,
    {
        value
    }
    fn traits_4<S>(value: hbackup_proto::wire::Socket<S>) -> impl std::panic::UnwindSafe
    where
        S: std::panic::UnwindSafe,
    {
        value
    }
    fn traits_5<S>(value: hbackup_proto::wire::Socket<S>) -> impl std::panic::RefUnwindSafe
    where
        S: std::panic::RefUnwindSafe,
    {
        value
    }
};
