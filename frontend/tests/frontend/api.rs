use kl1_frontend::{Linkage, Module, compile, compile_query, modules, render};
use kl1_syntax::Source;
use kl1b::{Instruction, Name, PredicateName, Program};

use crate::{compile_verified, library, program, refusal};

fn callees(program: &Program) -> Vec<String> {
    let code = program.predicates.iter().flat_map(|predicate| &predicate.code);
    let callee = |instruction: &Instruction| match instruction {
        Instruction::CreateGoal { callee } | Instruction::Execute { callee } => {
            Some(callee.to_string())
        }
        _ => None,
    };
    code.filter_map(callee).collect()
}

#[test]
fn modules_call_one_another_across_files() {
    let sources = [Source::new("a.kl1", "main :- b:p."), Source::new("b.kl1", ":- module b.\np.")];
    let program = compile_verified(&sources).program;
    assert_eq!(callees(&program), ["b:p/0"]);
    assert_eq!((&*program.predicates[1].file, program.predicates[1].line), ("b.kl1", 2));
}

#[test]
fn a_module_defined_twice_shows_both_files() {
    let sources = [Source::new("a.kl1", "main."), Source::new("b.kl1", "other.")];
    let rendered = render(&compile_verified(&sources).diagnostics, &sources, false);
    assert!(["defined twice", "a.kl1", "b.kl1"].iter().all(|part| rendered.contains(part)));
}

#[test]
fn the_library_is_asked_once_about_each_module_that_is_named() {
    let mut asked = Vec::new();
    let mut library = |module: &Name| {
        asked.push(module.to_string());
        library(module)
    };
    let source = Source::new("a.kl1", "main :- klicio:klicio(X), klicio:klicio(X), main.");
    assert!(!compile(&[source], &mut library, Linkage::Program).has_errors());
    assert_eq!(asked, ["klicio"]);
}

#[test]
fn a_program_replaces_a_library_module_and_a_library_adds_to_it() {
    let text = ":- module klicio.\np :- klicio([]).";
    assert!(refusal(text).contains("undefined predicate `klicio:klicio/1`"));
    let compilation = compile(&[Source::new("a.kl1", text)], &mut library, Linkage::Library);
    assert_eq!(callees(&compilation.program), ["klicio:klicio/1"]);
}

#[test]
fn unchecked_calls_may_lead_anywhere() {
    let source = Source::new("a.kl1", ":- module generic.\np :- far:q, print(a), native.");
    let compilation = compile(&[source], &mut library, Linkage::UncheckedLibrary);
    assert_eq!(callees(&compilation.program), ["builtin:print/1", "far:q/0", "generic:native/0"]);
}

#[test]
fn an_own_predicate_wins_over_a_builtin() {
    let program = program("main :- add(1, 2, X), print(X).\nadd(_, _, _).\nprint(_).");
    assert_eq!(callees(&program), ["main:print/1", "main:add/3"]);
}

#[test]
fn a_source_lists_what_it_defines() {
    let listed =
        modules(&Source::new("a.kl1", "main.\n:- module m.\np(_)-S :- q-S.\n:- module e."));
    let module = |name: &str, predicates| Module { name: name.into(), predicates };
    let (main, p) = (vec![("main".into(), 0)], vec![("p".into(), 3)]);
    assert_eq!(listed, [module("main", main), module("m", p), module("e", Vec::new())]);
}

#[test]
fn a_query_has_its_named_variables_as_arguments() {
    let source = Source::new("goal", "Y := X + 1, klicio([X, _Z]).");
    let query = compile_query(&source, "klicio".into(), "query".into(), &mut library);
    assert_eq!(query.compilation.diagnostics, []);
    assert_eq!(query.variables, ["Y".into(), "X".into()]);
    assert_eq!(query.predicate, PredicateName::new("klicio", "query", 2));
    assert_eq!(query.compilation.program.predicates[0].name, query.predicate);
}

#[test]
fn instructions_have_the_line_of_their_goal() {
    let program = program("p([X]) :-\n X > 0 |\n p(X),\n p([]).");
    let predicate = &program.predicates[0];
    let line = |mnemonic| {
        predicate.lines[predicate.code.iter().position(|each| each.mnemonic() == mnemonic).unwrap()]
    };
    assert_eq!(["wait_list", "integer_test", "execute", "create_goal"].map(line), [1, 2, 3, 4]);
}

#[test]
fn any_bytes_can_be_rendered() {
    let text = b"p :- '\xa4\xa2\x1b', '\xe3\x81\x82'(X).\r\nq :- \xe3\x81\x82 .\nr :- (".to_vec();
    let sources = [Source::new("a.kl1", text)];
    let diagnostics = compile_verified(&sources).diagnostics;
    assert!(render(&diagnostics, &sources, true).contains("\x1b["));
    assert!(render(&diagnostics, &[], false).contains("undefined predicate"));
}

#[test]
fn a_predicate_without_its_module_is_looked_for_in_the_library() {
    struct Listed;
    impl kl1_frontend::Library for Listed {
        fn predicates(&mut self, module: &Name) -> Option<Vec<(Name, u32)>> {
            library(module)
        }

        fn modules(&self) -> Vec<Name> {
            vec!["generic".into(), "klicio".into()]
        }
    }
    for (goal, help) in [
        ("join(_, _, _)", "did you mean `generic:join/3`?"),
        ("klicio", "did you mean `klicio:klicio/1`?"),
        ("klico:klicio(_)", "did you mean `klicio`?"),
    ] {
        let source = Source::new("a.kl1", format!("main :- {goal}."));
        let diagnostics = compile(&[source], &mut Listed, Linkage::Program).diagnostics;
        assert!(diagnostics[0].help.as_ref().unwrap().starts_with(help), "{diagnostics:?}");
    }
}

#[test]
fn any_slip_in_any_place_ends_in_an_error() {
    let text = "a :- b(\"x\", 'y'),\n  c.\nb(X, Y) :- X = Y | c. % é\nc.\n";
    for slip in ["\"", "'", "。", "\x1b$B", "(", "/*", "“"] {
        for (place, _) in text.char_indices() {
            // The reader goes back after an error, and must still reach the end.
            let source = format!("{}{slip}{}\n) .", &text[..place], &text[place..]);
            refusal(&source);
        }
    }
}
