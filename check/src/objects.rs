//! Hashes every object, on all cores, against its name and its recorded SHA-256.

mod batching;

use std::cell::RefCell;
use std::collections::HashMap;
use std::io;

use hbackup_os_core::digest::{FileHasher, Input};
use hbackup_os_core::{Scratch, Sorter, inode, pipeline};
use hbackup_proto_core::{Address, Content, Sha256, show};
use hbackup_store::{Loss, Object, ObjectId, Stored};
use hbackup_terminal as terminal;

use crate::Result;
use crate::findings::{Finding, Severity, is_no_damage};
use crate::pass::{Collected, Shared};
use crate::survey::SoundInodes;

pub(crate) struct Fault {
    pub(crate) inode: Option<u64>,
    /// Its SHA-256, if it has the MD5 and size of its name and only its attribute is wrong.
    pub(crate) holds: Option<Sha256>,
}

/// What the objects were found to be.
pub(crate) struct Survey {
    pub(crate) faults: HashMap<ObjectId, Fault>,
    pub(crate) sound: SoundInodes,
    /// The numbers of all the sound inodes.
    pub(crate) inodes: Sorter<u64>,
}

enum Verdict {
    Sound {
        identity: (u64, u64),
        /// As it was hashed or, if it was not, as it is recorded.
        sha256: Option<Sha256>,
        hashed: bool,
    },
    Damaged {
        why: String,
        fault: Fault,
        recorded: Option<Sha256>,
    },
    /// It has been removed since it was listed.
    Gone,
    /// It could not be looked at, through no fault of its own.
    Unknown(io::Error),
}

fn bytes_to_read(shared: &Shared<'_>, stored: &Result<Stored>) -> u64 {
    match stored {
        Ok(Stored::Object(id)) if shared.reads(id.address) => id.address.size,
        _ => 0,
    }
}

fn damaged(object: Option<&Object>, why: impl ToString, holds: Option<Sha256>) -> Verdict {
    let fault = Fault {
        inode: object.map(|object| inode::identity(&object.stat).1),
        holds,
    };
    Verdict::Damaged {
        why: why.to_string(),
        fault,
        recorded: object.and_then(Object::recorded_sha256),
    }
}

/// The object, if it needs hashing; otherwise what can be said without.
fn open(shared: &Shared<'_>, id: &ObjectId) -> std::result::Result<Object, Verdict> {
    match shared.objects.open(id) {
        Err(error) if shared.objects.was_removed(id, &error) => Err(Verdict::Gone),
        Err(error) if is_no_damage(&error) => Err(Verdict::Unknown(error)),
        Err(error) => Err(damaged(
            None,
            format_args!("it cannot be opened: {}", show::cause(&error)),
            None,
        )),
        Ok(None) => Err(match shared.objects.stat(id) {
            Ok(Some(stat)) if !inode::is_file(&stat) => {
                damaged(None, "it is not a regular file", None)
            }
            Ok(_) => Verdict::Gone,
            Err(error) if shared.objects.was_removed(id, &error) => Verdict::Gone,
            Err(error) => Verdict::Unknown(error),
        }),
        Ok(Some(object)) if object.size() != id.address.size => Err(damaged(
            Some(&object),
            format_args!("its size is {} bytes", object.size()),
            None,
        )),
        Ok(Some(object)) if !shared.reads(id.address) => Err(Verdict::Sound {
            identity: inode::identity(&object.stat),
            sha256: object.recorded_sha256(),
            hashed: false,
        }),
        Ok(Some(object)) => Ok(object),
    }
}

fn judge(
    shared: &Shared<'_>,
    id: &ObjectId,
    object: &Object,
    found: io::Result<Content>,
    annotate: bool,
) -> Verdict {
    let found = match found {
        Err(error) if shared.objects.was_removed(id, &error) => return Verdict::Gone,
        Err(error) if is_no_damage(&error) => return Verdict::Unknown(error),
        Err(error) => {
            return damaged(
                Some(object),
                format_args!("it cannot be read: {}", show::cause(&error)),
                None,
            );
        }
        Ok(found)
            if found.address() != id.address
                || id.collision.is_some_and(|name| name != found.sha256) =>
        {
            return damaged(Some(object), "its content does not match its name", None);
        }
        Ok(found) => found,
    };
    match object.recorded_sha256() {
        Some(recorded) if recorded != found.sha256 => {
            let verdict = damaged(
                Some(object),
                "its SHA-256 is not the one recorded on it",
                Some(found.sha256),
            );
            if shared.settings.repair {
                object.record_sha256(&found.sha256);
            }
            return verdict;
        }
        None if annotate => object.record_sha256(&found.sha256),
        _ => {}
    }
    let identity = inode::identity(&object.stat);
    Verdict::Sound {
        identity,
        sha256: Some(found.sha256),
        hashed: true,
    }
}

fn hash_batch(
    shared: &Shared<'_>,
    hasher: &mut FileHasher,
    batch: &[Result<Stored>],
    annotate: bool,
) -> Vec<(ObjectId, Verdict)> {
    let verdicts = RefCell::new(Vec::new());
    let inputs = batch.iter().filter_map(|stored| {
        let Ok(Stored::Object(id)) = stored else {
            return None;
        };
        let Object { file, stat } = open(shared, id)
            .map_err(|verdict| verdicts.borrow_mut().push((*id, verdict)))
            .ok()?;
        Some(Input {
            tag: (*id, stat),
            file,
            size: id.address.size,
            chunked: false,
        })
    });
    let progress = |bytes| {
        shared.progress.advance(bytes);
        true
    };
    hasher.run(
        inputs,
        progress,
        |Input {
             tag: (id, stat),
             file,
             ..
         },
         digested| {
            let verdict = judge(
                shared,
                &id,
                &Object { file, stat },
                digested.map(|it| it.content),
                annotate,
            );
            verdicts.borrow_mut().push((id, verdict));
        },
    );
    verdicts.into_inner()
}

pub(crate) fn check(shared: &Shared<'_>, collected: &mut Collected) -> Result<Survey> {
    let (faults, sound) = Default::default();
    let mut survey = Survey {
        faults,
        sound,
        inodes: Sorter::new(Scratch::Anywhere),
    };
    // A store of the original's is left exactly as it is, unless it is damaged.
    let annotate = !shared.settings.read_only && shared.store.has_format()?;
    let mut listed: u64 = 0;
    let objects = shared.objects.all().inspect(|stored| {
        listed = listed.saturating_add(bytes_to_read(shared, stored));
        if let Ok(Stored::Object(ObjectId {
            address,
            collision: None,
        })) = stored
        {
            // MD5s are spread evenly, so the place in their order is the share that is listed.
            let place = u16::from_be_bytes([address.md5.0[0], address.md5.0[1]]);
            shared
                .progress
                .estimate(listed as f64 * 65_536.0 / (f64::from(place) + 1.0));
        }
    });
    let threads = pipeline::cores();
    let batches = batching::by_size(objects, |stored| bytes_to_read(shared, stored), threads);
    let worker = || {
        let mut hasher = FileHasher::default();
        move |batch: Vec<Result<Stored>>| {
            Ok((hash_batch(shared, &mut hasher, &batch, annotate), batch))
        }
    };
    pipeline::in_order(
        batches.map(Result::Ok),
        threads,
        worker,
        |(verdicts, batch)| {
            for (id, verdict) in verdicts {
                if let Verdict::Sound {
                    identity, sha256, ..
                } = verdict
                {
                    let Address { md5, size } = id.address;
                    sha256.inspect(|&sha256| {
                        survey.sound.add(identity, &Content { md5, size, sha256 })
                    });
                    survey.inodes.push(identity.1)?;
                }
                survey
                    .faults
                    .extend(note(shared, collected, id, verdict)?.map(|fault| (id, fault)));
            }
            batch.into_iter().try_for_each(|stored| match stored {
                Ok(Stored::Object(_)) => Ok(()),
                Ok(Stored::Stray(path)) => collected.findings.add(shared.stray(path)?),
                Ok(Stored::Leftover(path)) => {
                    let message =
                        "an unfinished upload that the original's server left; it can be deleted";
                    collected
                        .findings
                        .add(Finding::new(Severity::Note, message).at(path))
                }
                Err(error) => collected.findings.add(Finding::new(Severity::Error, error)),
            })
        },
    )?;
    survey.sound.sort();
    Ok(survey)
}

fn note(
    shared: &Shared<'_>,
    collected: &mut Collected,
    id: ObjectId,
    verdict: Verdict,
) -> Result<Option<Fault>> {
    let Collected {
        findings,
        totals,
        losses,
        ..
    } = collected;
    if !matches!(verdict, Verdict::Gone) {
        totals.objects += 1;
        totals.bytes = totals.bytes.saturating_add(id.address.size);
    }
    match verdict {
        Verdict::Sound { hashed, .. } => {
            totals.read += if hashed { id.address.size } else { 0 };
            if shared.settings.each {
                terminal::say(format_args!("ok: {id}"));
            }
        }
        Verdict::Gone => {}
        Verdict::Unknown(error) => findings.add(Finding::new(
            Severity::Error,
            hbackup_os_core::Error::new("read", id, error),
        ))?,
        Verdict::Damaged {
            why,
            fault,
            recorded,
        } => {
            let repaired = fault.holds.is_some() && shared.settings.repair;
            findings.add(Finding::damage(why).at(id.in_store()).repaired_if(repaired))?;
            let loss = Loss::of_object(fault.holds.or(id.collision).or(recorded));
            // At once, in case this check never ends. Failure shows when the marks are written in full.
            if !shared.settings.read_only && !shared.marked.contains(&id.address) && !repaired {
                shared.mark(id.address, [Ok(loss.clone())].into_iter()).ok();
            }
            if !repaired {
                losses.push((id.address, loss))?;
            }
            return Ok(Some(fault));
        }
    }
    Ok(None)
}
