//! `kl1 FILE ARG...`, and `-` as an output file.

use std::fs;
use std::os::unix::fs::PermissionsExt;
use std::path::Path;
use std::process::Command;

use crate::harness::{kl1, run_source, text};

const ECHO: &str = "#!/usr/bin/env kl1\nmain :- unix:argv(A), io:outstream([putt(A), nl]).\n";

/// Runs `command` in a shell, in a folder that has the executable script `echo-kl1`.
fn in_shell(command: &str) -> String {
    let folder = tempfile::tempdir().unwrap();
    fs::write(folder.path().join("text"), ECHO).unwrap();
    fs::set_permissions(folder.path().join("text"), fs::Permissions::from_mode(0o755)).unwrap();
    let tools = Path::new(env!("CARGO_BIN_EXE_kl1")).parent().unwrap().display();
    // A file that this process has written could still be open in another test's child, and so be busy.
    let script = format!("PATH='{tools}':$PATH; cp text echo-kl1; {command}");
    let output = Command::new("sh").args(["-c", &script]).current_dir(&folder).output().unwrap();
    text(&output.stdout) + &text(&output.stderr)
}

#[test]
fn every_word_after_the_file_goes_to_the_program() {
    for (command, arguments) in [
        ("./echo-kl1 --help -- run", r#"["--help","--","run"]"#),
        ("kl1 echo-kl1", "[]"),
        ("kl1 --pes 2 --gc=copy --audit echo-kl1 --pes 3", r#"["--pes","3"]"#),
        ("cp echo-kl1 check; kl1 check echo-kl1; ./check a", r#"["a"]"#),
    ] {
        assert_eq!(in_shell(command), format!("{arguments}\n"), "{command}");
    }
}

#[test]
fn a_word_that_is_no_file_is_a_mistyped_subcommand() {
    for (arguments, cause) in [
        ("rnu a.kl1", "did you mean `run`?"),
        ("frobnicate", "--help"),
        ("absent.kl1", "cannot read absent.kl1"),
    ] {
        let output = kl1(arguments).output().unwrap();
        assert!(output.status.code() == Some(2) && text(&output.stderr).contains(cause));
    }
}

#[test]
fn a_dash_is_standard_output() {
    let figures = |arguments| {
        serde_json::from_slice::<serde_json::Value>(&run_source(arguments, "main.").stdout).unwrap()
    };
    assert_eq!(figures("run --stats-json -")["reductions"], 1);
    if cfg!(target_arch = "x86_64") {
        assert!(figures("compare --json -").is_object());
    }
    let built = in_shell("kl1 build echo-kl1 -o - > p && chmod +x p && ./p a && ls");
    assert_eq!(built, "[\"a\"]\necho-kl1\np\ntext\n");
    for arguments in ["compare --json - --html -", "build -o - --train"] {
        assert_eq!(run_source(arguments, "main.").status.code(), Some(2));
    }
}
