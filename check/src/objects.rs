//! The first step of a pass: hashes the objects, on all cores, against their names and the SHA-256s
//! that are recorded on them.
//!
//! One thread lists the objects, and `batching` groups them. The workers `examine` a batch each.
//! The pass's own thread turns what they say into findings, and into the survey.

mod batching;
mod examine;

use std::iter;

use hbackup_os_core::digest::FileHasher;
use hbackup_os_core::{Scratch, Sorter, pipeline};
use hbackup_proto_core::{Address, Content};
use hbackup_store::{Loss, ObjectId, Stored};
use hbackup_terminal as terminal;

use self::examine::{DamagedObject, ExaminedBatch, ObjectCondition, ObjectExaminer, SoundObject};
use crate::context::PassContext;
use crate::findings::CheckFinding;
use crate::results::PassResults;
use crate::survey::ObjectSurvey;
use crate::{Result, marks};

/// What this step leaves for the later ones.
pub(crate) struct CheckedObjects {
    pub(crate) survey: ObjectSurvey,
    /// The inode numbers of the sound objects. Unlike the survey, it has them all.
    pub(crate) sound_inodes: Sorter<u64>,
}

pub(crate) fn check(
    context: &PassContext<'_>,
    results: &mut PassResults,
) -> Result<CheckedObjects> {
    // A store of the original's is left exactly as it is, unless it is damaged.
    let may_record_sha256 = !context.settings.read_only && context.store.has_format()?;
    let examiner = &ObjectExaminer {
        context,
        may_record_sha256,
    };

    let mut listed_bytes: u64 = 0;
    let objects = context.objects.all().inspect(|stored| {
        listed_bytes = listed_bytes.saturating_add(bytes_to_read(context, stored));
        estimate_total(context, stored, listed_bytes);
    });
    let threads = pipeline::cores();
    let batches = batching::by_size(objects, |stored| bytes_to_read(context, stored), threads);
    let new_worker = || {
        let mut hasher = FileHasher::default();
        move |batch| Ok(examiner.examine_batch(&mut hasher, batch))
    };
    let mut recorder = ObjectRecorder {
        context,
        results,
        survey: ObjectSurvey::default(),
        sound_inodes: Sorter::new(Scratch::Anywhere),
    };
    pipeline::in_order(batches.map(Ok), threads, new_worker, |batch| {
        recorder.add_batch(batch)
    })?;

    recorder.survey.sound.sort();
    Ok(CheckedObjects {
        survey: recorder.survey,
        sound_inodes: recorder.sound_inodes,
    })
}

fn bytes_to_read(context: &PassContext<'_>, stored: &Result<Stored>) -> u64 {
    match stored {
        Ok(Stored::Object(id)) if context.reads(id.address) => id.address.size,
        _ => 0,
    }
}

/// Tells the progress bar how many bytes there will be in all, given that `listed_bytes` have come
/// up to `stored`. The objects are listed in the order of their MD5s, and those are spread evenly.
/// So the start of an MD5 shows what fraction of them has been listed.
fn estimate_total(context: &PassContext<'_>, stored: &Result<Stored>, listed_bytes: u64) {
    const PREFIXES: f64 = 65_536.0;
    // The few objects whose MD5s collide are listed apart from the others.
    if let Ok(Stored::Object(id)) = stored
        && id.collision.is_none()
    {
        let [first, second, ..] = id.address.md5.0;
        let prefixes_listed = f64::from(u16::from_be_bytes([first, second])) + 1.0;
        let total = listed_bytes as f64 * PREFIXES / prefixes_listed;
        context.progress.estimate(total);
    }
}

/// Takes the batches that the workers have examined.
struct ObjectRecorder<'a> {
    context: &'a PassContext<'a>,
    results: &'a mut PassResults,
    survey: ObjectSurvey,
    sound_inodes: Sorter<u64>,
}

impl ObjectRecorder<'_> {
    fn add_batch(&mut self, batch: ExaminedBatch) -> Result<()> {
        for (id, condition) in batch.conditions {
            self.add_object(id, condition)?;
        }
        for stored in batch.listed {
            let finding = match stored {
                Ok(Stored::Object(_)) => continue,
                Ok(Stored::Stray(path)) => self.context.handle_stray(path)?,
                Ok(Stored::Leftover(path)) => {
                    let message =
                        "an unfinished upload that the original's server left; it can be deleted";
                    CheckFinding::note(message).at(path)
                }
                Err(error) => CheckFinding::error(error),
            };
            self.results.add(finding)?;
        }
        Ok(())
    }

    fn add_object(&mut self, id: ObjectId, condition: ObjectCondition) -> Result<()> {
        if !matches!(condition, ObjectCondition::Gone) {
            let totals = &mut self.results.totals;
            totals.objects += 1;
            totals.bytes = totals.bytes.saturating_add(id.address.size);
        }
        match condition {
            ObjectCondition::Sound(object) => self.add_sound(id, object),
            ObjectCondition::Damaged(object) => self.add_damaged(id, object),
            ObjectCondition::Gone => Ok(()),
            ObjectCondition::Unknown(error) => {
                let error = hbackup_os_core::Error::new("read", id, error);
                self.results.add(CheckFinding::error(error))
            }
        }
    }

    fn add_sound(&mut self, id: ObjectId, object: SoundObject) -> Result<()> {
        let Address { md5, size } = id.address;
        if let Some(sha256) = object.sha256 {
            let content = Content { md5, size, sha256 };
            self.survey.sound.add(object.identity, &content);
        }
        let (_device, inode) = object.identity;
        self.sound_inodes.push(inode)?;
        if object.was_hashed {
            self.results.totals.bytes_read += size;
        }
        if self.context.settings.lists_objects {
            terminal::say(format_args!("ok: {id}"));
        }
        Ok(())
    }

    fn add_damaged(&mut self, id: ObjectId, object: DamagedObject) -> Result<()> {
        let context = self.context;
        let true_sha256 = object.fault.true_sha256;
        // If only the recorded SHA-256 was wrong, the examiner has already put that right.
        let was_repaired = true_sha256.is_some() && context.settings.repair;
        let finding = CheckFinding::damage(object.damage).at(id.in_store());
        self.results.add(finding.repaired_if(was_repaired))?;

        if !was_repaired {
            let loss = Loss::of_object(true_sha256.or(id.collision).or(object.recorded_sha256));
            // The object is marked at once, in case this check never ends. If that fails, it will
            // fail again and be reported when the marks are written in full.
            if !context.settings.read_only && !context.marked.contains(&id.address) {
                marks::write(context.store, id.address, iter::once(Ok(loss.clone()))).ok();
            }
            self.results.add_loss(id.address, loss)?;
        }
        self.survey.faults.insert(id, object.fault);
        Ok(())
    }
}
