//! Random clauses, whose code must satisfy the verifier's rules on types and reference paths.

use kl1_frontend::render;
use kl1_syntax::Source;

use crate::compile_verified;

/// In a template `V` is a variable, `T` a term, `E` and `F` expressions, `G` and `B` goals.
/// The first few of each kind end the recursion.
const LEAVES: usize = 3;
const VARIABLES: &[&str] = &["A", "B", "C", "D", "E", "S"];
#[rustfmt::skip]
const TERMS: &[&str] = &[
    "V", "V", "1", "V", "V", "V", "_", "a", "[]", "0.5", "\"s\"", "[T|T]", "[V|V]", "f(T)", "f(T, T)",
    "{T, T}", "{T}", "~(E)", "$~(F)",
];
const INTEGERS: &[&str] = &["V", "V", "2", "(E + E)", "(E / E)", "(E mod 3)", "-(E)", "int(F)"];
const FLOATS: &[&str] = &["V", "V", "2.0", "(F * F)", "sin(F)", "float(E)"];
#[rustfmt::skip]
const GUARDS: &[&str] = &[
    "wait(V)", "integer(V)", "float(V)", "V = T", "V = T", "V \\= T", "E < E", "F $< F", "V := E",
    "V $:= F", "T @< T", "hash(T, V)", "list(V)", "atomic(V)", "vector(V, T)", "string(V, V, V)",
    "vector_element(V, E, T)", "arg(E, V, T)", "functor(V, V, V)", "generic:element(V, 0):T",
    "( G ; G )", "G, G", "G, G", "S += E",
];
#[rustfmt::skip]
const GOALS: &[&str] = &[
    "V = V", "p(V, V, V)", "true", "V = T", "T = T", "p(T, T, T)", "p(T)-S", "V := E", "V $:= F",
    "S <= T", "S <== T", "set_vector_element(T, T, T, T, T)", "generic:set_element(T, T, T, T)",
    "vector_element(T, T, T, T)", "arg(T, T, T)", "functor(T, T, T, T)", "new_vector(T, T)",
    "p(T, T, T)@node(E)", "(V = T)@priority(V)", "generic:call(T, T)", "( G -> B ; G -> B )",
    "B, B", "B, B", "B, B",
];

struct Generator(u64);

impl Generator {
    fn below(&mut self, bound: usize) -> usize {
        self.0 = self.0.wrapping_mul(6364136223846793005).wrapping_add(1442695040888963407);
        (self.0 >> 33) as usize % bound
    }

    fn fill(&mut self, template: &str, depth: u32, text: &mut String) {
        for character in template.chars() {
            let choices = match character {
                'V' => {
                    text.push_str(VARIABLES[self.below(VARIABLES.len())]);
                    continue;
                }
                'T' => TERMS,
                'E' => INTEGERS,
                'F' => FLOATS,
                'G' => GUARDS,
                'B' => GOALS,
                _ => {
                    text.push(character);
                    continue;
                }
            };
            let choice = choices[self.below(if depth == 0 { LEAVES } else { choices.len() })];
            self.fill(choice, depth.saturating_sub(1), text);
        }
    }
}

#[test]
fn random_clauses_verify() {
    let (mut generator, mut accepted) = (Generator(1), 0);
    for _ in 0..5_000 {
        let mut text = String::new();
        for _ in 0..=generator.below(3) {
            let head = ["p(T, T, T)", "p(T)-S", "p(V, [V|V], f(V, V))"][generator.below(3)];
            let rest = ["B, B, B", "G | B, B, B", "G, G | B"][generator.below(3)];
            generator.fill(&format!("{head} :- {rest}.\n"), 3, &mut text);
        }
        let sources = [Source::new("random.kl1", text)];
        let compilation = compile_verified(&sources);
        accepted += usize::from(!compilation.has_errors());
        render(&compilation.diagnostics[..compilation.diagnostics.len().min(1)], &sources, false);
    }
    assert!(accepted > 2_500, "only {accepted} programs compiled");
}
