//! Random Prolog programs, whose oracle is SWI-Prolog.
//!
//! A program's predicates call only earlier ones, or themselves on a part of a list. Its goal is `goal_SEED/3`.

use std::fmt::Write;
use std::io;
use std::ops::Range;
use std::path::Path;
use std::process::{Command, Stdio};

use fastrand::Rng;

/// Prints a case's solutions after what it has written. SWI-Prolog prints `skip` in their place if
/// the case makes a cyclic term or takes long.
const DRIVER: &str = r#"
show(Seed, Goal) :- format("~n~w: ", [Seed]),
    catch(findall(s(A, B, C), call(Goal, A, B, C), All), Ball, (Ball = error(Formal, _) -> All = Formal ; All = Ball)),
    numbervars(All, 0, _), writeq(All).
"#;
const ORACLE: &str = r#"
:- use_module(library(lists), except([memberchk/2])), use_module(library(apply)).
:- style_check(-singleton), style_check(-no_effect), style_check(-var_branches), set_prolog_flag(optimise_unify, false).
is_fit(Goal) :- set_prolog_flag(occurs_check, error),
    catch(with_output_to(string(_), call_with_inference_limit(findall(s(A, B, C), call(Goal, A, B, C), All), 50000, Result)), Ball, true),
    set_prolog_flag(occurs_check, false), Result \== inference_limit_exceeded, \+ subsumes_term(error(occurs_check(_, _), _), Ball), acyclic_term(All), term_to_atom(All, Text), atom_length(Text, Size), Size < 20000.
case(Seed, Goal, Show) :- ( is_fit(Goal) -> call(Show, Seed, Goal) ; format("~n~w: skip", [Seed]) ).
full(Seed, Goal) :- case(Seed, Goal, show).
pure(Seed, Goal) :- case(Seed, Goal, show_each).
show_each(Seed, Goal) :- format("~n~w:", [Seed]), forall(call(Goal, A, B, C), (S = s(A, B, C),
    term_variables(S, Vs), foldl(named, Vs, Names, 1, _), write(' '), write_term(S, [quoted(true), variable_names(Names)]))).
named(V, Name = V, I, J) :- atom_concat('_', I, Name), J is I + 1.
% Version 9.0.4 skips the occurs check in some heads and in memberchk/2, and can part the two occurrences of a variable in a last call.
% So a head is unified in the body, and no call is the last.
unified(X, Y) :- X = Y.
memberchk(X, L) :- member(X, L), !.
term_expansion(Clause, (Any :- unified(Any, Head), Body, unified(_, _))) :- ( Clause = (Head :- Body) -> true ; Clause = Head, Body = true ),
    functor(Head, Name, Arity), sub_atom(Name, _, _, _, '_'), Name \== end_of_file, functor(Any, Name, Arity).
"#;

/// What the programs may use.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Dialect {
    /// Cuts, conditionals, negation, exceptions, all-solutions predicates and output.
    Full,
    /// Only what gives the same solutions in any order of search, and raises no error.
    Pure,
}

struct Author {
    random: Rng,
    seed: u64,
    dialect: Dialect,
    /// The arity of each predicate so far.
    arities: Vec<usize>,
}

impl Author {
    fn pick<'a>(&mut self, choices: &[&'a str]) -> &'a str {
        choices[self.random.usize(..choices.len())]
    }

    fn variable(&mut self) -> String {
        self.pick(&["A", "A", "B", "B", "C", "C", "D", "E", "_"]).into()
    }

    fn terms(&mut self, count: usize, depth: u32) -> String {
        (0..count).map(|_| self.term(depth)).collect::<Vec<_>>().join(", ")
    }

    fn term(&mut self, depth: u32) -> String {
        match self.random.u32(..if depth == 0 { 14 } else { 19 }) {
            0..10 => self.variable(),
            10..14 => self.pick(&["0", "1", "2", "1", "a", "b", "[]"]).into(),
            14 => format!("f({})", self.term(depth - 1)),
            15 => format!("g({})", self.terms(2, depth - 1)),
            16 => format!("[{}|{}]", self.term(depth - 1), self.term(depth - 1)),
            _ => self.list(depth - 1),
        }
    }

    fn list(&mut self, depth: u32) -> String {
        let length = self.random.usize(1..4);
        format!("[{}]", self.terms(length, depth))
    }

    fn call(&mut self) -> String {
        let Some(index) = self.random.choice(0..self.arities.len()) else {
            return format!("member({}, {})", self.variable(), self.list(1));
        };
        let depth = u32::from(self.random.u32(..3) == 0);
        format!("p{}_{index}({})", { self.seed }, self.terms(self.arities[index], depth))
    }

    /// A call whose variables are its own, and then their unification with others.
    fn independent_call(&mut self) -> String {
        let Some(index) = self.random.choice(0..self.arities.len()) else { return self.call() };
        let name = self.random.u32(..);
        let own: Vec<String> =
            (0..self.arities[index]).map(|position| format!("I{name}_{position}")).collect();
        format!("p{}_{index}({}), {} = {}", { self.seed }, own.join(", "), own[0], self.variable())
    }

    fn body(&mut self, depth: u32) -> String {
        (0..self.random.u32(1..if depth > 1 { 5 } else { 3 }))
            .map(|_| self.goal(depth))
            .collect::<Vec<_>>()
            .join(", ")
    }

    fn pure_goal(&mut self, depth: u32) -> String {
        let [one, other] = [(); 2].map(|()| self.pick(&["A", "B", "C", "D"]));
        match self.random.u32(..if depth == 0 { 14 } else { 17 }) {
            0..5 => self.call(),
            5 => self.independent_call(),
            6 | 7 => format!("{} = {}", self.term(1), self.term(2)),
            8 => format!("{one} {} {}", self.pick(&["==", "\\==", "\\==", "\\="]), self.term(1)),
            9 => format!("member({}, {})", self.term(1), self.list(1)),
            10 => format!("append({}, {}, {})", self.term(0), self.term(1), self.list(0)),
            11 => format!("select({}, {}, {one})", self.term(0), self.list(0)),
            12 => {
                format!("between(0, 2, N{depth}), M{depth} is N{depth} * 2 - 1, {one} = M{depth}")
            }
            13 => format!(
                "member({one}, [0, 1, 2]), member({other}, [1, 2]), {one} {} {other}",
                self.pick(&["<", "=<", "=:=", "=\\="])
            ),
            14 => format!("\\+ ({})", self.body(depth - 1)),
            _ => format!("({} ; {})", self.body(depth - 1), self.body(depth - 1)),
        }
    }

    fn goal(&mut self, depth: u32) -> String {
        if self.dialect == Dialect::Pure || self.random.u32(..5) < 3 {
            return self.pure_goal(depth);
        }
        let [one, other] = [(); 2].map(|()| self.pick(&["A", "B", "C", "D"]));
        let inner = depth.saturating_sub(1);
        match self.random.u32(..if depth == 0 { 11 } else { 25 }) {
            0..3 => "!".into(),
            3 => format!(
                "{}({one})",
                self.pick(&["var", "nonvar", "integer", "compound", "atomic", "is_list", "ground"])
            ),
            4 => format!("(integer({one}) -> {other} is {one} + 1 ; true)"),
            5 => format!("write({})", self.pick(&["x", "y", "z"])),
            6 => format!("copy_term({}, {})", self.term(2), self.term(1)),
            7 => format!("(ground({one}-{other}) -> {one} @=< {other} ; true)"),
            8 => format!("memberchk({}, {})", self.term(1), self.list(1)),
            9 => format!("({one} == {} -> throw(ball({other})) ; true)", self.term(0)),
            10 => format!("(compound({one}) -> arg(_, {one}, {other}) ; true)"),
            11..14 => {
                format!("({} -> {} ; {})", self.body(inner), self.body(inner), self.body(inner))
            }
            14 => format!("({} -> {})", self.body(inner), self.body(inner)),
            15 => format!("{}(({}))", self.pick(&["once", "ignore", "call"]), self.body(inner)),
            16 | 17 => {
                format!("findall({}, ({}), {})", self.term(1), self.body(inner), self.variable())
            }
            // SWI-Prolog matches a catcher before it undoes bindings, so a catcher has only a variable of its own.
            18 => {
                let catcher = ["a".into(), "1".into(), format!("Ball{}", self.random.u32(..))]
                    [self.random.usize(..3)]
                .clone();
                format!("catch(({}), ball({catcher}), ({}))", self.body(inner), self.body(inner))
            }
            19 => {
                let name = self.random.u32(..);
                format!(
                    "catch(({}, throw(ball({one}))), ball(Ball{name}), {other} = Ball{name})",
                    self.body(inner)
                )
            }
            20 => format!("forall(({}), ({}))", self.body(inner), self.body(inner)),
            21 => {
                let name = self.random.u32(..);
                format!("G{name} = ({}), call(G{name})", self.body(inner))
            }
            22 => format!(
                "bagof({one}, (member({one}-{other}, [1-a, 2-b, 0-a]), {other} \\== {}), E)",
                self.pick(&["a", "b", "c"])
            ),
            23 => format!("({} ; {}, !)", self.body(inner), self.body(inner)),
            _ => match self.arities.iter().rposition(|&arity| arity > 1) {
                Some(index) => format!(
                    "maplist(p{}_{index}({}), {})",
                    { self.seed },
                    self.terms(self.arities[index] - 1, 0),
                    self.list(0)
                ),
                None => "true".into(),
            },
        }
    }

    fn predicate(&mut self, text: &mut String) {
        let (name, arity) =
            (format!("p{}_{}", self.seed, self.arities.len()), self.random.usize(1..4));
        if self.random.u32(..12) == 0 {
            for _ in 0..self.random.u32(16..30) {
                let row: Vec<_> = (0..arity)
                    .map(|_| {
                        self.pick(&[
                            "0", "1", "2", "a", "b", "[]", "f(a)", "f(1)", "[1]", "g(a, b)", "c",
                            "3",
                        ])
                    })
                    .collect();
                _ = writeln!(text, "{name}({}).", row.join(", "));
            }
        } else if arity > 1 && self.random.u32(..4) == 0 {
            let [base, head, rest] = [(); 3].map(|()| self.terms(arity - 1, 1));
            let (step, start) = (self.body(1), self.list(0).replace('A', "D"));
            let (arguments, walker) = (["A", "B", "C"][..arity].join(", "), format!("{name}_walk"));
            _ = writeln!(
                text,
                "{name}({arguments}) :- A = {start}, {walker}({arguments}).\n{walker}([], {base})."
            );
            _ = writeln!(text, "{walker}([D|T], {head}) :- {step}, {walker}(T, {rest}).");
        } else {
            for _ in 0..self.random.u32(1..5) {
                let head = self.terms(arity, 2);
                let body = if self.random.u32(..3) == 0 { "true".into() } else { self.body(2) };
                _ = writeln!(text, "{name}({head}) :- {body}.");
            }
        }
        self.arities.push(arity);
    }
}

pub fn program(seed: u64, dialect: Dialect) -> String {
    let (mut author, mut text) = (
        Author { random: Rng::with_seed(seed), seed, dialect, arities: Vec::new() },
        String::new(),
    );
    (0..author.random.u32(2..6)).for_each(|_| author.predicate(&mut text));
    for index in (0..author.arities.len()).rev().take(2) {
        _ = writeln!(
            text,
            "goal_{seed}(A, B, C) :- p{seed}_{index}({}).",
            ["A", "B", "C"][..author.arities[index]].join(", ")
        );
    }
    _ = writeln!(text, "goal_{seed}(A, B, C) :- {}.", author.body(2));
    text
}

/// The programs of `seeds`, with a `main/0` that gives each to `runner`.
fn batch(seeds: &[u64], dialect: Dialect, runner: &str) -> String {
    let programs = seeds.iter().map(|&seed| {
        program(seed, dialect) + &format!("run({seed}) :- {runner}({seed}, goal_{seed}).\n")
    });
    format!(
        ":- discontiguous run/1.\n{DRIVER}{}main :- forall(run(_), true), nl.\n",
        programs.collect::<String>()
    )
}

fn lines_of(command: &mut Command, text: &str) -> io::Result<Vec<String>> {
    let file = tempfile::Builder::new().suffix(".pl").tempfile()?;
    std::fs::write(&file, text)?;
    let output = command.arg(file.path()).stdin(Stdio::null()).output()?;
    let mut lines: Vec<String> = String::from_utf8_lossy(&output.stdout)
        .lines()
        .filter(|line| !line.is_empty())
        .map(String::from)
        .collect();
    lines.extend(
        (!output.status.success()).then(|| {
            format!("{}: {:.500}", output.status, String::from_utf8_lossy(&output.stderr))
        }),
    );
    Ok(lines)
}

/// What `swipl` answers, as a line `SEED: ...` for each of the `seeds` that it does not skip.
pub fn answers(seeds: Range<u64>, dialect: Dialect) -> io::Result<Vec<String>> {
    let text = ORACLE.to_owned()
        + &batch(
            &seeds.clone().collect::<Vec<_>>(),
            dialect,
            if dialect == Dialect::Full { "full" } else { "pure" },
        );
    let lines = lines_of(Command::new("swipl").args(["-g", "main", "-t", "halt"]), &text)?;
    if lines.iter().any(|line| seed_of(line).is_err()) {
        eprintln!("swipl has failed on the batch {seeds:?}, which is left out");
        return Ok(Vec::new());
    }
    Ok(lines.into_iter().filter(|line| !line.ends_with(": skip")).collect())
}

/// The seed of a line of [`answers`].
pub fn seed_of(answer: &str) -> io::Result<u64> {
    answer
        .split(':')
        .next()
        .and_then(|seed| seed.parse().ok())
        .ok_or_else(|| io::Error::other(format!("this is no answer: {answer}")))
}

/// Runs one pure program, whose solutions may come in any order.
fn disagreement_of_sets(
    kl1: &Path,
    options: &str,
    answer: &str,
    seed: u64,
) -> io::Result<Option<String>> {
    let (text, goal) =
        (program(seed, Dialect::Pure), format!("goal_{seed}(_A, _B, _C), S = s(_A, _B, _C)"));
    let lines = lines_of(
        Command::new(kl1)
            .args(["run", "--timeout", "60", "--goal", &goal])
            .args(options.split_whitespace()),
        &text,
    )?;
    let is_empty = matches!(&lines[..], [only, status] if only == "false" && status.trim_end() == "exit status: 1:");
    let mut found: Vec<&str> =
        lines.iter().filter(|_| !is_empty).map(|line| line.trim_start_matches("S = ")).collect();
    let mut expected: Vec<&str> = answer.split(' ').skip(1).collect();
    found.sort_unstable();
    expected.sort_unstable();
    Ok((found != expected).then(|| {
        format!("{text}% options: {options}\n% expected {expected:?}\n% found    {found:?}")
    }))
}

/// Runs the programs of these `answers`, and describes each that gives another.
pub fn disagreements(
    kl1: &Path,
    options: &str,
    answers: &[String],
    dialect: Dialect,
) -> io::Result<Vec<String>> {
    let seeds = answers.iter().map(|answer| seed_of(answer)).collect::<io::Result<Vec<_>>>()?;
    if dialect == Dialect::Pure || answers.is_empty() {
        return answers
            .iter()
            .zip(seeds)
            .filter_map(|(answer, seed)| {
                disagreement_of_sets(kl1, options, answer, seed).transpose()
            })
            .collect();
    }
    let own = lines_of(
        Command::new(kl1).args(["run", "--timeout", "120"]).args(options.split_whitespace()),
        &batch(&seeds, dialect, "show"),
    )?;
    let differing = answers
        .iter()
        .enumerate()
        .filter(|&(index, answer)| own.get(index) != Some(answer))
        .take_while(|&(index, _)| index < own.len().max(1));
    let describe = |(index, answer): (usize, &String)| {
        let found = if index + 2 >= own.len() {
            own.get(index..).unwrap_or_default().join("\n")
        } else {
            own[index].clone()
        };
        format!(
            "{}% options: {options}\n% expected {answer}\n% found    {found}",
            program(seeds[index], dialect)
        )
    };
    Ok(differing.map(describe).chain(own.get(answers.len()).cloned()).collect())
}
