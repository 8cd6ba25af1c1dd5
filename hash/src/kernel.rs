//! What a kernel is: a function that advances several streams by the same number of blocks.
//!
//! Both digests work alike. They keep a state of a few 32-bit words, and mix the input into it in
//! blocks of 64 bytes. A kernel does only that mixing, and has a fixed number of *lanes* for each
//! digest. Each lane takes one stream.

pub(crate) const BLOCK_LEN: usize = 64;
pub(crate) type Block = [u8; BLOCK_LEN];

/// The words in the state of each digest.
pub(crate) const MD5_WORDS: usize = 4;
pub(crate) const SHA256_WORDS: usize = 8;

/// The work for one lane: a stream's state, and the blocks that have yet to be mixed into it.
pub(crate) struct LaneJob<'a, const WORDS: usize> {
    pub(crate) state: &'a mut [u32; WORDS],
    pub(crate) blocks: &'a [Block],
}

/// One value for each of the two digests.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct PerDigest<M, S = M> {
    pub(crate) md5: M,
    pub(crate) sha256: S,
}

/// The jobs that fill a kernel's lanes in one call.
pub(crate) type KernelJobs<'a, 'b> =
    PerDigest<&'b mut [LaneJob<'a, MD5_WORDS>], &'b mut [LaneJob<'a, SHA256_WORDS>]>;

#[derive(Clone, Copy, Debug)]
pub(crate) struct Kernel {
    /// The most streams of each digest that it takes. It takes as long with some lanes empty.
    pub(crate) lanes: PerDigest<usize>,
    /// Mixes the first `count` blocks of each job into that job's state, and leaves the job's
    /// `blocks` as they are. Each job must have that many, and there must be at least one job for
    /// each digest that the kernel has lanes for.
    pub(crate) run: fn(jobs: KernelJobs<'_, '_>, count: usize),
}

/// The kernels that run on any processor. Each takes one stream of one digest, so between them
/// they can finish any job.
pub(crate) const PORTABLE: [Kernel; 2] = [
    Kernel {
        lanes: PerDigest { md5: 1, sha256: 0 },
        run: portable_md5,
    },
    Kernel {
        lanes: PerDigest { md5: 0, sha256: 1 },
        run: portable_sha256,
    },
];

fn portable_md5(jobs: KernelJobs<'_, '_>, count: usize) {
    let job = &mut jobs.md5[0];
    md5::block_api::compress(job.state, &job.blocks[..count]);
}

fn portable_sha256(jobs: KernelJobs<'_, '_>, count: usize) {
    let job = &mut jobs.sha256[0];
    sha2::block_api::compress256(job.state, &job.blocks[..count]);
}
