//! These are the public paths of `hbackup_os::pipeline`.

const _: fn() -> usize = hbackup_os::pipeline::cores;
const _: fn() -> usize = hbackup_os::pipeline::workers;

// This pins `hbackup_os::pipeline::in_order`.
const _: () = {
    fn in_order<J: Send, R: Send, E: Send, W: FnMut(J) -> Result<R, E>>(
        jobs: impl Iterator<Item = Result<J, E>> + Send,
        threads: usize,
        worker: impl Fn() -> W + Sync,
        consume: impl FnMut(R) -> Result<(), E>,
    ) -> Result<(), E> {
        hbackup_os::pipeline::in_order::<J, R, E, W>(jobs, threads, worker, consume)
    }
};

// This pins `hbackup_os::pipeline::batches`.
const _: () = {
    fn batches<T, E>(
        items: impl Iterator<Item = Result<T, E>>,
        share: impl Fn(&T) -> f32,
    ) -> impl Iterator<Item = Result<Vec<T>, E>> {
        hbackup_os::pipeline::batches::<T, E>(items, share)
    }
    fn batches_is_send<T, E>(
        items: impl Iterator<Item = Result<T, E>> + Send + Sync,
        share: impl Fn(&T) -> f32 + Send + Sync,
    ) where
        T: Send + Sync,
        E: Send + Sync,
    {
        let _: &dyn Send = &hbackup_os::pipeline::batches::<T, E>(items, share);
    }
    fn batches_is_sync<T, E>(
        items: impl Iterator<Item = Result<T, E>> + Send + Sync,
        share: impl Fn(&T) -> f32 + Send + Sync,
    ) where
        T: Send + Sync,
        E: Send + Sync,
    {
        let _: &dyn Sync = &hbackup_os::pipeline::batches::<T, E>(items, share);
    }
    fn batches_is_unpin<T, E>(
        items: impl Iterator<Item = Result<T, E>> + Unpin,
        share: impl Fn(&T) -> f32 + Unpin,
    ) where
        T: Unpin,
        E: Unpin,
    {
        let _: &dyn Unpin = &hbackup_os::pipeline::batches::<T, E>(items, share);
    }
};

// This pins `hbackup_os::pipeline::ahead`.
const _: () = {
    fn ahead<T: Send + 'static, E: Send + 'static>(
        items: impl Iterator<Item = Result<T, E>> + Send + 'static,
        share: fn(&T) -> f32,
    ) -> impl Iterator<Item = Result<T, E>> + Send {
        hbackup_os::pipeline::ahead::<T, E>(items, share)
    }
    fn ahead_is_sync<T: Send + 'static, E: Send + 'static>(
        items: impl Iterator<Item = Result<T, E>> + Send + 'static + Sync,
        share: fn(&T) -> f32,
    ) where
        T: Send + Sync,
        E: Send + Sync,
    {
        let _: &dyn Sync = &hbackup_os::pipeline::ahead::<T, E>(items, share);
    }
    fn ahead_is_unpin<T: Send + 'static, E: Send + 'static>(
        items: impl Iterator<Item = Result<T, E>> + Send + 'static + Unpin,
        share: fn(&T) -> f32,
    ) where
        T: Unpin,
        E: Unpin,
    {
        let _: &dyn Unpin = &hbackup_os::pipeline::ahead::<T, E>(items, share);
    }
};

// This pins `hbackup_os::pipeline::join`.
const _: () = {
    fn join<T>(handle: std::thread::ScopedJoinHandle<'_, T>) -> T {
        hbackup_os::pipeline::join::<T>(handle)
    }
};
