//! KLIC's own test programs, which are not part of this project:
//! `KLIC_SOURCE=path/to/klic-3.011 cargo test --test cli -- --ignored klic`.

use std::fs;
use std::path::PathBuf;

use crate::harness::{kl1, text};

fn folder(name: &str) -> PathBuf {
    PathBuf::from(std::env::var_os("KLIC_SOURCE").expect("KLIC_SOURCE names KLIC's source folder"))
        .join(name)
}

#[test]
#[ignore = "needs KLIC_SOURCE"]
fn sequential_programs() {
    let (source, scratch) = (folder("test"), tempfile::tempdir().unwrap());
    let makefile = fs::read_to_string(source.join("Makefile")).unwrap().replace("\\\n", " ");
    let names: Vec<&str> = makefile
        .lines()
        .find_map(|line| line.strip_prefix("TESTPROGS ="))
        .unwrap()
        .split_whitespace()
        .collect();
    assert_eq!(names.len(), 21);
    for name in names {
        let program = format!("{name}.kl1");
        // `iotest` prints its own source.
        let expected = fs::read(source.join(if name == "iotest" {
            program.clone()
        } else {
            format!("{name}.res.cmp")
        }))
        .unwrap();
        fs::copy(source.join(&program), scratch.path().join(&program)).unwrap();
        for options in ["run", "run --eager --audit --initial-heap 8k", "run --engine interp"] {
            let output = kl1(options).arg(&program).current_dir(&scratch).output().unwrap();
            assert!(
                output.status.success() && output.stdout == expected,
                "{name} {options}: {}",
                text(&output.stderr)
            );
        }
    }
}
