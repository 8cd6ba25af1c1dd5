//! One seeded story, told with each file system as the source, the store and the target in turn.
//! `TABLE` says how each of those ends, and the manual must say the same.

mod story;

use hbackup_testkit::rounds;

use self::Ending::{Exact, Names, Refused};
use super::volume::Kind;

#[derive(Clone, Copy, Debug, PartialEq)]
enum Role {
    Source,
    Store,
    /// Where backups are restored to, and a folder is synced to.
    Target,
}

/// What a target may be unable to hold.
#[derive(Clone, Copy, Debug, PartialEq)]
enum Limit {
    LongSymlinks,
    /// All that a file system from Windows lacks.
    AllButFilesAndFolders,
}

#[derive(Clone, Copy, Debug, PartialEq)]
enum Ending {
    Exact,
    /// It keeps the rest, names what it could not keep, and exits 3.
    Names(Limit),
    /// It is refused before any work, with this reason.
    Refused(&'static str),
}

impl Ending {
    fn in_the_manual(self) -> String {
        match self {
            Exact => "exact".to_owned(),
            Names(Limit::LongSymlinks) => "names long symlinks".to_owned(),
            Names(Limit::AllButFilesAndFolders) => "names what it lacks".to_owned(),
            Refused(reason) => format!("refused: {reason}"),
        }
    }
}

const ROLES: [Role; 3] = [Role::Source, Role::Store, Role::Target];

/// Each file system, its name in the manual, and its endings in the order of `ROLES`.
const TABLE: [(Kind, &str, [Ending; 3]); 8] = [
    (Kind::Ext4, "ext4", [Exact, Exact, Exact]),
    (Kind::Xfs, "XFS", [Exact, Exact, Names(Limit::LongSymlinks)]),
    (
        Kind::XfsWithoutReflinks,
        "XFS without reflinks",
        [Exact, Exact, Names(Limit::LongSymlinks)],
    ),
    (Kind::Btrfs, "Btrfs", [Exact, Exact, Exact]),
    (Kind::Tmpfs, "tmpfs", [Exact, Exact, Exact]),
    (Kind::Overlay, "overlayfs", [Exact, Exact, Exact]),
    (Kind::Bindfs, "FUSE (bindfs)", [Exact, Exact, Exact]),
    (
        Kind::Exfat,
        "exFAT",
        [
            Exact,
            Refused("no hard links"),
            Names(Limit::AllButFilesAndFolders),
        ],
    ),
];

/// Tells the story for one row. Every cell and every round has a seed of its own.
fn try_row(kind: Kind) {
    let row = TABLE
        .iter()
        .position(|(listed, ..)| *listed == kind)
        .unwrap();
    let (_, _, endings) = TABLE[row];
    for round in 0..rounds(1, 10) {
        for (column, role) in ROLES.into_iter().enumerate() {
            let seed = round * 100 + row as u64 * 10 + column as u64;
            println!("{kind:?} as the {role:?}, seed {seed}");
            story::tell(kind, role, endings[column], seed);
        }
    }
}

#[test]
fn the_manual_has_the_same_table() {
    let page = include_str!("../../../docs/file-systems.md");
    let table = page
        .lines()
        .skip_while(|line| !line.starts_with("| File system |"))
        .skip(2);
    let printed: Vec<&str> = table.take_while(|line| line.starts_with('|')).collect();
    let mut expected = Vec::new();
    for (_, name, endings) in TABLE {
        expected.push(format!(
            "| {name} | {} |",
            endings.map(Ending::in_the_manual).join(" | ")
        ));
    }
    assert_eq!(printed, expected);
}

#[test]
fn ext4() {
    try_row(Kind::Ext4);
}

#[test]
fn xfs() {
    try_row(Kind::Xfs);
}

#[test]
fn xfs_without_reflinks() {
    try_row(Kind::XfsWithoutReflinks);
}

#[test]
fn btrfs() {
    try_row(Kind::Btrfs);
}

#[test]
fn tmpfs() {
    try_row(Kind::Tmpfs);
}

#[test]
fn overlayfs() {
    try_row(Kind::Overlay);
}

#[test]
fn bindfs() {
    try_row(Kind::Bindfs);
}

#[test]
fn exfat() {
    try_row(Kind::Exfat);
}
