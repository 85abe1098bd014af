//! Each `.kl1` file lies beside what it is expected to give. `KL1_BLESS=1` renews those files.

use std::fs;
use std::path::Path;

use kl1_frontend::render;
use kl1_syntax::Source;

use crate::compile_verified;

fn compare(folder: &str, extension: &str, output: impl Fn(&[Source]) -> String) {
    let folder = Path::new(env!("CARGO_MANIFEST_DIR")).join("tests").join(folder);
    let bless = std::env::var_os("KL1_BLESS").is_some_and(|value| value == "1");
    let mut stale = Vec::new();
    for entry in fs::read_dir(folder).unwrap() {
        let path = entry.unwrap().path();
        if path.extension().is_none_or(|extension| extension != "kl1") {
            continue;
        }
        let name = path.file_name().unwrap().to_str().unwrap();
        let actual = output(&[Source::new(name, fs::read(&path).unwrap())]);
        let expected = path.with_extension(extension);
        if bless {
            fs::write(expected, actual).unwrap();
        } else if fs::read_to_string(&expected).ok().as_ref() != Some(&actual) {
            eprintln!("{name} gives:\n{actual}");
            stale.push(expected);
        }
    }
    assert!(stale.is_empty(), "these differ, and KL1_BLESS=1 renews them: {stale:#?}");
}

#[test]
fn listings() {
    compare("listings", "kl1b", |sources| {
        let compilation = compile_verified(sources);
        assert_eq!(render(&compilation.diagnostics, sources, false), "");
        compilation.program.to_string()
    });
}

#[test]
fn diagnostics() {
    compare("diagnostics", "txt", |sources| {
        render(&compile_verified(sources).diagnostics, sources, false)
    });
}
