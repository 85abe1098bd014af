//! The examples of the manual give what it says.

use std::collections::BTreeSet;
use std::fs;

use kl1::{Config, Engine};

use crate::harness::{kl1, project, text};

fn page(name: &str) -> String {
    fs::read_to_string(project(&format!("docs/{name}.md"))).unwrap()
}

/// The cells of each row of a table whose last columns are "Example" and "Gives".
fn example_rows(page: &str) -> Vec<Vec<&str>> {
    let tables = page.split("\n\n").filter(|block| block.contains("| Example | Gives |\n"));
    let rows = tables.flat_map(|table| table.lines().skip(2));
    rows.map(|row| row.split('|').skip(1).map(str::trim).take(4).collect()).collect()
}

#[test]
fn each_example_in_a_table_gives_its_bindings() {
    let page = page("lists");
    for config in [Config::new(), Config::new().compile_eagerly(true).audit(true)] {
        let mut engine = Engine::new(config).unwrap();
        for row in example_rows(&page) {
            let bindings = engine
                .query(row[2].trim_matches('`'))
                .unwrap_or_else(|error| panic!("{}: {error}", row[2]));
            let shown: Vec<String> =
                bindings.iter().map(|(name, value)| format!("`{name} = {value}`")).collect();
            assert_eq!(shown.join(", "), row[3], "{}", row[2]);
        }
    }
}

#[test]
fn each_predicate_of_the_everyday_modules_has_an_example() {
    let page = page("lists");
    for module in kl1_runtime::library::YIELDING_MODULES {
        let section =
            page.split("\n## ").find(|each| each.starts_with(&format!("`{module}`"))).unwrap();
        let form = |row: Vec<&str>| {
            let name = row[0].trim_matches('`').split('(').next().unwrap();
            assert!(row[2].contains(&format!("{module}:{name}(")), "{}", row[0]);
            (name.to_owned(), row[0].split(',').count())
        };
        let documented: BTreeSet<(String, usize)> =
            example_rows(section).into_iter().map(form).collect();
        let natives = kl1_runtime::library::natives().filter(|native| native.module == *module);
        let mut defined: BTreeSet<_> =
            natives.map(|native| (native.name.to_owned(), native.modes.len())).collect();
        let source = kl1_runtime::library::source(module.as_bytes());
        let written = source
            .into_iter()
            .flat_map(|file| kl1_frontend::modules(&kl1_syntax::Source::new(file.name, file.text)));
        let predicates = written
            .filter(|each| each.name.to_string() == *module)
            .flat_map(|each| each.predicates);
        defined.extend(predicates.map(|(name, arity)| (name.to_string(), arity as usize)));
        assert_eq!(documented, defined, "{module}");
    }
}

/// A `console` block that follows a program runs it under the name that its first command gives it.
#[test]
fn each_program_prints_what_its_console_shows() {
    let mut commands = 0;
    for page in ["language", "library", "lists", "prolog", "dataflow"].map(page) {
        let blocks: Vec<&str> = page.split("```").skip(1).step_by(2).collect();
        for pair in blocks.windows(2) {
            let (Some(program), Some(console)) =
                (pair[0].strip_prefix("prolog\n"), pair[1].strip_prefix("console\n"))
            else {
                continue;
            };
            let folder = tempfile::tempdir().unwrap();
            let file = console
                .split_whitespace()
                .find(|word| word.ends_with(".kl1") || word.ends_with(".pl"))
                .unwrap();
            fs::write(folder.path().join(file), program).unwrap();
            for (line, expected) in
                console.split("$ ").skip(1).filter_map(|each| each.split_once('\n'))
            {
                let words = shlex::split(line).unwrap();
                let mut command = kl1("");
                let start = words.iter().position(|word| word == "kl1").unwrap();
                if let [printf, input, _] = &words[..start] {
                    assert_eq!(printf, "printf");
                    fs::write(folder.path().join("input"), input.replace("\\n", "\n")).unwrap();
                    command.stdin(fs::File::open(folder.path().join("input")).unwrap());
                }
                let output =
                    command.args(&words[start + 1..]).current_dir(&folder).output().unwrap();
                assert_eq!(text(&output.stdout) + &text(&output.stderr), expected, "{line}");
                commands += 1;
            }
        }
    }
    assert!(commands > 10);
}
