//! Reads the imports and the types of each file in `src/`, as rustfmt lays them out.

use std::collections::{BTreeMap, BTreeSet};
use std::path::Path;

/// A file's module, such as `oram::tables::cache`. That of `lib.rs` is empty.
pub type Module = String;

/// The text of each file, without its tests.
pub struct Source(BTreeMap<Module, String>);

fn join(module: &str, name: &str) -> Module {
    format!("{module}::{name}").trim_matches(':').to_owned()
}

impl Source {
    pub fn read() -> Self {
        let mut source = Self(BTreeMap::new());
        source.add(&Path::new(env!("CARGO_MANIFEST_DIR")).join("src"), "");
        source
    }

    fn add(&mut self, folder: &Path, parent: &str) {
        for entry in folder.read_dir().unwrap() {
            let path = entry.unwrap().path();
            let module = match path.file_stem().unwrap().to_str().unwrap() {
                "tests" | "main" => continue,
                "mod" | "lib" => parent.to_owned(),
                name => join(parent, name),
            };
            if path.is_dir() {
                self.add(&path, &module);
            } else {
                let text = std::fs::read_to_string(path).unwrap();
                let code = text.split("#[cfg(test)]\nmod tests {").next().unwrap();
                self.0.insert(module, code.to_owned());
            }
        }
    }

    /// For each file, the other files that define what it imports. A re-export is no import.
    pub fn imports(&self) -> BTreeMap<Module, BTreeSet<Module>> {
        let of = |module: &Module| {
            let paths = self.paths(module, false);
            let used = paths.iter().filter_map(|path| self.resolve(module, path));
            (module.clone(), used.filter(|used| used != module).collect())
        };
        self.0.keys().map(of).collect()
    }

    /// Each struct, enum, trait and alias, with its file.
    pub fn types(&self) -> Vec<(Module, String)> {
        let mut types = Vec::new();
        for (module, text) in &self.0 {
            for line in text.lines().filter(|line| !line.starts_with([' ', '/'])) {
                let mut words = line.split(' ').skip_while(|word| word.starts_with("pub"));
                if let (Some("struct" | "enum" | "trait" | "type"), Some(name)) =
                    (words.next(), words.next())
                {
                    let name = name.split(|c: char| !c.is_alphanumeric()).next().unwrap();
                    types.push((module.clone(), name.to_owned()));
                }
            }
        }
        types
    }

    /// The paths in a file's `use` items, or in its `pub use` items.
    fn paths(&self, module: &str, exported: bool) -> Vec<String> {
        let text = &self.0[module];
        let items = text.match_indices("use ").filter(|(at, _)| {
            let before = text[..*at].rsplit('\n').next().unwrap();
            if exported {
                before.starts_with("pub")
            } else {
                before.is_empty()
            }
        });
        let trees = items.map(|(at, _)| text[at + 4..].split(';').next().unwrap());
        trees.flat_map(expand).collect()
    }

    /// The file that defines what `path` means in `module`. `None` for another crate's.
    fn resolve(&self, module: &str, path: &str) -> Option<Module> {
        let mut at = module.to_owned();
        for (place, name) in path.split("::").enumerate() {
            at = match name {
                "crate" => Module::new(),
                "self" => at,
                "super" => at.rsplit_once("::").unwrap_or_default().0.to_owned(),
                _ if self.0.contains_key(&join(&at, name)) => join(&at, name),
                _ if place == 0 => return None,
                _ => {
                    let mut exports = self.paths(&at, true).into_iter();
                    let export = exports.find(|path| path.ends_with(&format!("::{name}")));
                    return export.map_or(Some(at.clone()), |path| self.resolve(&at, &path));
                }
            };
        }
        Some(at)
    }
}

/// The paths in a tree such as `a::{b, c::{d, e as f}}`.
fn expand(tree: &str) -> Vec<String> {
    let (mut paths, mut prefixes) = (Vec::new(), Vec::new());
    for piece in tree.split_inclusive(['{', '}', ',']) {
        let name = piece
            .trim_end_matches(['{', '}', ','])
            .split_whitespace()
            .next();
        if piece.ends_with('{') {
            prefixes.push(name.unwrap_or_default());
            continue;
        }
        paths.extend(name.map(|name| prefixes.concat() + name));
        if piece.ends_with('}') {
            prefixes.pop();
        }
    }
    paths
}
