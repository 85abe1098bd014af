//! The modules of the JIT import one another in one direction only.

use std::collections::BTreeSet;
use std::fs;
use std::path::Path;

/// A module may import only those before it. None may import from `lib.rs`.
const ORDER: &[&str] = &[
    "options",
    "tiering",
    "ir",
    "lift",
    "plan",
    "call_graph",
    "traits",
    "text",
    "remarks",
    "passes",
    "analysis",
    "trampoline",
    "symbol",
    "link",
    "marks",
    "emit",
    "stack",
    "backend",
    "disassembly",
    "counters",
    "assembly",
    "archive",
    "workshop",
    "compiler",
    "saved",
    "cache",
    "engine",
];

/// A source file: its path, such as `crate::emit::asm`, and its text without comments.
struct Module {
    path: String,
    code: String,
}

fn modules(folder: &Path, parent: &str) -> Vec<Module> {
    let mut found = Vec::new();
    for entry in fs::read_dir(folder).unwrap() {
        let file = entry.unwrap().path();
        let path = match file.file_stem().unwrap().to_str().unwrap() {
            "lib" | "mod" => parent.to_owned(),
            name => format!("{parent}::{name}"),
        };
        if file.is_dir() {
            found.extend(modules(&file, &path));
        } else if file.extension().is_some_and(|extension| extension == "rs") {
            let text = fs::read_to_string(file).unwrap();
            let code = text.lines().filter_map(|line| line.split("//").next()).collect();
            found.push(Module { path, code });
        }
    }
    found
}

/// Reads a path from the front of `text`, and gives each path that its braces stand for.
fn expand(prefix: &str, text: &mut &str) -> Vec<String> {
    let end = text.find(|c: char| !c.is_alphanumeric() && !"_:".contains(c)).unwrap_or(text.len());
    let path = format!("{prefix}{}", &text[..end]);
    *text = &text[end..];
    if !(path.ends_with("::") && text.starts_with('{')) {
        return vec![path];
    }
    let mut paths = Vec::new();
    while !text.starts_with('}') {
        *text = text[1..].trim_start();
        if !text.starts_with('}') {
            paths.extend(expand(&path, text));
            *text = &text[text.find([',', '}']).unwrap()..];
        }
    }
    *text = &text[1..];
    paths
}

fn parent(path: &str) -> Option<&str> {
    path.rsplit_once("::").map(|(parent, _)| parent)
}

/// An edge from each module to its children, and to those that it names by `crate::` or `super::`.
fn imports(modules: &[Module]) -> BTreeSet<(&str, &str)> {
    let owner = |item: &str| {
        std::iter::successors(Some(item), |path| parent(path))
            .find_map(|path| modules.iter().find(|module| module.path == path))
            .map(|module| module.path.as_str())
    };
    let mut edges = BTreeSet::new();
    for Module { path, code } in modules {
        let Some(above) = parent(path) else { continue };
        edges.insert((above, path.as_str()));
        for (keyword, base) in [("crate::", "crate"), ("super::", above)] {
            for (at, _) in code.match_indices(keyword) {
                for item in expand(&format!("{base}::"), &mut &code[at + keyword.len()..]) {
                    edges.insert((path.as_str(), owner(&item).unwrap()));
                }
            }
        }
    }
    edges
}

fn sources() -> Vec<Module> {
    modules(&Path::new(env!("CARGO_MANIFEST_DIR")).join("src"), "crate")
}

#[test]
fn a_module_imports_only_those_before_it() {
    let rank = |path: &str| match path.split("::").nth(1) {
        None => ORDER.len(),
        Some(top) => (ORDER.iter().position(|&name| name == top))
            .unwrap_or_else(|| panic!("`{top}` needs a place in ORDER")),
    };
    let sources = sources();
    let edges = imports(&sources);
    assert!(edges.contains(&("crate::analysis", "crate::passes::private")), "imports go unseen");
    let upward: Vec<_> = edges.iter().filter(|(from, to)| rank(from) < rank(to)).collect();
    assert!(upward.is_empty(), "these imports go against ORDER: {upward:?}");
}

#[test]
fn no_files_import_one_another() {
    let sources = sources();
    let mut edges = imports(&sources);
    // An edge can be on a cycle only if another leads to it and another follows it.
    while let Some(&loose) = edges.iter().find(|&&(from, to)| {
        !(edges.iter().any(|edge| edge.1 == from) && edges.iter().any(|edge| edge.0 == to))
    }) {
        edges.remove(&loose);
    }
    assert!(edges.is_empty(), "these imports make a cycle: {edges:?}");
}
