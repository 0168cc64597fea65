//! The audit catches its control and not a volume.

use melfs::internals::audit;
use serde_json::json;

#[test]
fn the_audit_catches_the_control_only_and_keeps_its_fields() {
    let report = audit::run().unwrap();
    println!("{report}");
    assert!(report.passed());
    let fields = serde_json::to_value(&report).unwrap();
    assert_eq!(fields["passed"], true);
    assert!(fields["method"].is_string() && fields["threshold"] == 1e-9);
    let games = fields["games"].as_array().unwrap();
    assert_eq!(games.len(), 9);
    let control = json!({
        "layout": "control", "volume_layout": null,
        "workloads": ["read an empty volume", "read every block"],
        "rounds": 64, "correct": 64, "p_value": 0.5f64.powi(64), "distinguished": true,
    });
    assert_eq!(games[0], control);
    assert!(games[1]["layout"] == "melfs" && games[1]["distinguished"] == false);
    assert!(games[1]["volume_layout"] == "tiered" && games[6]["volume_layout"] == "rolling");
    let svg = report.svg();
    assert!(svg.matches("<path").count() == 8 && svg.len() < 60_000);
}
