//! A file that an option names for the command's results. The name `-` is standard output.

use std::fs::File;
use std::io::{self, Write};
use std::path::Path;

use kl1::Error;

use crate::console::print;

pub fn is_standard_output(path: &Path) -> bool {
    path.as_os_str() == "-"
}

/// It is opened first, so that a long run does not end in a file that cannot be written.
pub enum ResultFile<'a> {
    StandardOutput,
    Named(File, &'a Path),
}

impl<'a> ResultFile<'a> {
    pub fn unwritable(path: &Path, error: &io::Error) -> Error {
        Error::Output(format!("{}: {error}", path.display()))
    }

    pub fn create(path: &'a Path) -> Result<Self, Error> {
        if is_standard_output(path) {
            return Ok(Self::StandardOutput);
        }
        let file = File::create(path).map_err(|error| Self::unwritable(path, &error))?;
        Ok(Self::Named(file, path))
    }

    pub fn write(self, text: impl ToString) -> Result<(), Error> {
        let text = text.to_string();
        match self {
            // A reader that has gone must not change the status of the run.
            Self::StandardOutput => match print(&text) {
                Err(Error::OutputClosed) => Ok(()),
                result => result,
            },
            Self::Named(mut file, path) => {
                file.write_all(text.as_bytes()).map_err(|error| Self::unwritable(path, &error))
            }
        }
    }
}
