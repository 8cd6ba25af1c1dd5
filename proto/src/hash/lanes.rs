//! Shares MD5 streams of unequal length among the lanes of a vector unit.

pub(super) const BLOCK: usize = 64;
pub(super) type Block = [u8; BLOCK];
pub(super) type State = [u32; 4];

/// One stream's state, and the blocks that it has yet to take in.
pub(super) struct Job<'a> {
    pub(super) state: &'a mut State,
    pub(super) blocks: &'a [Block],
}

#[derive(Clone, Copy, Debug)]
pub(super) enum Engine {
    Portable,
    #[cfg(target_arch = "x86_64")]
    Vector(super::x86::Unit),
}

impl Engine {
    /// The engines that this processor can run, the fastest last.
    pub(super) fn available() -> impl Iterator<Item = Engine> {
        let engines = std::iter::once(Engine::Portable);
        #[cfg(target_arch = "x86_64")]
        let engines = engines.chain(super::x86::Unit::available().map(Engine::Vector));
        engines
    }

    pub(super) fn best() -> Engine {
        Engine::available().last().unwrap_or(Engine::Portable)
    }

    pub(super) fn run(self, mut jobs: Vec<Job<'_>>) {
        jobs.retain(|job| !job.blocks.is_empty());
        #[cfg(target_arch = "x86_64")]
        if let Engine::Vector(unit) = self {
            jobs = in_lanes(unit, jobs);
        }
        for job in jobs {
            md5::block_api::compress(job.state, job.blocks);
        }
    }
}

/// Runs the jobs while two or more are left, and returns the last, which is faster alone.
#[cfg(target_arch = "x86_64")]
fn in_lanes(unit: super::x86::Unit, mut waiting: Vec<Job<'_>>) -> Vec<Job<'_>> {
    // The longest start first, so that the lanes run dry at about the same time.
    waiting.sort_unstable_by_key(|job| job.blocks.len());
    let mut active = Vec::with_capacity(unit.lanes());
    loop {
        let free = unit.lanes() - active.len();
        active.extend(waiting.drain(waiting.len().saturating_sub(free)..));
        if active.len() < 2 {
            return active;
        }
        let count = active.iter().map(|job| job.blocks.len()).min().unwrap_or(0);
        unit.compress(&mut active, count);
        active.retain_mut(|job| {
            job.blocks = &job.blocks[count..];
            !job.blocks.is_empty()
        });
    }
}
