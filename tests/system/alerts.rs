//! The example alert rules, under `promtool`, against what a real daemon exports.

use hbackup_testkit::{Sandbox, store};
use serde_json::json;

const RULES: &str = include_str!("../../server/dist/alerts.yml");

#[test]
fn the_example_rules_are_valid_and_fire_for_real_metrics() {
    let sandbox = Sandbox::new();
    sandbox.write("alerts.yml", RULES);
    sandbox.ok("promtool check rules --lint-fatal alerts.yml");

    sandbox.write("src/file", "content");
    sandbox.backup("./store src --name fresh --host h");
    sandbox.redate(
        &sandbox.backup("./store src --name stale --host h"),
        "2020-01-01T00:00:00Z",
    );
    store::flip_bit(&store::objects(&sandbox.path("store"))[0]);
    sandbox.run("hbackup-check store").exits(4);
    let metrics = sandbox
        .web_daemon("")
        .client("metrics")
        .get("/metrics")
        .is(200)
        .text();
    sandbox.write("metrics", &metrics);
    sandbox.shell("promtool check metrics < metrics").exits(0);
    let words = RULES.split(|c: char| !c.is_ascii_alphanumeric() && c != '_');
    for name in words.filter(|word| word.starts_with("hbackup_")) {
        assert!(
            metrics.contains(&format!("\n{name}")),
            "{name} is not exported:\n{metrics}"
        );
    }

    let samples = metrics.lines().filter(|line| !line.starts_with('#'));
    let steady = |(series, value)| json!({ "series": series, "values": format!("{value}+0x60") });
    let series: Vec<_> = samples
        .filter_map(|line| line.rsplit_once(' '))
        .map(steady)
        .collect();
    let firing = |labels: &str| json!({ "labels": format!("{{{labels}}}"), "value": 1 });
    let test = json!({ "rule_files": ["alerts.yml"], "tests": [{
        "interval": "1m",
        "input_series": series,
        "promql_expr_test": [{
            // The machine that runs the test may be short of space.
            "expr": r#"sum by (alertname, name) (ALERTS{alertstate="firing", alertname!="HbackupLowSpace"})"#,
            "eval_time": "1h",
            "exp_samples": [
                firing(r#"alertname="HbackupOverdue", name="stale""#),
                firing(r#"alertname="HbackupDamage""#),
            ],
        }],
    }] });
    sandbox.write("test.yml", test.to_string());
    sandbox.ok("promtool test rules test.yml");
}
