//! The command lines of a release still do what they did.
//!
//! Its file `commands/commands.txt` has lines of the form `STATUS ARGUMENTS`, which are run in order
//! in a copy of that folder. Indented lines after one say more about it:
//!
//! | Line | Meaning |
//! |---|---|
//! | `input TEXT` | A line of its standard input |
//! | `prints TEXT` | A line of its standard output, which has no other lines than these |
//! | `stdout TEXT`, `stderr TEXT` | That stream contains the text |
//! | `writes FILE` | It leaves this file, which is not empty |

use std::fs;
use std::io::{Seek, Write};
use std::path::Path;

use crate::{folders, kl1, lines, scratch_copy};

/// Runs the command line `heading`, and gives a complaint unless it does all that `details` say.
fn complaint(folder: &Path, heading: &str, details: &[String]) -> Option<String> {
    let (status, arguments) = heading.split_once(' ').unwrap_or((heading, ""));
    let details: Vec<_> = details.iter().map(|line| line.trim().split_once(' ').unwrap()).collect();
    let joined = |kind: &str| -> String {
        details.iter().filter(|each| each.0 == kind).map(|each| format!("{}\n", each.1)).collect()
    };
    let mut input = tempfile::tempfile().unwrap();
    input.write_all(joined("input").as_bytes()).and_then(|()| input.rewind()).unwrap();
    let output = kl1(folder, arguments).stdin(input).output().unwrap();
    let [stdout, stderr] = [&output.stdout, &output.stderr].map(|all| String::from_utf8_lossy(all));
    let holds = |&(kind, text): &(&str, &str)| match kind {
        "input" => true,
        "prints" => stdout == joined("prints"),
        "stdout" => stdout.contains(text),
        "stderr" => stderr.contains(text),
        "writes" => fs::metadata(folder.join(text)).is_ok_and(|file| file.len() > 0),
        _ => panic!("{heading}: unknown detail `{kind}`"),
    };
    let is_right = output.status.code() == status.parse().ok() && details.iter().all(holds);
    (!is_right).then(|| {
        format!(
            "expected {heading} {details:?}\nfound {}\n{stdout:.600}{stderr:.600}",
            output.status
        )
    })
}

#[test]
fn each_is_accepted_and_ends_with_its_status() {
    for folder in folders("commands") {
        let (lines, copy) = (lines(&folder.join("commands.txt")), scratch_copy(&folder));
        assert!(!lines.is_empty());
        let complaints: Vec<String> = lines
            .chunk_by(|_, next| next.starts_with(' '))
            .filter_map(|case| complaint(copy.path(), &case[0], &case[1..]))
            .collect();
        assert!(complaints.is_empty(), "{}", complaints.join("\n\n"));
    }
}
