//! The names of the fields that reach the store or the client's disk. Renaming one breaks volumes.

use std::collections::BTreeSet;

use melfs::internals::crypto::{Purpose, open_message};
use serde_json::Value;

use crate::recovery::rebuilding;
use crate::rig::Rig;
use crate::root::Root;

fn fields(value: &Value, path: &str, found: &mut BTreeSet<String>) {
    match value {
        Value::Array(items) => items.iter().for_each(|item| fields(item, path, found)),
        Value::Object(object) => {
            for (name, value) in object {
                found.insert(format!("{path}.{name}"));
                fields(value, &format!("{path}.{name}"), found);
            }
        }
        _ => {}
    }
}

/// `expected` has, for each object, its path and the names of its fields.
#[track_caller]
fn assert_has(value: &Value, expected: &[(&str, &str)]) {
    let mut found = BTreeSet::new();
    fields(value, "", &mut found);
    for (path, names) in expected {
        for name in names.split(' ') {
            assert!(
                found.contains(&format!("{path}.{name}")),
                "{path}.{name} is not in {found:#?}"
            );
        }
    }
}

#[test]
fn a_root_and_the_clients_notes_keep_their_fields() {
    const ARRAY: &str = "rows width per_object stripe runs runs.session runs.id";
    let rig = Rig::new(200, 3);
    let (volume, _) = rebuilding(&rig, 0.25);
    volume.close().unwrap();
    let _open = rig.open();
    let root = [
        ("", "writer since since.logged sessions draws"),
        (".visits", "client session next"),
        (
            ".settings",
            "size memory block_size levels layout parity space_percent",
        ),
        (".schedule.stages", "fan_in window"),
        (
            ".caches",
            "start carried journal journal.session journal.id",
        ),
        (".tables", "level born entries"),
        (".tables.slots", ARRAY),
        (".tables.manifests", ARRAY),
        (".rebuilds", "stage start checkpoint.done"),
        (".rebuilds.checkpoint.shape", "buckets width stash parts"),
        (
            ".rebuilds.checkpoint.shape.phases",
            "fan_out steps drain batch",
        ),
        (".rebuilds.checkpoint.arrays", ARRAY),
        (".rebuilds.checkpoint.draft", ARRAY),
        (".rebuilds.checkpoint.stash", ARRAY),
    ];
    assert_has(&Root::read(&rig).json, &root);

    let rolling = Rig::of(melfs::LayoutKind::Rolling, 200, 3);
    rebuilding(&rolling, 0.6).0.close().unwrap();
    let root = Root::read(&rolling);
    let fields = [
        (".calendar", "origin seeded"),
        (".calendar.plan", "period buckets fan_outs leaves"),
        (".catalogue", ARRAY),
        (".finished", "number tables.runs list.runs"),
    ];
    assert_has(&root.json, &fields);
    assert_has(
        &root.flushes,
        &[("", "number"), (".list", ARRAY), (".tables", ARRAY)],
    );

    let sealed = std::fs::read(rig.state_file("memory")).unwrap();
    let notes = open_message(&rig.key.derive(Purpose::Client, b"memory"), &[], &sealed).unwrap();
    let notes = serde_json::from_slice(&notes).unwrap();
    assert_has(&notes, &[("", "id newest exposed is_listed")]);
}
