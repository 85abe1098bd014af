//! The modules of the JIT import one another in one direction only.

use std::fs;
use std::path::Path;

use petgraph::algo::tarjan_scc;
use petgraph::graphmap::DiGraphMap;

/// A module may import only those before it. None may import from `lib.rs`.
const ORDER: &[&str] = &[
    "options",
    "tiering",
    "ir",
    "lift",
    "plan",
    "call_graph",
    "passes",
    "analysis",
    "link",
    "emit",
    "stack",
    "compiler",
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
fn imports(modules: &[Module]) -> DiGraphMap<&str, ()> {
    let owner = |item: &str| {
        std::iter::successors(Some(item), |path| parent(path))
            .find_map(|path| modules.iter().find(|module| module.path == path))
            .map(|module| module.path.as_str())
    };
    let mut graph = DiGraphMap::new();
    for Module { path, code } in modules {
        let Some(above) = parent(path) else { continue };
        graph.add_edge(above, path.as_str(), ());
        for (keyword, base) in [("crate::", "crate"), ("super::", above)] {
            for (at, _) in code.match_indices(keyword) {
                for item in expand(&format!("{base}::"), &mut &code[at + keyword.len()..]) {
                    graph.add_edge(path.as_str(), owner(&item).unwrap(), ());
                }
            }
        }
    }
    graph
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
    let graph = imports(&sources);
    assert!(graph.contains_edge("crate::analysis", "crate::passes::private"), "imports go unseen");
    let upward: Vec<_> = graph.all_edges().filter(|&(from, to, _)| rank(from) < rank(to)).collect();
    assert!(upward.is_empty(), "these imports go against ORDER: {upward:?}");
}

#[test]
fn no_files_import_one_another() {
    let sources = sources();
    let mut cycles = tarjan_scc(&imports(&sources));
    cycles.retain(|component| component.len() > 1);
    assert!(cycles.is_empty(), "these import one another: {cycles:?}");
}
