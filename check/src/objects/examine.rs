//! Finds out whether objects are sound.

use std::cell::RefCell;
use std::io;

use hbackup_os_core::digest::{Digested, FileHasher, Input};
use hbackup_os_core::{Stat, inode, is_no_damage};
use hbackup_proto_core::{Sha256, show};
use hbackup_store::{Object, ObjectId, Stored};

use crate::Result;
use crate::context::PassContext;
use crate::survey::ObjectFault;

pub(super) struct ExaminedBatch {
    /// The condition of each object, in the order in which that became known.
    pub(super) conditions: Vec<(ObjectId, ObjectCondition)>,
    /// The batch as it was listed, including what is no object.
    pub(super) listed: Vec<Result<Stored>>,
}

pub(super) enum ObjectCondition {
    Sound(SoundObject),
    Damaged(DamagedObject),
    /// A prune has removed it since it was listed.
    Gone,
    /// It could not be looked at, through no fault of its own.
    Unknown(io::Error),
}

/// An object with which nothing was found wrong.
pub(super) struct SoundObject {
    /// Its device and its inode number.
    pub(super) identity: (u64, u64),
    /// Whether it was read. Outside the scope, only its type and its size are checked.
    pub(super) was_hashed: bool,
    /// Its SHA-256 as it was hashed, or else as it is recorded on it, if it is.
    pub(super) sha256: Option<Sha256>,
}

pub(super) struct DamagedObject {
    pub(super) damage: ObjectDamage,
    pub(super) fault: ObjectFault,
    /// The SHA-256 that was recorded on it, which shows what it should hold.
    pub(super) recorded_sha256: Option<Sha256>,
}

/// What is wrong with an object.
#[derive(Debug, thiserror::Error)]
pub(super) enum ObjectDamage {
    #[error("it cannot be opened: {}", show::cause(.0))]
    CannotOpen(io::Error),
    #[error("it is not a regular file")]
    NotAFile,
    #[error("its size is {0} bytes")]
    WrongSize(u64),
    #[error("it cannot be read: {}", show::cause(.0))]
    CannotRead(io::Error),
    #[error("its content does not match its name")]
    WrongContent,
    #[error("its SHA-256 is not the one recorded on it")]
    WrongRecordedSha256 { true_sha256: Sha256 },
}

impl ObjectCondition {
    /// `object` is `None` if it could not be opened as a file.
    fn damaged(object: Option<&Object>, damage: ObjectDamage) -> ObjectCondition {
        let true_sha256 = match damage {
            ObjectDamage::WrongRecordedSha256 { true_sha256 } => Some(true_sha256),
            _ => None,
        };
        let inode = object.map(|object| inode::number(&object.stat));
        ObjectCondition::Damaged(DamagedObject {
            damage,
            fault: ObjectFault { inode, true_sha256 },
            recorded_sha256: object.and_then(Object::recorded_sha256),
        })
    }
}

/// What opening an object leads to.
enum FirstLook {
    NeedsHashing(Object),
    Decided(ObjectCondition),
}

/// What the hasher knows an object by.
struct ObjectTag {
    id: ObjectId,
    stat: Stat,
}

/// The workers have one examiner between them, and a hasher each.
pub(super) struct ObjectExaminer<'a> {
    pub(super) context: &'a PassContext<'a>,
    /// Whether a sound object that has no SHA-256 recorded on it gets one.
    pub(super) may_record_sha256: bool,
}

impl ObjectExaminer<'_> {
    /// Examines the objects of a batch, and hashes side by side those that need it.
    pub(super) fn examine_batch(
        &self,
        hasher: &mut FileHasher,
        listed: Vec<Result<Stored>>,
    ) -> ExaminedBatch {
        // The hasher opens the objects as it has room, so both of its callbacks add to this.
        let conditions = RefCell::new(Vec::new());
        let inputs = listed.iter().filter_map(|stored| {
            let Ok(Stored::Object(id)) = stored else {
                return None;
            };
            match self.open(id) {
                FirstLook::NeedsHashing(object) => Some(input_for(*id, object)),
                FirstLook::Decided(condition) => {
                    conditions.borrow_mut().push((*id, condition));
                    None
                }
            }
        });
        let progress = |bytes| {
            self.context.progress.advance(bytes);
            true
        };
        hasher.run(inputs, progress, |input, digested| {
            let ObjectTag { id, stat } = input.tag;
            let object = Object {
                file: input.file,
                stat,
            };
            let condition = self.judge(&id, &object, digested);
            conditions.borrow_mut().push((id, condition));
        });
        ExaminedBatch {
            conditions: conditions.into_inner(),
            listed,
        }
    }

    /// Opens an object, and decides on it if that needs no reading.
    fn open(&self, id: &ObjectId) -> FirstLook {
        let condition = match self.context.objects.open(id) {
            Err(error) => self.judge_error(id, None, error, ObjectDamage::CannotOpen),
            Ok(None) => self.judge_non_file(id),
            Ok(Some(object)) if object.size() != id.address.size => {
                ObjectCondition::damaged(Some(&object), ObjectDamage::WrongSize(object.size()))
            }
            Ok(Some(object)) if self.context.reads(id.address) => {
                return FirstLook::NeedsHashing(object);
            }
            Ok(Some(object)) => ObjectCondition::Sound(SoundObject {
                identity: inode::identity(&object.stat),
                was_hashed: false,
                sha256: object.recorded_sha256(),
            }),
        };
        FirstLook::Decided(condition)
    }

    /// Decides on an object that was listed, but is no regular file when it is opened.
    fn judge_non_file(&self, id: &ObjectId) -> ObjectCondition {
        let objects = &self.context.objects;
        match objects.stat(id) {
            Ok(Some(stat)) if !inode::is_file(&stat) => {
                ObjectCondition::damaged(None, ObjectDamage::NotAFile)
            }
            // If it is a file after all, it was removed and has since been stored anew.
            Ok(_) => ObjectCondition::Gone,
            Err(error) if objects.was_removed(id, &error) => ObjectCondition::Gone,
            Err(error) => ObjectCondition::Unknown(error),
        }
    }

    /// Decides on an object that cannot be opened or read. If `error` lies with the object itself,
    /// `as_damage` describes it.
    fn judge_error(
        &self,
        id: &ObjectId,
        object: Option<&Object>,
        error: io::Error,
        as_damage: fn(io::Error) -> ObjectDamage,
    ) -> ObjectCondition {
        if self.context.objects.was_removed(id, &error) {
            ObjectCondition::Gone
        } else if is_no_damage(&error) {
            ObjectCondition::Unknown(error)
        } else {
            ObjectCondition::damaged(object, as_damage(error))
        }
    }

    /// Decides on an object that has been hashed. Where it may, it also records the SHA-256.
    fn judge(
        &self,
        id: &ObjectId,
        object: &Object,
        digested: io::Result<Digested>,
    ) -> ObjectCondition {
        let found = match digested {
            Ok(digested) => digested.content,
            Err(error) => {
                return self.judge_error(id, Some(object), error, ObjectDamage::CannotRead);
            }
        };
        // An object whose MD5 collides with another's is named by its SHA-256 as well.
        let fits_name =
            found.address() == id.address && id.collision.is_none_or(|named| named == found.sha256);
        if !fits_name {
            return ObjectCondition::damaged(Some(object), ObjectDamage::WrongContent);
        }
        let true_sha256 = found.sha256;
        match object.recorded_sha256() {
            Some(recorded) if recorded != true_sha256 => {
                let damage = ObjectDamage::WrongRecordedSha256 { true_sha256 };
                let condition = ObjectCondition::damaged(Some(object), damage);
                if self.context.settings.repair {
                    object.record_sha256(&true_sha256);
                }
                return condition;
            }
            None if self.may_record_sha256 => object.record_sha256(&true_sha256),
            _ => {}
        }
        ObjectCondition::Sound(SoundObject {
            identity: inode::identity(&object.stat),
            was_hashed: true,
            sha256: Some(true_sha256),
        })
    }
}

fn input_for(id: ObjectId, object: Object) -> Input<ObjectTag> {
    let Object { file, stat } = object;
    Input {
        tag: ObjectTag { id, stat },
        file,
        size: id.address.size,
        chunked: false,
    }
}
