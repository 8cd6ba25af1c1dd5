//! Reads and hashes many files side by side, so that the lanes of the vector registers stay full.
//!
//! The work goes in rounds. A round reads one stretch of every open file into a single buffer,
//! opens more files while there is room, and then hashes all the stretches at once. A small file
//! is done in one round, and a large one stays open for many.

use std::io;
use std::iter::Peekable;
use std::time::{Duration, Instant};

use hbackup_hash::Round;
use hbackup_proto_core::limits;

use super::open_input::{Digested, HashedStretch, Input, OpenInput};
use super::resumption::{NoResumption, Resumption};
use crate::{descriptors, pipeline};

/// The most bytes in a round. They should stay in the processor's cache until they are hashed.
const ROUND_BYTES: usize = 512 << 10;
/// How much is read of a file in the round that opens it.
const FIRST_STRETCH: usize = ROUND_BYTES / limits::OPEN_FILES;
/// Both digests work on blocks of this size, so a stretch is a multiple of it.
const HASH_BLOCK: usize = 64;
/// The most files that one hasher has open, however many descriptors there are.
const MOST_OPEN_FILES: u64 = 64;

/// Work that takes longer than this is worth keeping for the next run.
const WORTH_SAVING: Duration = Duration::from_millis(200);
/// The longest time between two checkpoints.
const LONGEST_UNSAVED: Duration = Duration::from_secs(30);

/// Hashes files on one thread. It holds a buffer, so it should be kept from one batch to the next.
pub struct FileHasher {
    buffer: Vec<u8>,
    most_open_files: usize,
}

impl Default for FileHasher {
    fn default() -> FileHasher {
        // With a hasher on every core, all of them together take an eighth of the descriptors.
        let affordable = descriptors::file_limit() / (8 * pipeline::cores() as u64);
        FileHasher {
            buffer: vec![0; ROUND_BYTES],
            most_open_files: affordable.clamp(1, MOST_OPEN_FILES) as usize,
        }
    }
}

impl FileHasher {
    /// Hashes the inputs, and reports each to `done`, in no particular order. Inputs are pulled
    /// only as there is room for them, so the iterator may open its files as it goes.
    ///
    /// `progress` is told how many bytes each round has covered. If it returns false the work ends,
    /// and the files that are still open are not reported.
    pub fn run<T>(
        &mut self,
        inputs: impl Iterator<Item = Input<T>>,
        progress: impl FnMut(u64) -> bool,
        done: impl FnMut(Input<T>, io::Result<Digested>),
    ) {
        self.run_resumably(inputs, &NoResumption, progress, |_, _| {}, done);
    }

    /// As `run`, but each file goes on from the state that `resumption` has of it. If the work is
    /// slow, `resumption` is told now and then how far it has come. `watch` sees every stretch
    /// once it has been hashed.
    #[doc(hidden)]
    pub fn run_resumably<T>(
        &mut self,
        inputs: impl Iterator<Item = Input<T>>,
        resumption: &impl Resumption<T>,
        mut progress: impl FnMut(u64) -> bool,
        mut watch: impl FnMut(&T, HashedStretch<'_>),
        mut done: impl FnMut(Input<T>, io::Result<Digested>),
    ) {
        let mut inputs = inputs.peekable();
        let mut open = Vec::new();
        let mut schedule = CheckpointSchedule::start();
        while !open.is_empty() || inputs.peek().is_some() {
            let covered = self.read_round(&mut open, &mut inputs, resumption);
            self.hash_round(&mut open);
            for file in &mut open {
                file.show_stretch(&self.buffer, &mut watch);
            }
            schedule.save_if_due(&mut open, resumption);
            for file in open.extract_if(.., |file| file.has_ended()) {
                let (input, digested) = file.finish();
                done(input, digested);
            }
            if !progress(covered) {
                return;
            }
        }
    }

    /// Fills the buffer with a stretch of each open file, and then with the starts of new ones.
    /// Returns how many bytes that covers, including those that a resumed file need not read again.
    fn read_round<T>(
        &mut self,
        open: &mut Vec<OpenInput<T>>,
        inputs: &mut Peekable<impl Iterator<Item = Input<T>>>,
        resumption: &impl Resumption<T>,
    ) -> u64 {
        let started = Instant::now();
        // Once no other file can join them, the open ones divide the whole buffer among them.
        let parts = if inputs.peek().is_some() {
            open.len().max(limits::OPEN_FILES)
        } else {
            open.len()
        };
        let stretch = ROUND_BYTES / parts / HASH_BLOCK * HASH_BLOCK;
        let mut filled = 0;
        for file in open.iter_mut() {
            filled = file.read_stretch(&mut self.buffer, filled, stretch);
        }

        // On a slow disk the round ends early, so that what it has read can be saved.
        let mut resumed = 0;
        while filled + FIRST_STRETCH <= ROUND_BYTES
            && open.len() < self.most_open_files
            && (open.is_empty() || started.elapsed() < WORTH_SAVING)
            && let Some(input) = inputs.next()
        {
            let earlier = resumption.recall(&input.tag);
            let mut file = OpenInput::new(input, earlier);
            resumed += file.hashed();
            filled = file.read_stretch(&mut self.buffer, filled, FIRST_STRETCH);
            open.push(file);
        }
        filled as u64 + resumed
    }

    /// Hashes all the stretches in the buffer at once.
    fn hash_round<T>(&self, open: &mut [OpenInput<T>]) {
        let mut round = Round::default();
        for file in open {
            file.add_to(&mut round, &self.buffer);
        }
        round.run();
    }
}

/// Decides when the states of the open files are saved. Quick work saves nothing.
struct CheckpointSchedule {
    started: Instant,
    next_checkpoint: Instant,
}

impl CheckpointSchedule {
    fn start() -> CheckpointSchedule {
        let started = Instant::now();
        CheckpointSchedule {
            started,
            next_checkpoint: started + WORTH_SAVING,
        }
    }

    /// At a checkpoint, saves the state of every open file. In between, it has `resumption`
    /// remember the files that have just ended, since they will be gone by the next checkpoint.
    fn save_if_due<T>(&mut self, open: &mut [OpenInput<T>], resumption: &impl Resumption<T>) {
        let now = Instant::now();
        let elapsed = now - self.started;
        let is_due = now >= self.next_checkpoint;
        for file in open {
            if is_due || (elapsed >= WORTH_SAVING && file.has_ended()) {
                let state = file.state();
                resumption.remember(file.tag(), state);
            }
        }
        if is_due {
            resumption.persist();
            // A long run can afford to lose a little more: a twentieth of what it has done.
            self.next_checkpoint = now + (elapsed / 20).clamp(WORTH_SAVING, LONGEST_UNSAVED);
        }
    }
}

#[cfg(test)]
mod tests {
    use std::os::unix::fs::FileExt;

    use hbackup_proto_core::Content;

    use super::*;

    #[test]
    fn files_of_every_size_get_their_own_digests() {
        let mut rng = fastrand::Rng::with_seed(3);
        let mut contents: Vec<Vec<u8>> = (0..150)
            .map(|i| vec![0; rng.usize(..1 << (i % 21))])
            .collect();
        for bytes in &mut contents {
            rng.fill(bytes);
        }
        let inputs = contents.iter().map(|bytes| {
            let file = tempfile::tempfile().unwrap();
            file.write_all_at(bytes, 0).unwrap();
            // Every other file is shorter than it was said to be.
            Input {
                tag: bytes,
                file,
                size: bytes.len().next_multiple_of(2) as u64,
                chunked: false,
            }
        });
        let mut seen = 0;
        FileHasher::default().run(
            inputs,
            |_| true,
            |input, digested| {
                assert_eq!(digested.unwrap().content, Content::of(input.tag));
                seen += 1;
            },
        );
        assert_eq!(seen, contents.len());
    }
}
