//! What Tab completes: commands, predicates and file names.

use std::cell::OnceCell;

use kl1::{Config, Engine};
use rustyline::completion::{Completer, FilenameCompleter, Pair};
use rustyline::{Context, Helper, Highlighter, Hinter, Validator};

use crate::advice::trace_names;

const COMMANDS: [&str; 8] =
    [":load", ":reload", ":list", ":forget", ":trace", ":notrace", ":help", ":quit"];

#[derive(Default, Helper, Highlighter, Hinter, Validator)]
pub struct Names {
    files: FilenameCompleter,
    /// The loaded predicates, as `module:name/arity`.
    pub own: Vec<String>,
    /// The library's likewise. Listing them reads all of its source, so that waits for the first Tab.
    library: OnceCell<Vec<String>>,
}

impl Names {
    /// Where the last word of `line` starts, and what it may become.
    fn completions(&self, line: &str) -> (usize, Vec<String>) {
        let start = line
            .trim_end_matches(|letter: char| letter.is_alphanumeric() || "_:".contains(letter))
            .len();
        let word = &line[start..];
        let library = self.library.get_or_init(|| {
            Engine::new(Config::new()).map(|engine| engine.library_predicates()).unwrap_or_default()
        });
        let mut names: Vec<&str> = COMMANDS.into_iter().filter(|_| line.starts_with(':')).collect();
        for [plain, _, qualified, ..] in self.own.iter().map(|each| trace_names(each)) {
            names.extend([plain, qualified]);
        }
        let mut with_module = Vec::new();
        for [plain, _, qualified, _, module] in library.iter().map(|each| trace_names(each)) {
            names.push(if word.contains(':') { qualified } else { module });
            if module == "builtin:" {
                names.push(plain);
            } else if plain.starts_with(word) {
                with_module.push(qualified);
            }
        }
        names.retain(|name| name.starts_with(word));
        // A name that only the library has gets the module that a call of it needs.
        let mut names = if names.is_empty() { with_module } else { names };
        names.sort_unstable();
        names.dedup();
        (start, names.into_iter().map(String::from).collect())
    }
}

impl Completer for Names {
    type Candidate = Pair;

    fn complete(
        &self,
        line: &str,
        cursor: usize,
        context: &Context<'_>,
    ) -> rustyline::Result<(usize, Vec<Pair>)> {
        if line.starts_with(":load ") {
            return self.files.complete(line, cursor, context);
        }
        let (start, names) = self.completions(&line[..cursor]);
        let pair = |name: String| Pair { display: name.clone(), replacement: name };
        Ok((start, names.into_iter().map(pair).collect()))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn commands_and_predicates_are_completed() {
        let own = vec!["mine:zebra/1".into(), "mine:zip/2".into()];
        let names = Names { own, ..Names::default() };
        assert_eq!(names.completions("X = 1, zeb"), (7, vec!["zebra".into()]));
        for (line, completion) in [
            ("mine:ze", "mine:zebra"),
            (":re", ":reload"),
            ("atom_ta", "atom_table:"),
            ("io:errs", "io:errstream"),
            ("errs", "io:errstream"),
            ("new_vec", "new_vector"),
        ] {
            assert_eq!(names.completions(line), (0, vec![completion.into()]));
        }
    }
}
