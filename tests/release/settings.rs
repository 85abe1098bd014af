//! The PIM/p settings of a release still load, and each still changes the simulation.
//!
//! In its folder `settings`, `every_key.toml` gives each key a value other than its default, and
//! `workload.kl1` uses every part of the machine. How much a key changes is not frozen.

use std::fs;
use std::path::Path;

use serde_json::Value;

use crate::{folders, json_written_by, lines, scratch_copy};

/// The simulator's report of the workload under `settings`, the text of a settings file.
fn report(folder: &Path, settings: &str, collector: &str) -> Value {
    fs::write(folder.join("settings.toml"), settings).unwrap();
    let arguments = format!(
        "run workload.kl1 --engine pimp --clusters 2 --pes 8 --initial-heap 4k --gc {collector} \
         --pimp-settings settings.toml --stats-json out.json"
    );
    json_written_by(folder, &arguments)["pimp"].take()
}

#[test]
fn a_file_with_every_key_loads() {
    for folder in folders("settings") {
        let settings = fs::read_to_string(folder.join("every_key.toml")).unwrap();
        let report = report(scratch_copy(&folder).path(), &settings, "mrb");
        let line = format!("\ncycle_nanoseconds = {}\n", report["cycle_nanoseconds"]);
        assert!(settings.contains(&line), "{line}");
    }
}

#[test]
fn each_key_takes_effect() {
    for folder in folders("settings") {
        let (lines, copy) = (lines(&folder.join("every_key.toml")), scratch_copy(&folder));
        let (version, sections) = lines.split_first().unwrap();
        let defaults =
            ["mrb", "lrc"].map(|collector| (collector, report(copy.path(), version, collector)));
        let has_effect = |settings: &str| {
            defaults.iter().any(|(gc, default)| report(copy.path(), settings, gc) != *default)
        };
        assert!(!has_effect(version), "two runs with the same settings differ");
        let mut alone: Vec<String> = sections
            .chunk_by(|_, next| !next.starts_with('['))
            .flat_map(|section| {
                section[1..].iter().map(|key| format!("{version}\n{}\n{key}\n", section[0]))
            })
            .collect();
        assert!(!alone.is_empty());
        alone.retain(|settings| !has_effect(settings));
        assert!(alone.is_empty(), "these change nothing: {alone:#?}");
    }
}
