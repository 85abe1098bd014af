//! The solutions of a Prolog goal, one at a time.

use kl1::Error;

use super::Session;
use crate::signals::Interrupter;
use crate::{console, print};

impl Session<'_> {
    /// After each solution, a line `;` asks for the next. Any other ends the search, and is taken as the next goal.
    pub(super) fn show_solutions(&mut self, goal: &str) -> Result<(), Error> {
        if matches!(goal.trim(), "halt" | "halt.") {
            return self.obey(":quit");
        }
        let Self { program, editor, is_interactive, typed_ahead, .. } = self;
        let _interrupter = Interrupter::new(program.engine.canceller());
        console::set_timeout(self.options.machine.timeout());
        let is_exhausted = program.engine.solve(goal, |solutions| {
            for solution in solutions {
                print(&format!("{solution}\n"))?;
                match editor.readline(if *is_interactive { "; for more: " } else { "" }) {
                    Ok(line) if line.trim() == ";" => {}
                    line => {
                        *typed_ahead = line.ok().filter(|line| !matches!(line.trim(), "" | "."));
                        return Ok(false);
                    }
                }
            }
            Ok::<_, Error>(true)
        });
        self.end_line();
        console::set_timeout(None);
        if is_exhausted?? { print("false\n") } else { Ok(()) }
    }
}
