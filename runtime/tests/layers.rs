//! The order of the runtime's layers, which the compiler does not enforce within a crate.
//!
//! Privacy, which it does enforce, keeps a layer from the state of those below. These tests keep it
//! from naming anything above, and see to it that no layer's state is opened up.

use std::path::{Path, PathBuf};

use proc_macro2::{TokenStream, TokenTree};

/// Each may use those in the rows before its own.
const LAYERS: &[&[&str]] = &[
    &["abi"],
    &["memory"],
    &["program"],
    &["heap"],
    &["term"],
    &["goals"],
    &["shoen", "io"],
    &["network"],
    &["library"],
    &["machine"],
];

/// The types that hold a layer's state. Only that layer may add methods to one or see its fields.
const OWNERS: &[(&str, &str)] = &[
    ("Image", "program"),
    ("Heap", "heap"),
    ("Allocator", "heap"),
    ("Builder", "term"),
    ("Scope", "term"),
    ("Goals", "goals"),
    ("Shoens", "shoen"),
    ("Outside", "io"),
    ("Port", "network"),
    ("Call", "library"),
    ("Surroundings", "library"),
    ("Processor", "machine"),
];

fn rank(layer: &str) -> Option<usize> {
    LAYERS.iter().position(|row| row.contains(&layer))
}

/// The words and signs of a file, with no comments. A group is its brackets and what is between them.
fn tokens(stream: TokenStream, out: &mut Vec<String>) {
    for tree in stream {
        match tree {
            TokenTree::Group(group) => {
                out.push(format!("<{:?}", group.delimiter()));
                tokens(group.stream(), out);
                out.push("end".into());
            }
            other => out.push(other.to_string()),
        }
    }
}

/// What is wrong with a file, given by its path within `src`.
fn offences(path: &Path, text: &str) -> Vec<String> {
    let parts: Vec<&str> = path.iter().map(|part| part.to_str().unwrap()).collect();
    let Some(own) = rank(parts[0]) else { return vec!["it is in no layer".into()] };
    let depth = parts.len() - usize::from(path.ends_with("mod.rs"));
    let mut all = Vec::new();
    tokens(text.parse().unwrap(), &mut all);
    let all: Vec<&str> = all.iter().map(String::as_str).collect();
    let is_native = parts[0] == "library" && parts.get(1) != Some(&"call");
    let mut found = Vec::new();
    for at in 0..all.len() {
        let climbs = all[at..].chunks(3).take_while(|step| *step == ["super", ":", ":"]).count();
        match all[at..] {
            ["crate", ":", ":", name, ..] if name != parts[0] => match rank(name) {
                Some(other) if other < own => {}
                Some(_) => found.push(format!("it uses the layer `{name}`")),
                None => {
                    found.push("it goes through the crate's root without naming a layer".into())
                }
            },
            _ if climbs >= depth => found.push("it leaves its layer by `super`".into()),
            ["unsafe", ..] if is_native => found.push("a native is unsafe".into()),
            ["impl", ..] => {
                let head =
                    all[at..].iter().take_while(|token| !["<Brace", "end", ";"].contains(token));
                let head: Vec<&str> = head.copied().collect();
                let is_item = at == 0 || ["end", ";", "unsafe"].contains(&all[at - 1]);
                let subject = head.rsplit(|&token| token == "for").next().unwrap();
                let is_foreign =
                    |(name, owner): &&(&str, &str)| subject.contains(name) && *owner != parts[0];
                if let Some((name, _)) = OWNERS.iter().filter(|_| is_item).find(is_foreign) {
                    found.push(format!("it adds methods to `{name}`"));
                }
            }
            _ => {}
        }
    }
    for item in syn::parse_file(text).unwrap().items {
        if let syn::Item::Struct(state) = item
            && OWNERS.iter().any(|&(name, owner)| state.ident == name && owner == parts[0])
        {
            let is_open = |field: &&syn::Field| match &field.vis {
                syn::Visibility::Inherited => false,
                syn::Visibility::Restricted(within) => !within.path.is_ident("super") || depth == 1,
                // The atom table has no field that is open, and anyone may add to it.
                syn::Visibility::Public(_) => {
                    field.ident.as_ref().is_none_or(|name| name != "atoms")
                }
            };
            found.extend(
                state
                    .fields
                    .iter()
                    .filter(is_open)
                    .map(|_| format!("`{}` has an open field", state.ident)),
            );
        }
    }
    found
}

fn sources(directory: &Path) -> Vec<PathBuf> {
    let entries = std::fs::read_dir(directory).unwrap().map(|entry| entry.unwrap().path());
    let paths = entries.flat_map(|path| if path.is_dir() { sources(&path) } else { vec![path] });
    paths.filter(|path| path.extension().is_some_and(|extension| extension == "rs")).collect()
}

#[test]
fn each_layer_keeps_to_itself_and_those_below() {
    let root = Path::new(env!("CARGO_MANIFEST_DIR")).join("src");
    let (files, mut complaints) = (sources(&root), Vec::new());
    assert!(files.len() > LAYERS.len());
    for file in files.iter().filter(|file| **file != root.join("lib.rs")) {
        let path = file.strip_prefix(&root).unwrap();
        let found = offences(path, &std::fs::read_to_string(file).unwrap());
        complaints.extend(found.iter().map(|offence| format!("{}: {offence}", path.display())));
    }
    assert!(complaints.is_empty(), "{}", complaints.join("\n"));
}

#[test]
fn each_way_around_the_order_is_noticed() {
    for (path, text, offence) in [
        ("heap/a.rs", "use crate::goals::Goals;", "it uses the layer `goals`"),
        ("heap/a.rs", "fn f() { m!(crate::machine::x()) }", "it uses the layer `machine`"),
        ("io/a.rs", "use crate::shoen::Shoens;", "it uses the layer `shoen`"),
        (
            "heap/a.rs",
            "use crate::Processor;",
            "it goes through the crate's root without naming a layer",
        ),
        (
            "heap/a.rs",
            "use crate::{goals::Goals};",
            "it goes through the crate's root without naming a layer",
        ),
        ("heap/a.rs", "use super::super::goals;", "it leaves its layer by `super`"),
        ("heap/mod.rs", "use super::goals;", "it leaves its layer by `super`"),
        ("library/a.rs", "impl Goals {}", "it adds methods to `Goals`"),
        ("library/a.rs", "fn f() { unsafe {} }", "a native is unsafe"),
        ("goals/mod.rs", "pub struct Goals { pub(crate) waits: u8 }", "`Goals` has an open field"),
        ("goals/mod.rs", "pub struct Goals { pub(super) waits: u8 }", "`Goals` has an open field"),
        ("loose.rs", "", "it is in no layer"),
    ] {
        assert_eq!(offences(Path::new(path), text), [offence], "{text}");
    }
    assert!(offences(Path::new("goals/a.rs"), "use crate::heap::Heap; impl Goals {}").is_empty());
}
