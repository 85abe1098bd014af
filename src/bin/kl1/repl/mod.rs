//! `kl1 repl`.

mod clauses;
mod completion;
mod program;
mod solutions;

use std::io::{self, IsTerminal};
use std::path::PathBuf;

use kl1::{Error, Phrase};
use rustyline::error::ReadlineError;
use rustyline::history::DefaultHistory;
use rustyline::{CompletionType, Editor};

use crate::options::Repl;
use crate::run::print_bindings;
use crate::signals::{Interrupter, die_of_ctrl_c_between_goals};
use crate::{console, print, progress, report, show, tell};
use completion::Names;
use program::Program;

const HELP: &str = "\
GOAL               run goals, as in a clause body, and show the bindings; Ctrl-C stops them
HEAD :- BODY.      add a clause; a fact is `HEAD :- true.`
:load FILE...      add files
:reload            read all files again
:list              list the predicates
:forget [NAME...]  drop the typed clauses of these predicates, or all
:trace [NAME...]   show the reductions of these predicates, or of all
:notrace           stop tracing
:help              show this
:quit              leave, as Ctrl-D does
An unfinished term goes on in the next line. With only Prolog loaded, goals are Prolog, and `;` asks for more.
";

fn history_file() -> Option<PathBuf> {
    let state =
        std::env::var_os("XDG_STATE_HOME").filter(|path| !path.is_empty()).map(PathBuf::from);
    let folder = state.or_else(|| Some(std::env::home_dir()?.join(".local/state")))?.join("kl1");
    std::fs::create_dir_all(&folder).ok().map(|()| folder.join("history"))
}

fn is_command(line: &str) -> bool {
    line.trim_start().strip_prefix(':').is_some_and(|rest| !rest.starts_with(['-', '=']))
}

struct Session<'a> {
    options: &'a Repl,
    program: Program<'a>,
    editor: Editor<Names, DefaultHistory>,
    is_interactive: bool,
    /// An `otherwise.` or the like, which waits for the clause that it goes before.
    separators: String,
    /// A line that was read in place of a `;`.
    typed_ahead: Option<String>,
    has_ended: bool,
}

impl Session<'_> {
    /// Reads a command, or lines until they leave no term unfinished. `None` at the end of input.
    fn read(&mut self) -> Result<Option<String>, Error> {
        if let Some(names) = self.editor.helper_mut() {
            names.own = self.program.engine.predicates();
        }
        let mut text = String::new();
        loop {
            let prompt = if text.is_empty() { "?- " } else { "|  " };
            let prompt = if self.is_interactive { prompt } else { "" };
            match self.typed_ahead.take().map_or_else(|| self.editor.readline(prompt), Ok) {
                // A command is never taken for the rest of a term, so that a slip cannot swallow `:quit`.
                Ok(line) if is_command(&line) => {
                    if !text.is_empty() {
                        self.take(&text);
                    }
                    return Ok(Some(line));
                }
                Ok(line) => text += &line,
                Err(ReadlineError::Interrupted) => return Ok(Some(String::new())),
                Err(ReadlineError::Eof) => return Ok(Some(text).filter(|text| !text.is_empty())),
                Err(ReadlineError::Io(error))
                    if error.kind() == std::io::ErrorKind::InvalidData =>
                {
                    self.conclude(Err(Error::Usage(
                        "this line is not UTF-8, so its term is left out".into(),
                    )));
                    return Ok(Some(String::new()));
                }
                Err(error) => return Err(unreadable(error)),
            }
            if Phrase::split(&text).1.is_empty() {
                return Ok(Some(text));
            }
            text.push('\n');
        }
    }

    /// Carries out what has been read, and reports what goes wrong.
    fn take(&mut self, text: &str) {
        if is_command(text) {
            let result = self.obey(text);
            return self.conclude(result);
        } else if self.program.engine.has_only_prolog() && !text.trim().is_empty() {
            let result = self.show_solutions(text);
            return self.conclude(result);
        }
        let (phrases, unfinished) = Phrase::split(text);
        for phrase in phrases {
            let result = match phrase {
                _ if self.has_ended => return,
                Phrase::Goals(goals) => self.run_goals(&goals),
                Phrase::Clause { text, predicate } => self.add_clause(&text, predicate),
                _ => Ok(()),
            };
            let is_interrupted = matches!(result, Err(Error::Cancelled));
            self.conclude(result);
            if is_interrupted {
                return;
            }
        }
        if let Some(line) = unfinished.lines().next() {
            self.conclude(Err(Error::Usage(format!("this term is not finished: {line}"))));
        }
    }

    fn conclude(&mut self, result: Result<(), Error>) {
        match result {
            Err(Error::OutputClosed) => self.has_ended = true,
            Err(Error::Cancelled) => tell("interrupted\n"),
            Err(error @ Error::Exit(_)) => tell(format_args!("{error}\n")),
            result => _ = report(result),
        }
    }

    fn obey(&mut self, line: &str) -> Result<(), Error> {
        let words =
            shlex::split(line).ok_or_else(|| Error::Usage("a quote is not closed".into()))?;
        let Some((command, arguments)) = words.split_first() else { return Ok(()) };
        let names = || {
            let names = arguments.iter().flat_map(|word| word.split(','));
            names.filter(|name| !name.is_empty()).map(String::from).collect::<Vec<_>>()
        };
        match &command[..] {
            ":load" | ":l" | ":reload" | ":r" => {
                self.program.load(arguments.iter().map(PathBuf::from))
            }
            ":list" => {
                let predicates = self.program.engine.predicates();
                print(&predicates.iter().map(|name| format!("{name}\n")).collect::<String>())
            }
            ":forget" => self.program.forget(&names()),
            ":trace" => self.program.set_trace(Some(names())),
            ":notrace" => self.program.set_trace(None),
            ":help" | ":h" | ":?" => print(HELP),
            ":quit" | ":q" => {
                self.has_ended = true;
                Ok(())
            }
            _ => Err(Error::Usage(format!("unknown command `{command}`; try :help"))),
        }
    }

    fn add_clause(&mut self, text: &str, predicate: Option<String>) -> Result<(), Error> {
        if matches!(text.trim_end_matches('.').trim_end(), "otherwise" | "alternatively") {
            self.separators = format!("{text}\n");
            return Ok(());
        }
        let text = format!("{}{text}", self.separators);
        self.program.add_clause(&predicate.unwrap_or_default(), &text)?;
        self.separators.clear();
        Ok(())
    }

    fn run_goals(&mut self, goals: &str) -> Result<(), Error> {
        match self.program.engine.query_warnings(goals) {
            Err(_) if matches!(goals, "halt" | "halt.") => return self.obey(":quit"),
            warnings => show(&warnings?),
        }
        let _interrupter = Interrupter::new(self.program.engine.canceller());
        console::set_timeout(self.options.machine.timeout());
        let result = self.program.engine.query(goals);
        self.end_line();
        let result = result.and_then(|bindings| print_bindings(&bindings));
        console::set_timeout(None);
        result
    }

    /// Moves a terminal's cursor to a new line unless it is at the start of one. The prompt would
    /// otherwise erase what the goals, or their commands, have left on that line.
    fn end_line(&mut self) {
        if self.is_interactive
            && io::stdout().is_terminal()
            && progress::is_possible()
            && let Some((columns, _)) = self.editor.dimensions()
        {
            // A line's worth of spaces wraps only if it does not begin at the margin.
            tell(format_args!("{:1$}\r\x1b[K", "", usize::from(columns)));
        }
    }
}

fn unreadable(error: ReadlineError) -> Error {
    Error::Setup(format!("cannot read commands: {error}"))
}

pub fn run(options: &Repl) -> Result<u8, Error> {
    options.machine.refuse_dataflow()?;
    let style = rustyline::Config::builder().completion_type(CompletionType::List);
    let is_interactive = io::stdin().is_terminal();
    let mut session = Session {
        options,
        program: Program::new(options)?,
        editor: Editor::with_config(style.build()).map_err(unreadable)?,
        is_interactive,
        separators: String::new(),
        typed_ahead: None,
        has_ended: false,
    };
    session.editor.set_helper(Some(Names::default()));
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
    while !session.has_ended
        && let Some(text) = session.read()?
    {
        // The history is a convenience, and its loss no reason to stop.
        let _ = session.editor.add_history_entry(&text);
        if let Some(path) = &history {
            let _ = session.editor.append_history(path);
        }
        session.take(&text);
    }
    Ok(0)
}
