//! `kl1 [OPTIONS] FILE ARG...`, which is also how the system starts a script that begins with `#!`.

use std::ffi::OsString;
use std::path::Path;

use clap::Command;
use kl1::Error;

use crate::advice::nearest;

/// The command line with `run` and `--` put in, if it has a program in place of a subcommand.
pub fn spelt_out(mut words: Vec<OsString>, cli: &Command) -> Result<Vec<OsString>, Error> {
    let Some(position) = position_of_program(&words, cli) else { return Ok(words) };
    let (word, path) = (words[position].to_string_lossy(), Path::new(&words[position]));
    if !word.contains('/') && path.extension().is_none() && !path.is_file() {
        let commands = cli.get_subcommands().map(Command::get_name).chain(["help"]);
        let hint = match nearest(&word, commands) {
            Some(command) => format!("did you mean `{command}`?"),
            None => "`kl1 --help` lists the commands".into(),
        };
        return Err(Error::Usage(format!("`{word}` is neither a command nor a file; {hint}")));
    }
    words.insert(position + 1, "--".into());
    words.insert(1, "run".into());
    Ok(words)
}

/// Where the first word after the options of `run` is, unless that is a subcommand or another option.
fn position_of_program(words: &[OsString], cli: &Command) -> Option<usize> {
    let mut position = 1;
    while let Some(option) = words.get(position)?.to_str().and_then(|word| word.strip_prefix("--"))
    {
        let name = option.split('=').next();
        let known = cli.find_subcommand("run")?.get_arguments().find(|it| it.get_long() == name)?;
        let takes_word = known.get_action().takes_values()
            && !known.is_require_equals_set()
            && name == Some(option);
        position += 1 + usize::from(takes_word);
    }
    let word = &words[position];
    let is_command = word == "help" || cli.find_subcommand(word).is_some();
    (!is_command && !word.as_encoded_bytes().starts_with(b"-")).then_some(position)
}
