//! `kl1 repl`.

use std::path::PathBuf;

use kl1::{Engine, Error};
use rustyline::completion::{Completer, FilenameCompleter, Pair};
use rustyline::error::ReadlineError;
use rustyline::history::DefaultHistory;
use rustyline::{CompletionType, Context, Editor, Helper, Highlighter, Hinter, Validator};

use crate::options::{Files, Repl};
use crate::run::run_goal;
use crate::signals::{Interrupter, die_of_ctrl_c_between_goals};
use crate::{console, load, print, report, tell};

const HELP: &str = "\
GOAL            run goals, as in a clause body, and show the bindings; Ctrl-C stops them
:load FILE...   add files
:reload         read all files again
:list           list the predicates
:help           show this
:quit           leave, as Ctrl-D does
";
const COMMANDS: [&str; 5] = [":load", ":reload", ":list", ":help", ":quit"];

#[derive(Default, Helper, Highlighter, Hinter, Validator)]
struct Names {
    files: FilenameCompleter,
    /// With and without their modules.
    predicates: Vec<String>,
}

impl Names {
    fn of(engine: &Engine) -> Self {
        let forms = |predicate: String| {
            let qualified = predicate.rsplit_once('/').map_or(&*predicate, |(name, _)| name);
            let plain = qualified.split_once(':').map_or(qualified, |(_, name)| name);
            [qualified.to_owned(), plain.to_owned()]
        };
        let mut predicates: Vec<String> = engine.predicates().into_iter().flat_map(forms).collect();
        predicates.sort();
        predicates.dedup();
        Self { predicates, ..Self::default() }
    }

    /// Where the last word of `line` starts, and what it may become.
    fn completions(&self, line: &str) -> (usize, Vec<String>) {
        let start = line
            .trim_end_matches(|letter: char| letter.is_alphanumeric() || "_:".contains(letter))
            .len();
        let commands = COMMANDS.into_iter().filter(|_| line.starts_with(':'));
        let names = commands.chain(self.predicates.iter().map(String::as_str));
        (start, names.filter(|name| name.starts_with(&line[start..])).map(String::from).collect())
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
        Ok((
            start,
            names
                .into_iter()
                .map(|name| Pair { display: name.clone(), replacement: name })
                .collect(),
        ))
    }
}

fn history_file() -> Option<PathBuf> {
    let state =
        std::env::var_os("XDG_STATE_HOME").filter(|path| !path.is_empty()).map(PathBuf::from);
    let folder = state.or_else(|| Some(std::env::home_dir()?.join(".local/state")))?.join("kl1");
    std::fs::create_dir_all(&folder).ok().map(|()| folder.join("history"))
}

struct Session<'a> {
    options: &'a Repl,
    files: Files,
    engine: Engine,
    editor: Editor<Names, DefaultHistory>,
}

impl Session<'_> {
    /// What was loaded stays if the files have errors.
    fn load(&mut self, added: impl IntoIterator<Item = PathBuf>) -> Result<(), Error> {
        let mut files = self.files.clone();
        for path in added {
            if !files.files.contains(&path) {
                files.files.push(path);
            }
        }
        self.engine = load(self.options.machine.config(), &files)?;
        self.editor.set_helper(Some(Names::of(&self.engine)));
        self.files = files;
        Ok(())
    }

    fn obey(&mut self, line: &str) -> Result<(), Error> {
        let mut words = line.split_whitespace();
        match words.next() {
            None => Ok(()),
            Some(":load" | ":l" | ":reload" | ":r") => {
                let paths = shlex::split(line)
                    .ok_or_else(|| Error::Usage("a quote is not closed".into()))?;
                self.load(paths.into_iter().skip(1).map(PathBuf::from))
            }
            Some(":list") => print(
                &self
                    .engine
                    .predicates()
                    .iter()
                    .map(|name| format!("{name}\n"))
                    .collect::<String>(),
            ),
            Some(":help" | ":h" | ":?") => print(HELP),
            Some(word) if word.starts_with(':') => {
                Err(Error::Usage(format!("unknown command `{word}`; try :help")))
            }
            Some(_) => {
                let _interrupter = Interrupter::new(self.engine.canceller());
                console::set_timeout(self.options.machine.timeout());
                let result = run_goal(&mut self.engine, line);
                console::set_timeout(None);
                result
            }
        }
    }
}

pub fn run(options: &Repl) -> Result<u8, Error> {
    let unreadable = |error: ReadlineError| Error::Setup(format!("cannot read commands: {error}"));
    let style =
        rustyline::Config::builder().auto_add_history(true).completion_type(CompletionType::List);
    let mut session = Session {
        options,
        files: Files { files: Vec::new(), encoding: options.encoding },
        engine: Engine::new(options.machine.config())?,
        editor: Editor::with_config(style.build()).map_err(unreadable)?,
    };
    session.editor.set_helper(Some(Names::default()));
    // Files with errors are kept, so that `:reload` takes them once they are mended.
    session.files.files.clone_from(&options.files);
    report(session.load([]));
    let is_interactive = std::io::IsTerminal::is_terminal(&std::io::stdin());
    let history = is_interactive.then(history_file).flatten();
    if let Some(path) = &history {
        // There is none the first time.
        let _ = session.editor.load_history(path);
    }
    if is_interactive {
        tell(format_args!("kl1 {}; :help lists the commands\n", env!("CARGO_PKG_VERSION")));
    } else {
        die_of_ctrl_c_between_goals();
    }
    loop {
        let line = match session.editor.readline(if is_interactive { "?- " } else { "" }) {
            Ok(line) if matches!(line.trim(), ":quit" | ":q") => return Ok(0),
            Ok(line) => line,
            Err(ReadlineError::Interrupted) => continue,
            Err(ReadlineError::Eof) => return Ok(0),
            Err(error) => return Err(unreadable(error)),
        };
        if let Some(path) = &history {
            // The history is a convenience, and its loss no reason to stop.
            let _ = session.editor.append_history(path);
        }
        match session.obey(&line) {
            Err(Error::OutputClosed) => return Ok(0),
            Err(Error::Cancelled) => tell("interrupted\n"),
            Err(error @ Error::Exit(_)) => tell(format_args!("{error}\n")),
            result => _ = report(result),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn commands_and_predicates_are_completed() {
        let mut engine = Engine::new(kl1::Config::new()).unwrap();
        engine
            .load([kl1::Source::new("a.kl1", ":- module lists. last(_). length(_, _).")])
            .unwrap();
        let names = Names::of(&engine);
        assert_eq!(names.completions("X = 1, le"), (7, vec!["length".into()]));
        assert_eq!(names.completions("lists:la"), (0, vec!["lists:last".into()]));
        assert_eq!(names.completions(":re"), (0, vec![":reload".into()]));
    }
}
