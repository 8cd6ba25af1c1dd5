//! Each command's operands and options, less the help's words.

use clap::{Arg, ArgAction, Command};

use super::{Facts, keep};
use crate::commands::definitions;

fn name_of(argument: &Arg) -> String {
    let long = argument.get_long().map(|long| format!("--{long}"));
    let short = argument.get_short().map(|short| format!("-{short}"));
    let operand = argument.get_index().map(|index| format!("operand {index}"));
    long.or(short).or(operand).unwrap()
}

fn facts_of(argument: &Arg) -> Vec<String> {
    let takes_value = argument.get_action().takes_values();
    let mut facts = vec![
        if takes_value {
            "takes a value"
        } else {
            "is a switch"
        }
        .to_owned(),
    ];
    let longs = argument.get_all_aliases().unwrap_or_default();
    facts.extend(longs.iter().map(|alias| format!("is also --{alias}")));
    let shorts = argument.get_all_short_aliases().unwrap_or_default();
    let short = argument
        .get_short()
        .filter(|_| argument.get_long().is_some());
    facts.extend(
        shorts
            .into_iter()
            .chain(short)
            .map(|alias| format!("is also -{alias}")),
    );
    if matches!(argument.get_action(), ArgAction::Append | ArgAction::Count) {
        facts.push("may be repeated".to_owned());
    }
    facts.extend(
        argument
            .get_value_delimiter()
            .map(|it| format!("is split at `{it}`")),
    );
    facts.extend(argument.is_last_set().then(|| "follows --".to_owned()));
    if takes_value {
        let defaults = argument.get_default_values().iter();
        facts.extend(defaults.map(|value| format!("defaults to {}", value.display())));
        let values = argument.get_possible_values();
        facts.extend(
            values
                .iter()
                .map(|value| format!("may be {}", value.get_name())),
        );
    }
    facts
}

/// It is one line, since one more thing that is required would break scripts too.
fn requirements(command: &Command) -> String {
    let required = command.get_arguments().filter(|it| it.is_required_set());
    let mut names: Vec<_> = required.map(name_of).collect();
    names.sort();
    format!("requires [{}]", names.join(", "))
}

#[test]
fn flags_stay() {
    let mut facts = Facts::new();
    for (name, command) in definitions() {
        facts.insert(format!("{name}: {}", requirements(&command)));
        for argument in command.get_arguments().filter(|it| !it.is_hide_set()) {
            let describe = |fact| format!("{name}: {} {fact}", name_of(argument));
            facts.extend(facts_of(argument).into_iter().map(describe));
        }
    }
    keep("flags.txt", facts);
}
