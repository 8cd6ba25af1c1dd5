//! Turns the Java client's `-url` into the `--url` that clap expects.
//!
//! Every word that starts with a dash must be one whole option. Short options do not cluster, or a
//! mistyped `-permz` would pass for `-p ermz`.

use std::ffi::OsString;

use crate::error::UsageError;

/// The one cluster that is allowed.
const VERY_VERBOSE: &str = "vv";

/// Returns `arguments` with two dashes before each long option of `command`.
pub(super) fn with_two_dashes(
    mut command: clap::Command,
    mut arguments: impl Iterator<Item = OsString>,
) -> Result<Vec<OsString>, UsageError> {
    // This adds `--help` and `--version`.
    command.build();
    let mut words = Vec::new();
    if let Some(program) = arguments.next() {
        words.push(program);
    }
    while let Some(word) = arguments.next() {
        let text = word.to_string_lossy();
        let Some(undashed) = text.strip_prefix("--").or_else(|| text.strip_prefix('-')) else {
            words.push(word);
            continue;
        };
        // All that follows a `--` or a lone `-` is left as it is.
        if undashed.is_empty() {
            words.push(word);
            words.extend(arguments);
            break;
        }

        let name = undashed.split('=').next().unwrap_or_default();
        let option = find_option(&command, name)?;
        let is_long = name.len() > 1 && name != VERY_VERBOSE;
        let mut respelled = OsString::new();
        if is_long && !text.starts_with("--") {
            respelled.push("-");
        }
        respelled.push(&word);
        words.push(respelled);

        // A value is never taken for an option, even if it starts with a dash.
        if option.get_action().takes_values() && !undashed.contains('=') {
            let Some(value) = arguments.next() else {
                return Err(UsageError::MissingValue(name.to_owned()));
            };
            words.push(value);
        }
    }
    Ok(words)
}

fn find_option<'a>(command: &'a clap::Command, name: &str) -> Result<&'a clap::Arg, UsageError> {
    let wanted = if name == VERY_VERBOSE { "v" } else { name };
    let mut options = command.get_arguments();
    if let Some(option) = options.find(|option| has_name(option, wanted)) {
        return Ok(option);
    }
    // Other programs take a password as `-psecret`, so such a word is not repeated.
    let shown = if name.starts_with('p') { "p..." } else { name };
    Err(UsageError::UnknownOption(shown.to_owned()))
}

/// Whether `name` is the option's long name, an alias of that, or its letter.
fn has_name(option: &clap::Arg, name: &str) -> bool {
    let aliases = option.get_all_aliases().unwrap_or_default();
    let is_letter = |letter| name.chars().eq([letter]);
    option.get_long() == Some(name)
        || aliases.contains(&name)
        || option.get_short().is_some_and(is_letter)
}
