//! `kl1 [OPTIONS] FILE ARG...`, which is also how the system starts a script that begins with `#!`.

use std::ffi::OsString;
use std::path::Path;

use clap::Command;

/// The command line with `run` and `--` put in, if it has a program in place of a subcommand.
pub fn spelt_out(mut words: Vec<OsString>, cli: &Command) -> Vec<OsString> {
    if let Some(program) = position_of_program(&words, cli) {
        words.insert(program + 1, "--".into());
        words.insert(1, "run".into());
    }
    words
}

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
    let (word, path) = (&words[position], Path::new(&words[position]));
    if word == "help"
        || cli.find_subcommand(word).is_some()
        || word.as_encoded_bytes().starts_with(b"-")
    {
        return None;
    }
    // Any other word is left to be reported as a mistyped subcommand.
    (word.as_encoded_bytes().contains(&b'/') || path.extension().is_some() || path.is_file())
        .then_some(position)
}
