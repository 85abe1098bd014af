//! Running programs as whole processes.

use std::io::Read;
use std::path::{Path, PathBuf};
use std::process::{Command, Stdio};
use std::time::Instant;

use anyhow::{Context, Result, ensure};

/// Only runs shorter than this are repeated: a longer one averages out the machine's noise by itself.
const REPEATED_SECONDS: f64 = 3.0;

/// With too small a heap, KLIC takes hours over some programs.
const KLIC_SECONDS: &str = "10";

pub struct Bench {
    pub kl1: PathBuf,
    pub runs: u32,
    pub chosen: Vec<String>,
    pub scratch: tempfile::TempDir,
}

#[derive(Clone, Copy)]
pub struct Cost {
    pub seconds: f64,
    /// Peak resident memory.
    pub megabytes: f64,
}

fn file(program: &str, extension: &str) -> PathBuf {
    Path::new(env!("CARGO_MANIFEST_DIR")).join(format!("programs/{program}.{extension}"))
}

fn run_once(command: &mut Command, expected: &[u8]) -> Result<Cost> {
    let started = Instant::now();
    let mut child = command
        .stdin(Stdio::null())
        .stdout(Stdio::piped())
        .spawn()
        .with_context(|| format!("{command:?}"))?;
    let mut output = Vec::new();
    child.stdout.take().context("it has no output")?.read_to_end(&mut output)?;
    let mut status = 0;
    // SAFETY: zeros are a valid `rusage`, both pointers are to locals, and nothing else waits for the child.
    let usage = unsafe {
        let mut usage: libc::rusage = std::mem::zeroed();
        ensure!(
            libc::wait4(child.id() as i32, &raw mut status, 0, &raw mut usage) > 0,
            "cannot wait for {command:?}"
        );
        usage
    };
    let seconds = started.elapsed().as_secs_f64();
    ensure!(
        status == 0 && output == expected,
        "{command:?} ended with {status} and printed {}",
        output.escape_ascii()
    );
    Ok(Cost { seconds, megabytes: usage.ru_maxrss as f64 / 1024.0 })
}

impl Bench {
    /// The programs among `all` that the command line names, or all of them if it names none.
    pub fn programs(&self, all: &[&'static str]) -> Result<Vec<&'static str>> {
        ensure!(
            self.chosen.iter().all(|name| all.contains(&&name[..])),
            "the programs are {}",
            all.join(", ")
        );
        Ok(all
            .iter()
            .copied()
            .filter(|name| self.chosen.is_empty() || self.chosen.iter().any(|each| each == name))
            .collect())
    }

    pub fn kl1(&self, program: &str, options: &str) -> Command {
        let mut command = Command::new(&self.kl1);
        command
            .arg("run")
            .args([program, "support"].map(|name| file(name, "kl1")))
            .args(options.split_whitespace());
        command
    }

    pub fn prolog(&self, program: &str, options: &str) -> Command {
        let mut command = Command::new(&self.kl1);
        command.arg("run").arg(file(program, "pl")).args(options.split_whitespace());
        command
    }

    /// Builds the program with `options`, and gives the command that runs it.
    pub fn built(&self, program: &str, options: &[&str]) -> Result<Command> {
        let executable = self.scratch.path().join(format!("built{}", options.concat()));
        let mut build = Command::new(&self.kl1);
        build.arg("build").args([program, "support"].map(|name| file(name, "kl1"))).args(options);
        let output = build.arg("-o").arg(&executable).output()?;
        ensure!(output.status.success(), "{build:?}: {}", String::from_utf8_lossy(&output.stderr));
        Ok(Command::new(executable))
    }

    /// What `--stats-json` says of a run.
    pub fn statistics(&self, program: &str, options: &str) -> Result<serde_json::Value> {
        let path = self.scratch.path().join("statistics.json");
        run_once(
            self.kl1(program, options).arg("--stats-json").arg(&path),
            &std::fs::read(file(program, "out"))?,
        )?;
        Ok(serde_json::from_slice(&std::fs::read(path)?)?)
    }

    /// Compiles the program with `klic`, and gives a command for each of `variants`, which are its
    /// options at run time. Gives none if `klic` is not installed.
    pub fn klic(&self, program: &str, flags: &str, variants: &[&str]) -> Result<Vec<Command>> {
        let folder = self.scratch.path().join(program);
        std::fs::create_dir_all(&folder)?;
        std::fs::copy(file(program, "kl1"), folder.join("program.kl1"))?;
        std::fs::copy(file("support", "kl1"), folder.join("support.kl1"))?;
        let mut klic = Command::new("klic");
        klic.args(flags.split_whitespace()).args(["-o", "program", "program.kl1", "support.kl1"]);
        let output = match klic.current_dir(&folder).output() {
            Err(error) if error.kind() == std::io::ErrorKind::NotFound => return Ok(Vec::new()),
            result => result?,
        };
        ensure!(
            output.status.success(),
            "klic cannot compile {program}: {}",
            String::from_utf8_lossy(&output.stderr)
        );
        let variant = |options: &&str| {
            let mut command = Command::new("timeout");
            command.arg(KLIC_SECONDS).arg(folder.join("program"));
            // On several nodes, KLIC's runtime reports its time on standard error.
            command.args(options.split_whitespace()).current_dir(&folder).stderr(Stdio::null());
            command
        };
        Ok(variants.iter().map(variant).collect())
    }

    /// The command that runs the program's `.pl` file in SWI-Prolog, if that is installed.
    pub fn swipl(&self, program: &str) -> Option<Command> {
        Command::new("swipl").arg("--version").output().ok()?;
        let mut command = Command::new("swipl");
        command.args(["-O", "-g", "main", "-t", "halt"]).arg(file(program, "pl"));
        Some(command)
    }

    /// Runs the commands in turn, again and again, and gives the fastest run of each. Those after the
    /// first `ours` are KLIC's, which crashes with some heaps: a wrong run of one is left out.
    pub fn race(
        &self,
        program: &str,
        mut commands: Vec<Command>,
        ours: usize,
    ) -> Result<Vec<Cost>> {
        let expected = std::fs::read(file(program, "out"))?;
        let mut best = vec![Cost { seconds: f64::INFINITY, megabytes: 0.0 }; commands.len()];
        for run in 0..self.runs {
            let mut round: Vec<_> = commands.iter_mut().zip(&mut best).enumerate().collect();
            // A virtual machine is quicker to give memory that the last command has used, so none is always first.
            if run % 2 == 1 {
                round.reverse();
            }
            for (index, (command, best)) in round {
                if run > 1 && best.seconds > REPEATED_SECONDS {
                    continue;
                }
                match run_once(command, &expected) {
                    Ok(cost) if cost.seconds < best.seconds => *best = cost,
                    Err(error) if index < ours => return Err(error),
                    _ => {}
                }
            }
        }
        Ok(best)
    }
}
