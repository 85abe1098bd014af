//! The KL1-B files of a release still run.
//!
//! In its folder `code`, `NAME.kl1b` is what the release's `kl1 emit kl1b NAME.kl1` wrote,
//! `NAME.lrc.kl1b` what it wrote with `--gc lrc`, and `NAME.out` what it printed for either. A file
//! with no source is written by hand, in forms that the release read but never wrote.

use std::fs;

use crate::{files, folders, kl1};

/// Runs every file under each collector, since either form of KL1-B may be loaded under any.
fn check_on(engine: &str) {
    for folder in folders("code") {
        for file in files(&folder, "kl1b") {
            let expected = file.with_file_name(file.file_prefix().unwrap()).with_extension("out");
            let expected = fs::read_to_string(expected).unwrap();
            for collector in ["mrb", "lrc", "copy"] {
                let mut command = kl1(&folder, &format!("run {engine} --gc {collector}"));
                let output = command.arg(&file).output().unwrap();
                assert!(output.status.success(), "{command:?}: {output:?}");
                assert_eq!(String::from_utf8_lossy(&output.stdout), expected, "{command:?}");
            }
        }
    }
}

#[test]
fn it_runs_on_the_interpreter() {
    check_on("--engine interp --audit");
}

#[test]
fn it_runs_on_the_jit() {
    check_on("--engine jit --eager");
}

#[test]
fn it_runs_on_the_simulator() {
    check_on("--engine pimp");
}
