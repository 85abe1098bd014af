//! The stopwatch of the library, whose figures differ from run to run.

use crate::harness::{run_source, text};

#[test]
fn a_measure_is_printed_and_given() {
    let source = "main :- builtin:start_measure, builtin:report_measure(Total),
        io:outstream([print(Total), nl]).";
    for options in ["run", "run --eager", "run --engine interp --pes 4"] {
        let output = run_source(options, source);
        assert!(output.status.success(), "{}", text(&output.stderr));
        let stdout = text(&output.stdout);
        let figures: Vec<u64> =
            stdout.split_whitespace().filter_map(|word| word.parse().ok()).collect();
        let [words, _, user, system, _] = figures[..] else { panic!("{stdout}") };
        let total = user + system;
        assert_eq!(
            stdout,
            format!(
                "heap size = {words} words\n{total} ms total; {user} user; {system} system\n{total}\n"
            )
        );
    }
}
