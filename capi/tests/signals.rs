//! An engine leaves the signals, the mask and the children of a C host alone.

use std::os::unix::process::ExitStatusExt;
use std::process::Command;

const SIGPIPE: i32 = 13;
const SIGTERM: i32 = 15;

#[test]
fn the_process_of_a_host_is_not_disturbed() {
    let (test, folder) = (std::env::current_exe().unwrap(), tempfile::tempdir().unwrap());
    let (libraries, host) = (test.parent().unwrap(), folder.path().join("host"));
    let mut cc = Command::new("cc");
    cc.args(["-Wall", "-Wextra", "-Werror", "-pthread", "tests/signals.c", "-Iinclude", "-L"]);
    cc.arg(libraries).args(["-lkl1_c", &format!("-Wl,-rpath,{}", libraries.display()), "-o"]);
    assert!(cc.arg(&host).current_dir(env!("CARGO_MANIFEST_DIR")).status().unwrap().success());
    for (trial, stdout, signal) in [
        ("socket", "-1\n", None),
        ("pipe", "-1\n", None),
        ("file", "-1\n", None),
        ("standard", "", None),
        ("own_sigpipe", "-1\n", Some(SIGPIPE)),
        ("default", "heard\n", Some(SIGTERM)),
        ("handler", "", None),
        ("two_engines", "", None),
        ("mask", "", None),
        ("children", "", None),
    ] {
        let end = Command::new(&host).arg(trial).current_dir(&folder).output().unwrap();
        let stderr = String::from_utf8_lossy(&end.stderr);
        assert_eq!(
            (&end.stdout[..], end.status.signal()),
            (stdout.as_bytes(), signal),
            "{trial}: {stderr}"
        );
    }
}
