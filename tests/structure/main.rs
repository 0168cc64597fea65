//! The source keeps the shape that CONTRIBUTING.md describes.

mod source;

use std::collections::{BTreeMap, BTreeSet};

use source::{Module, Source};

/// From the top down. A module may use only those after it in its list.
const LAYERS: [(&str, &str); 2] = [
    (
        "",
        "cli volume audit fuse fs block_cache oram paper shuffle slots keys crypto",
    ),
    (
        "oram",
        "fuzz engine salvage blueprints tiered rolling layout client persist tables options error sizing",
    ),
];

#[test]
fn layers_depend_only_downward() {
    let imports = Source::read().imports();
    for (folder, layers) in LAYERS {
        let rank = |module: &Module| {
            let inside = module.strip_prefix(folder)?.trim_start_matches("::");
            layers
                .split(' ')
                .position(|layer| Some(layer) == inside.split("::").next())
        };
        let mut checked = 0;
        for (user, used) in imports
            .iter()
            .flat_map(|(user, all)| all.iter().map(move |used| (user, used)))
        {
            if let (Some(upper), Some(lower)) = (rank(user), rank(used)) {
                assert!(upper <= lower, "{user} uses {used}");
                checked += 1;
            }
        }
        assert!(checked > 100, "only {checked} imports in {folder:?}");
    }
}

#[test]
fn only_the_list_of_blueprints_names_a_layout() {
    for (user, used) in Source::read().imports() {
        let is_layout = |module: &Module| {
            module.starts_with("oram::tiered") || module.starts_with("oram::rolling")
        };
        let may = is_layout(&user) || user == "oram::blueprints";
        assert!(may || !used.iter().any(is_layout), "{user} names a layout");
    }
}

#[test]
fn code_that_sizes_or_schedules_cannot_name_a_secret() {
    let public = "oram::sizing oram::tiered::schedule oram::tiered::planner oram::tiered::cost_model \
                  oram::rolling::plan oram::rolling::costs oram::layout::window \
                  oram::engine::gate oram::engine::pace::mode oram::engine::throttle shuffle::shape shuffle::tiles shuffle::bound";
    let imports = Source::read().imports();
    for module in public.split(' ') {
        let users: Vec<_> = imports
            .iter()
            .filter(|(user, _)| user.starts_with(module))
            .collect();
        assert!(!users.is_empty(), "there is no {module}");
        for (user, used) in users {
            let secret =
                |used: &&Module| used.starts_with("oram::tables") || *used == "slots::item";
            assert_eq!(used.iter().find(secret), None, "in {user}");
        }
    }
}

#[test]
fn no_files_import_each_other_in_a_circle() {
    let imports = Source::read().imports();
    let leads_to = |from: &Module, to: &Module| {
        let (mut seen, mut next) = (BTreeSet::new(), vec![from]);
        while let Some(file) = next.pop() {
            next.extend(imports[file].iter().filter(|used| seen.insert(*used)));
        }
        seen.contains(to)
    };
    let all = imports
        .iter()
        .flat_map(|(user, all)| all.iter().map(move |used| (user, used)));
    let circular = all.filter(|(user, used)| leads_to(used, user));
    let circular: Vec<_> = circular
        .map(|(user, used)| format!("{user} uses {used}"))
        .collect();
    assert!(circular.is_empty(), "{circular:#?}");
}

#[test]
fn no_two_types_share_a_name() {
    let mut homes = BTreeMap::<_, Vec<_>>::new();
    for (module, name) in Source::read().types() {
        homes.entry(name).or_default().push(module);
    }
    assert!(homes.len() > 200);
    homes.retain(|_, modules| modules.len() > 1);
    assert!(homes.is_empty(), "{homes:#?}");
}
