//! What past releases wrote, read and offered must still work.
//!
//! Each folder here is named for a release. Its files are never renewed, by `KL1_BLESS` or by hand:
//! a failure means that a change has broken a user's file, script or program. A later release adds
//! a folder of its own, and a `mod` line below for its Rust host. The C hosts are in
//! `capi/tests/release`.
//!
//! The wording of messages, the listings of machine code and the simulator's cycles are not frozen.

mod code;
mod commands;
mod fields;
#[path = "6d0fd2c/host.rs"]
mod host_6d0fd2c;
mod settings;

use std::fs;
use std::path::{Path, PathBuf};
use std::process::{Command, Stdio};

fn entries(folder: &Path) -> Vec<PathBuf> {
    let mut paths: Vec<_> = folder.read_dir().unwrap().map(|entry| entry.unwrap().path()).collect();
    paths.sort();
    paths
}

/// The folder called `name` of each release.
fn folders(name: &str) -> Vec<PathBuf> {
    let all = entries(&Path::new(env!("CARGO_MANIFEST_DIR")).join("tests/release"));
    let folders: Vec<_> =
        all.iter().filter(|path| path.is_dir()).map(|release| release.join(name)).collect();
    assert!(!folders.is_empty());
    folders
}

/// The files in `folder` that have this extension. There must be some.
fn files(folder: &Path, extension: &str) -> Vec<PathBuf> {
    let mut files = entries(folder);
    files.retain(|file| file.extension().is_some_and(|found| found == extension));
    assert!(!files.is_empty(), "{} has no .{extension} file", folder.display());
    files
}

/// The lines of `file`, without blank lines and `#` comments.
fn lines(file: &Path) -> Vec<String> {
    let text = fs::read_to_string(file).unwrap();
    text.lines().filter(|line| !line.is_empty() && !line.starts_with('#')).map(Into::into).collect()
}

/// A temporary copy of `folder`, in which a command may write.
fn scratch_copy(folder: &Path) -> tempfile::TempDir {
    let copy = tempfile::tempdir().unwrap();
    for file in entries(folder) {
        fs::copy(&file, copy.path().join(file.file_name().unwrap())).unwrap();
    }
    copy
}

/// The command, to be run in `folder`. Its `arguments` are quoted as for a shell.
fn kl1(folder: &Path, arguments: &str) -> Command {
    let mut command = Command::new(env!("CARGO_BIN_EXE_kl1"));
    command.args(shlex::split(arguments).unwrap()).current_dir(folder).stdin(Stdio::null());
    command
}

/// Runs a command that must succeed and write `out.json`, and reads that file.
fn json_written_by(folder: &Path, arguments: &str) -> serde_json::Value {
    let output = kl1(folder, arguments).output().unwrap();
    assert!(output.status.success(), "kl1 {arguments}: {output:?}");
    let file = folder.join("out.json");
    let json = serde_json::from_slice(&fs::read(&file).unwrap()).unwrap();
    fs::remove_file(file).unwrap();
    json
}
