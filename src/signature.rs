//! The name of a predicate with the direction of each argument, as in `lists:append(+, +, -)`.

use kl1b::{Name, PredicateName};

use crate::Error;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Mode {
    Input,
    Output,
    InputStream,
    OutputStream,
}

#[derive(Clone, Debug)]
pub(crate) struct Signature {
    pub name: PredicateName,
    pub modes: Vec<Mode>,
}

impl Signature {
    /// `home` is the module if the text names none.
    pub fn parse(text: &str, home: Option<Name>) -> Result<Self, Error> {
        let refuse = |cause: &str| Error::Usage(format!("in the signature `{text}`, {cause}"));
        let (head, modes) = match text.split_once('(') {
            Some((head, rest)) => (
                head,
                Some(rest.trim_end().strip_suffix(')').ok_or_else(|| refuse("`)` is missing"))?),
            ),
            None => (text, None),
        };
        let (module, name) = match head.split_once(':') {
            Some((module, name)) => (module.trim().into(), name.trim()),
            None => (home.ok_or_else(|| refuse("the module is missing"))?, head.trim()),
        };
        if name.is_empty() || name.contains('/') {
            return Err(refuse("expected a form like `module:name(+, -)`"));
        }
        let mode = |word: &str| match word.trim() {
            "+" => Ok(Mode::Input),
            "-" => Ok(Mode::Output),
            "+stream" => Ok(Mode::InputStream),
            "-stream" => Ok(Mode::OutputStream),
            other => Err(refuse(&format!("`{other}` is not `+`, `-`, `+stream` or `-stream`"))),
        };
        let modes: Vec<Mode> = modes
            .into_iter()
            .flat_map(|modes| modes.split(','))
            .map(mode)
            .collect::<Result<_, _>>()?;
        let signature = Self { name: PredicateName::new(module, name, modes.len() as u32), modes };
        if signature.count(Mode::InputStream).max(signature.count(Mode::OutputStream)) > 1 {
            return Err(refuse("there are two streams in one direction"));
        }
        Ok(signature)
    }

    pub fn positions(&self, mode: Mode) -> impl Iterator<Item = usize> {
        (0..self.modes.len()).filter(move |&index| self.modes[index] == mode)
    }

    pub fn count(&self, mode: Mode) -> usize {
        self.positions(mode).count()
    }

    pub fn has_stream(&self) -> bool {
        self.modes.iter().any(|mode| matches!(mode, Mode::InputStream | Mode::OutputStream))
    }
}
