//! The Debian package: what it holds, and its life on a machine from installation to purge.

use hbackup_testkit::{Sandbox, store, tree, wait_for};

use super::machine::Machine;
use super::{COMMANDS, PAGE, VERSION, build, documented};

const DAEMON: &str = "hbackup-server.service";
const TIMERS: &str = "hbackup-backup@home.timer hbackup-check@srv-backup.timer";

/// One test, since each step needs the one before.
#[test]
fn the_package_is_clean_works_as_documented_and_leaves_stores_and_keys_behind() {
    let sandbox = Sandbox::new();
    build_package(&sandbox);
    assert_eq!(
        sandbox
            .shell("lintian --fail-on error,warning *.changes")
            .exits(0)
            .out,
        ""
    );

    tree::mutate(
        &sandbox.path("machine/home/ada"),
        &mut fastrand::Rng::with_seed(1),
        60,
    );
    let machine = Machine::boot(&sandbox);
    // An image for containers may leave out man pages.
    machine.ok("rm -f /etc/dpkg/dpkg.cfg.d/*");
    follow(&machine, "## The Debian package");
    assert_eq!(machine.property(DAEMON, "ActiveState"), "inactive");
    assert_eq!(machine.property(DAEMON, "UnitFileState"), "disabled");
    has_help_for_every_command(&machine);
    machine.ok(
        "systemd-analyze verify --recursive-errors=yes /lib/systemd/system/hbackup-* 2>log
        cat log; test ! -s log",
    );

    serves_backs_up_and_checks(&machine, &sandbox);
    faults_fail_their_units(&machine, &sandbox);
    the_daemon_names_what_it_cannot_use(&machine);
    cron_runs_the_example_lines(&machine);
    an_upgrade_restarts_the_daemon(&machine);
    removal_keeps_stores_and_keys(&machine, &sandbox);
}

/// Leaves the package in the sandbox, and in the machine's /root.
fn build_package(sandbox: &Sandbox) {
    // The overlay takes what the build writes beside the sources.
    let script = format!(
        r#"mkdir layer source; mount -t tmpfs tmpfs layer; mkdir layer/upper layer/work
        mount -t overlay -o "lowerdir=$CHECKOUT,upperdir=layer/upper,workdir=layer/work" overlay source
        cd source; DEB_BUILD_OPTIONS=noopt {}"#,
        documented("dpkg-buildpackage -b --no-sign")
    );
    build(sandbox, &script);
    // The name has debian/changelog's version, which must be the crates'.
    sandbox
        .shell(&format!(
            "mkdir -p machine/root; cp hbackup_{VERSION}_*.deb machine/root"
        ))
        .exits(0);
}

/// Runs the examples under a heading of the page, bar the one that builds.
#[track_caller]
fn follow(machine: &Machine, heading: &str) {
    let (_, rest) = PAGE.split_once(&format!("\n{heading}\n")).unwrap();
    let section = rest.split("\n##").next().unwrap();
    let blocks = section.split("```").skip(1).step_by(2);
    let examples: Vec<_> = blocks
        .map(|block| block.split_once('\n').unwrap().1)
        .collect();
    assert!(!examples.is_empty(), "{heading}");
    for example in examples
        .iter()
        .filter(|it| !it.starts_with("dpkg-buildpackage"))
    {
        machine.ok(example);
    }
}

fn has_help_for_every_command(machine: &Machine) {
    machine.ok("test /usr/bin/hbackup_server -ef /usr/bin/hbackup-server; man -w hbackup_server");
    let mut pages = COMMANDS.map(str::to_owned).to_vec();
    for command in ["hbackup", "hbackup-server"] {
        let help = machine.ok(&format!("{command} --help"));
        let listed = help
            .split_once("Commands:\n")
            .unwrap()
            .1
            .split("\n\n")
            .next()
            .unwrap();
        let names = listed
            .lines()
            .filter_map(|line| line.strip_prefix("  ")?.split(' ').next());
        let names = names.filter(|name| !["", "help"].contains(name));
        pages.extend(names.map(|name| format!("{command}-{name}")));
    }
    assert!(
        pages.iter().any(|page| page == "hbackup-server-prune"),
        "{pages:?}"
    );
    for page in pages {
        let text = machine.ok(&format!("man {page}"));
        assert!(
            text.contains("OPTIONS") && text.contains("Example"),
            "{text}"
        );
    }

    for (typed, completed) in [
        ("hbackup rest", "restore"),
        ("hbackup restore --overw", "--overwrite"),
        ("hbackup-server add-user --st", "--store"),
        ("hbackup-check --rep", "--repair"),
        ("hsync --ur", "--url"),
    ] {
        let bash = format!(
            r#"COMP_WORDS=({typed}); COMP_CWORD=$((${{#COMP_WORDS[@]}} - 1))
            source /usr/share/bash-completion/completions/$COMP_WORDS
            $(complete -p $COMP_WORDS | grep -o " _[^ ]*") $COMP_WORDS ${{COMP_WORDS[-1]}} ${{COMP_WORDS[-2]}}
            echo $COMPREPLY"#
        );
        assert_eq!(machine.ok(&format!("bash -c '{bash}'")), completed);
        let fish = machine.ok(&format!(r#"fish -c 'complete -C "{typed}"'"#));
        assert!(
            fish.starts_with(&format!("{completed}\t")),
            "{typed}: {fish}"
        );
    }
    for command in COMMANDS {
        let zsh = format!(
            "autoload compinit; compinit -D; autoload +X _{command}; echo $_comps[{command}]"
        );
        assert_eq!(
            machine.ok(&format!("zsh -ec '{zsh}'")),
            format!("_{command}")
        );
    }
}

fn serves_backs_up_and_checks(machine: &Machine, sandbox: &Sandbox) {
    // Whatever the time is, no timer strikes during the test.
    machine.ok(r"for timer in hbackup-backup@ hbackup-check@; do
            mkdir /etc/systemd/system/$timer.timer.d
            printf '%s\n' [Timer] OnCalendar= OnActiveSec=1d > /etc/systemd/system/$timer.timer.d/test.conf
        done");
    for heading in ["### The daemon", "### Nightly backups", "### Weekly checks"] {
        follow(machine, heading);
    }
    machine.ok("hbackup restore /srv/backup home /srv/restored");
    let snapshot = |path| tree::snapshot(&sandbox.path(path));
    tree::assert_same(&snapshot("machine/srv/restored"), &snapshot("machine/home"));
    assert_eq!(machine.ok("find /srv/backup ! -user backup"), "");
    machine.ok(&format!(
        "for timer in {TIMERS}; do systemctl is-active $timer; done"
    ));

    // The confinement is in force, and leaves the daemon what it uses.
    let child = machine.ok("cat /proc/$(pgrep -u backup -x hbackup-server)/status");
    assert!(
        child.contains("Seccomp:\t2") && child.contains("CapPrm:\t0000000000000000"),
        "{child}"
    );
    for unit in [DAEMON, "hbackup-check@srv-backup.service"] {
        machine.ok(&format!("systemd-analyze security --threshold 40 {unit}"));
    }
    machine.ok("getfattr -Rd /srv/backup/hashed_file | grep -q '^user\\.'");
    let metrics = machine.ok("curl -sSf http://127.0.0.1:9750/metrics");
    let checked = metrics
        .lines()
        .find(|it| it.starts_with("hbackup_store_last_check_timestamp"));
    assert!(!checked.unwrap().ends_with(" 0"), "{metrics}");

    // A user added later can log in, and a job sees all of the machine but its store.
    machine.ok(
        r#"hbackup-server add-user /etc/hbackup/server.toml late --store main > /root/late
        mkdir /srv/files; echo secret > /srv/files/a; setfattr -n trusted.a -v b /srv/files/a
        printf '%s\n' REMOTE=localhost:7000 SOURCE=/srv \
            'OPTIONS="--password-file /root/late --exclude restored"' > /etc/hbackup/srv.job
        systemctl start hbackup-backup@srv
        hbackup restore /srv/backup srv srv; getfattr -n trusted.a srv/files/a"#,
    );
    assert_eq!(machine.ok("ls srv"), "files");
}

fn faults_fail_their_units(machine: &Machine, sandbox: &Sandbox) {
    let fails = |unit: &str| {
        assert_ne!(machine.run(&format!("systemctl start {unit}")).code, 0);
        machine.property(unit, "ExecMainStatus")
    };
    // A job for a local store, whose check needs no daemon.
    machine.ok(
        "printf '%s\\n' 'REMOTE=/srv/a b' SOURCE=/srv/files > /etc/hbackup/local.job
        systemctl start hbackup-backup@local",
    );
    let check = r"'hbackup-check@srv-a\x20b'";
    machine.ok(&format!("systemctl start {check}"));
    store::flip_bit(&store::objects(&sandbox.path("machine/srv/a b"))[0]);
    assert_eq!(fails(check), "4");
    assert_eq!(fails("hbackup-check@srv-missing"), "1");
    // Not even root can read this file.
    machine.ok("echo 'SOURCE=/proc/sys/vm' >> /etc/hbackup/local.job");
    assert_eq!(fails("hbackup-backup@local"), "3");
}

fn the_daemon_names_what_it_cannot_use(machine: &Machine) {
    // Without the reset, systemd would refuse the sixth start within ten seconds.
    let restart = "systemctl reset-failed hbackup-server; systemctl restart hbackup-server";
    machine.ok("cp -p /etc/hbackup/server.toml good; echo nonsense >> /etc/hbackup/server.toml");
    assert_ne!(machine.run(restart).code, 0);

    // The page's drop-in has opened /var/backups, and nothing else in /var.
    machine.ok(r#"cp -p good /etc/hbackup/server.toml
        for place in backups cache; do
            install -d -o backup /var/$place/store
            printf '\n[store.%s]\npath = "%s"\n' $place /var/$place/store >> /etc/hbackup/server.toml
            hbackup-server add-user /etc/hbackup/server.toml $place --store $place > $place
        done"#);
    machine.ok(restart);
    let back_up = "hbackup backup localhost:7000 /srv/files --password-file";
    machine.ok(&format!("{back_up} backups"));
    machine.run(&format!("{back_up} cache")).exits(1);
    let logged = "journalctl -u hbackup-server | grep '/var/cache/store.*Read-only file system'";
    wait_for("the log", || machine.run(logged).code == 0);
    machine.ok(&format!("cp -p good /etc/hbackup/server.toml; {restart}"));
}

/// Cron itself runs each line, at its own start in place of the line's time.
fn cron_runs_the_example_lines(machine: &Machine) {
    follow(machine, "### Cron, in place of the timers");
    let table = machine.ok("crontab -n /etc/cron.d/hbackup; cat /etc/cron.d/hbackup");
    let lines: Vec<_> = table
        .lines()
        .filter(|it| !it.is_empty() && !it.starts_with('#'))
        .collect();
    let backups = || {
        machine
            .ok("hbackup list /srv/backup --json | jq length")
            .parse::<usize>()
    };
    let before = backups().unwrap();
    for line in &lines {
        let (_, command) = line.split_once("  root  ").unwrap();
        machine.ok(&format!(
            "rm -f /run/crond.reboot /root/cron.*; cat > /etc/cron.d/hbackup <<'EOF'\n\
             @reboot root exec > cron.output 2>&1; {command}; echo $? > cron.code\nEOF\n\
             systemctl reset-failed; systemctl restart cron"
        ));
        wait_for(line, || machine.run("test -s /root/cron.code").code == 0);
        assert_eq!(
            machine.ok("cat /root/cron.output /root/cron.code"),
            "0",
            "{line}"
        );
    }
    machine.ok("systemctl stop cron");
    assert_eq!(backups().unwrap(), before + 2);
    machine.ok("hbackup cat /srv/backup packages.txt packages.txt | grep -q '^hbackup\\s'");
}

fn an_upgrade_restarts_the_daemon(machine: &Machine) {
    let before = machine.property(DAEMON, "MainPID");
    machine.ok("dpkg -i ../hbackup_*.deb; systemctl start hbackup-backup@home");
    assert!(![before, "0".to_owned()].contains(&machine.property(DAEMON, "MainPID")));
}

fn removal_keeps_stores_and_keys(machine: &Machine, sandbox: &Sandbox) {
    let states = || {
        let ran = machine.run(&format!("systemctl is-active {DAEMON} {TIMERS}"));
        ran.out.lines().map(str::to_owned).collect::<Vec<_>>()
    };
    // Times of change and inodes too: not even a mode or an owner is set again.
    let kept = || {
        machine.ok(
            "places='/srv/backup /var/lib/hbackup /etc/hbackup /root/.local/state/hbackup'
            test -s /var/lib/hbackup/server.pem; find $places -printf '%p %i %s %C@\\n' | sort",
        )
    };
    machine.ok("dpkg --remove hbackup; dpkg -i ../hbackup_*.deb");
    assert_eq!(states(), ["active"; 3]);

    let before = kept();
    machine.ok("dpkg --remove hbackup");
    assert_eq!(states(), ["inactive"; 3]);
    follow(machine, "### Upgrading and removing");
    assert_eq!(
        machine.ok("find /usr/bin /etc/systemd/system/*.wants -name 'hbackup*'"),
        ""
    );
    assert_eq!(kept(), before);
    sandbox.ok("hbackup-check machine/srv/backup");
}
