//! Random sequences of edits, backups, forgets, prunes and restores, against a simple model.

use std::collections::BTreeSet;

use hbackup_testkit::{Sandbox, rounds, store, tree};

struct Backup {
    id: String,
    name: &'static str,
    year: String,
    snapshot: tree::Snapshot,
    objects: BTreeSet<std::path::PathBuf>,
}

fn run(seed: u64) {
    let (sandbox, mut rng) = (Sandbox::new(), fastrand::Rng::with_seed(seed));
    let (mut model, top) = (Vec::<Backup>::new(), sandbox.path("store"));
    let daemon = sandbox.daemon();
    sandbox.ok("hbackup-server init store");
    ["a", "b"]
        .iter()
        .for_each(|source| tree::mutate(&sandbox.path(source), &mut rng, 25));
    for _ in 0..30 {
        let (source, name) = rng
            .choice([("a", "one"), ("a", "one/inner"), ("b", "two"), ("b", "one")])
            .unwrap();
        match rng.u32(..10) {
            0..3 => tree::mutate(&sandbox.path(source), &mut rng, 4),
            3..7 => {
                let record = sandbox.backup(&format!(
                    "{} {source} --name {name}",
                    daemon.remote("writer")
                ));
                let objects = tree::files(&sandbox.path(source))
                    .iter()
                    .map(|it| store::object(&top, &std::fs::read(it).unwrap()))
                    .collect();
                let (id, year) = (
                    record["id"].as_str().unwrap().to_owned(),
                    record["time"].as_str().unwrap()[..4].to_owned(),
                );
                model.push(Backup {
                    id,
                    name,
                    year,
                    snapshot: tree::snapshot(&sandbox.path(source)),
                    objects,
                });
            }
            _ if model.is_empty() => {}
            7 => drop(sandbox.ok(&format!(
                "hbackup-server forget store {}",
                model.remove(rng.usize(..model.len())).id
            ))),
            8 => {
                sandbox.ok("hbackup-server prune store --keep-yearly 9");
                let stays = |at: usize| {
                    let (it, mut before, mut after) =
                        (&model[at], model[..at].iter(), model[at + 1..].iter());
                    !before.any(|other| (other.name, &other.year) == (it.name, &it.year))
                        || !after.any(|other| other.name == it.name)
                };
                let mut verdicts = (0..model.len()).map(stays).collect::<Vec<_>>().into_iter();
                model.retain(|_| verdicts.next().unwrap());
            }
            _ => {
                let backup = rng.choice(&model).unwrap();
                tree::assert_same(
                    &sandbox.restored(&daemon.remote("reader"), &backup.id),
                    &backup.snapshot,
                );
            }
        }
        let listed: Vec<_> = sandbox
            .list("./store")
            .iter()
            .map(|record| record["id"].as_str().unwrap().to_owned())
            .collect();
        assert_eq!(
            listed,
            model
                .iter()
                .map(|backup| backup.id.clone())
                .collect::<Vec<_>>(),
            "seed {seed}"
        );
        let needed: BTreeSet<_> = model
            .iter()
            .flat_map(|backup| backup.objects.clone())
            .collect();
        assert_eq!(
            BTreeSet::from_iter(store::objects(&top)),
            needed,
            "seed {seed}"
        );
    }
    model.iter().for_each(|backup| {
        tree::assert_same(&sandbox.restored("./store", &backup.id), &backup.snapshot)
    });
    store::assert_truthful(&top);
    sandbox.ok("hbackup-check store");
}

#[test]
fn the_store_holds_exactly_what_the_model_says() {
    (0..rounds(3, 12)).for_each(run);
}
