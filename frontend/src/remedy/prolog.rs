//! Remedies for the habits of Prolog. They are given only for a goal that nothing defines.

use kl1b::Name;

pub const TEST_IN_BODY: &str = "a guard comes before `|` or `->`: write `Head :- Test | Body.`, \
    with `true` for an empty body, or `( Test -> Body ; otherwise ; true -> Body )`";

const NO_CUT: &str = "KL1 has no cut: a clause commits at its `|`, as in `Head :- Test | Body.`";
const NO_NEGATION: &str = "KL1 has no negation: write the opposite test, or put the test in the \
    guard of one clause and `otherwise.` before the next";
const NO_UNBOUND_TEST: &str =
    "no goal can test that a variable is unbound; the guard `wait(X)` waits until it is bound";

/// The remedy for a goal of a body.
pub fn body(name: &Name, arity: u32) -> Option<&'static str> {
    Some(match (name.as_bytes(), arity) {
        (b"is", 2) => "write `X := Expression` for integers, or `X $:= Expression` for floats",
        (b"==", 2) => "test equality with `=` in a guard, as in `Head :- X = Y | Body.`",
        (b"\\==", 2) => {
            "test in a guard: `X =\\= Y` for integers, `X \\= Y` for atoms, or \
             `compare(X, Y, R), R =\\= 0` for any terms"
        }
        (b"<=" | b"$<=", 2) => "to compare, write `=<` in a guard, as in `Head :- X =< Y | Body.`",
        (b"=>", 2) => "to compare, write `>=` in a guard, as in `Head :- X >= Y | Body.`",
        (b"!", 0) => NO_CUT,
        (b"\\+" | b"not", 1) => NO_NEGATION,
        (b"|", 2) => "a clause has one `|`; within a body, write `( Test -> Body ; Test -> Body )`",
        (b":-", 1 | 2) => "a clause or a directive cannot be a goal",
        (b"otherwise" | b"alternatively", 0) => {
            "write it on its own between two clauses, with a full stop before and after it"
        }
        (b"write" | b"writeq" | b"write_canonical" | b"display" | b"write_term", 1 | 2) => {
            "output is a stream of messages: write `io:outstream([putt(Term), nl])`, with \
             `fwrite(String)` for text"
        }
        (b"writeln" | b"println" | b"puts", 1) => {
            "write `io:format(\"~w~n\", [Term])`; lines that must keep their order go in one \
             stream, as in `io:outstream([putt(A), nl, putt(B), nl])`"
        }
        (b"nl", 0 | 1) => "`nl` is a message to a stream: write `io:outstream([putt(Term), nl])`",
        (b"put_char" | b"put" | b"tab", 1) => {
            "output is a stream of messages: write `io:outstream([putc(Byte)])`"
        }
        (b"format" | b"printf", 1..=3) => {
            "write `io:format(Format, Arguments)`, or send `format(Format, Arguments)` in the \
             stream of `io:outstream` to keep it in order with other output"
        }
        (b"read" | b"read_term", 1..=3) => {
            "input is a stream of messages: write `io:instream([gett(Term)])`"
        }
        (b"get_char" | b"get_code" | b"get_byte" | b"get0", 1 | 2) => {
            "input is a stream of messages: write `io:instream([getc(Byte)])`"
        }
        (b"read_line_to_string" | b"read_line_to_codes" | b"read_line", 1 | 2) => {
            "write `io:instream([getline(Line)])`, or `io:lines(Lines)` for all of them"
        }
        (b"open", 3 | 4) => "write `io:instream(Path, Messages)` or `io:outstream(Path, Messages)`",
        (b"halt", 0 | 1) => {
            "a run ends when no goal is left; `unix:exit(Status)` ends it at once, without \
             waiting for the other goals"
        }
        (b"assert" | b"asserta" | b"assertz" | b"retract" | b"retractall", 1)
        | (b"nb_setval" | b"nb_getval" | b"b_setval" | b"b_getval", 2) => {
            "KL1 has no database: keep state in the arguments of a process, or in a pool such as \
             `keyed_set:create(Messages)`"
        }
        (b"findall" | b"bagof" | b"setof" | b"aggregate_all", 3) | (b"forall", 2) => {
            "nothing backtracks, so a goal has one solution: build the list by recursion, or with \
             the module `lists`"
        }
        (b"between" | b"numlist", 3) => "`lists:range` gives the numbers as a list",
        (b"maplist", 2..) => "write `lists:map`, with a predicate such as `predicate#(main:p/2)`",
        (b"include" | b"exclude", 3) => "write `lists:filter`",
        (b"foldl", 4) => "write `lists:fold`",
        (b"msort", 2) | (b"predsort", 3) => "write `lists:sort`",
        (b"nth0" | b"nth1", 3) => "write `lists:nth`",
        (b"sum_list" | b"sumlist", 2) => "write `lists:sum`",
        (b"memberchk", 2) => "write `lists:member`, which gives its answer in an argument",
        (
            b"atom_length"
            | b"atom_concat"
            | b"atom_number"
            | b"number_codes"
            | b"string_concat"
            | b"string_length"
            | b"split_string"
            | b"sub_atom"
            | b"atomic_list_concat",
            _,
        ) => "text is kept in strings, and the module `strings` works on those",
        (b"repeat", 0) => "nothing backtracks: write a loop as a recursion",
        (b"fail" | b"false", 0) => {
            "nothing backtracks, and a failure is an error: give a result such as `yes` or `no` \
             in an argument"
        }
        (b"once" | b"ignore", 1) => "nothing backtracks: call the goal itself",
        (b"call", 1..) => {
            "write `generic:call(Predicate, Arguments...)`, where `Predicate` is like \
             `predicate#(main:p/2)`"
        }
        (b"catch", 3) | (b"throw", 1) => {
            "`shoen:raise` raises an exception, and `shoen:execute` reports those of a goal"
        }
        (b"var" | b"nonvar" | b"ground", 1) => NO_UNBOUND_TEST,
        (b"=..", 2) => {
            "take a term apart with `functor/3` and `arg/3`, and build one with \
             `functor_table:(Term =.. List)`"
        }
        (b"atom_string" | b"atom_codes" | b"atom_chars" | b"name", 2) => {
            "write `atom_table:get_atom_string(Atom, String)` or `atom_table:make_atom(String, Atom)`"
        }
        _ => return None,
    })
}

/// The remedy for a goal of a guard.
pub fn guard(name: &Name, arity: u32) -> Option<&'static str> {
    Some(match (name.as_bytes(), arity) {
        (b"is", 2) => return body(name, arity),
        (b"==", 2) => "write `=`, which only tests in a guard, or `=:=` for integer expressions",
        (b"\\==" | b"dif" | b"/=", 2) => {
            "write `X =\\= Y` for integers, `X \\= Y` for atoms, or `compare(X, Y, R), R =\\= 0` \
             for any terms"
        }
        (b"<=", 2) => "write `=<`",
        (b"$<=", 2) => "write `$=<`",
        (b"=>", 2) => "write `>=`",
        (b"!", 0) => NO_CUT,
        (b"\\+" | b"not", 1) => NO_NEGATION,
        (b"otherwise", 0) => "write `otherwise.` on its own between two clauses",
        (b"var" | b"nonvar" | b"ground", 1) => NO_UNBOUND_TEST,
        (b"number", 1) => "write `( integer(X) ; float(X) )`",
        (b"is_list", 1) => "write `( X = [] ; list(X) )`",
        (b"compound", 1) => "write `functor(X, _, Arity), Arity > 0`",
        (b"fail" | b"false", 0) => "leave out a clause that is never to be chosen",
        _ => return None,
    })
}

/// The remedy for an unknown directive.
pub fn directive(name: &[u8]) -> Option<&'static str> {
    Some(match name {
        b"initialization" | b"main" => {
            "a run begins with `main:main`, or with the goal of `--goal`"
        }
        b"module" => "write `:- module Name.`; every predicate is public",
        b"use_module" | b"ensure_loaded" | b"consult" | b"include" => {
            "give every file on the command line, and call `Module:Goal`; the library is always there"
        }
        b"dynamic" => "KL1 has no database: keep state in the arguments of a process",
        b"op" => "a source file has only the standard operators",
        _ => return None,
    })
}
