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

#[test]
#[ignore = "needs KLIC_SOURCE"]
fn distributed_programs() {
    let source = folder("disttest");
    let names = "forward_goal general_unify_1 general_unify_2 multiple_wait t0thr1 t0thr2 t0thr3 \
        unify_exrefs vector_built vector_built_2 wec_exhaust_1 wec_exhaust_2 wec_exhaust_3 wec_indirect";
    for name in names.split_whitespace() {
        let expected = fs::read(source.join(format!("cmpdir/{name}.out"))).unwrap();
        for clusters in [1, 2, 5] {
            let arguments = format!("run --timeout 60 --clusters {clusters} {name}.kl1 lib.kl1");
            let output = kl1(&arguments).current_dir(&source).output().unwrap();
            assert!(
                output.status.success() && output.stdout == expected,
                "{arguments}: {}",
                text(&output.stderr)
            );
        }
    }
}
