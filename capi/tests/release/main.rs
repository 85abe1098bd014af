//! C hosts that were written for past releases, linked to today's library.
//!
//! Each folder here is named for a release, and holds its `kl1.h` and a `host.c` that checks every
//! function. They are never renewed, by `KL1_BLESS` or by hand: a failure means that a change has
//! broken a user's program. A later release adds a folder of its own.

use std::path::{Path, PathBuf};
use std::process::Command;

const CRATE: &str = env!("CARGO_MANIFEST_DIR");

fn releases() -> Vec<PathBuf> {
    let entries = Path::new(CRATE).join("tests/release").read_dir().unwrap();
    let folders: Vec<_> =
        entries.map(|entry| entry.unwrap().path()).filter(|path| path.is_dir()).collect();
    assert!(!folders.is_empty());
    folders
}

/// Compiles the host of `release` with the `kl1.h` in `include`, and runs it.
fn check_host(release: &Path, include: &Path) {
    let (test, folder) = (std::env::current_exe().unwrap(), tempfile::tempdir().unwrap());
    let (libraries, host) = (test.parent().unwrap(), folder.path().join("host"));
    let mut cc = Command::new("cc");
    cc.args(["-Wall", "-Werror"]).arg(release.join("host.c")).arg("-I").arg(include);
    cc.arg("-L").arg(libraries).arg("-lkl1_c").arg(format!("-Wl,-rpath,{}", libraries.display()));
    assert!(cc.arg("-o").arg(&host).status().unwrap().success(), "{cc:?}");
    // Cargo's search path would override the rpath, and may hold an older build of the library.
    let run = Command::new(host).env_remove("LD_LIBRARY_PATH").current_dir(&folder).output();
    let run = run.unwrap();
    assert!(run.status.success() && run.stdout == b"done\n", "{}: {run:?}", release.display());
}

#[test]
fn a_host_built_with_the_header_of_a_release_runs() {
    releases().iter().for_each(|release| check_host(release, release));
}

#[test]
fn a_host_of_a_release_builds_with_todays_header() {
    releases().iter().for_each(|release| check_host(release, &Path::new(CRATE).join("include")));
}
