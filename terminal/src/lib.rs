//! The one way in which hbackup's commands print. Nothing that they print has colours.
//!
//! - [`say`], [`note`] and [`warn`] print messages. A failure to print one is ignored.
//! - A [`Report`] prints what a command was asked for, and a failure to print that is an error.
//! - [`Progress`] draws a bar, which makes way for the messages.
//!
//! Nothing catches Ctrl-C to tidy the screen. Every state on disk is safe to stop in, so there is
//! no need. There would also be a danger: Ctrl-C stops the command that feeds a backup too, and a
//! backup that outlived it could take that for the end of its input.

mod message;
mod operand;
mod progress;
mod report;
mod start;

pub use self::message::{copy_to_syslog, note, say, warn};
pub use self::operand::{StoreOperandError, is_remote, store_directory};
pub use self::progress::Progress;
pub use self::report::{Report, json};
pub use self::start::start_command;
