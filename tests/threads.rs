//! An engine's threads live only during a call. This has a process of its own, so that it can count them.

use std::time::{Duration, Instant};

use kl1::{Background, Config, Engine, Source};

fn compiler_threads() -> usize {
    let tasks = std::fs::read_dir("/proc/self/task").unwrap();
    let name = |task: std::fs::DirEntry| std::fs::read_to_string(task.path().join("comm"));
    tasks.flatten().flat_map(name).filter(|name| name.starts_with("kl1")).count()
}

/// An engine that has just made many predicates hot, which take far longer to compile than to run.
fn after_a_call(background: Background) -> Engine {
    let mut program = String::new();
    for index in 0..30 {
        program += &format!(
            "p{index}(0, R) :- R = done. p{index}(N, R) :- N > 0 | p{index}(~(N - 1), R).\n"
        );
    }
    let goals: Vec<_> = (0..30).map(|index| format!("p{index}(4000, done)")).collect();
    let mut engine = Engine::new(Config::new().compile_in_background(background)).unwrap();
    engine.load([Source::new("test.kl1", program)]).unwrap();
    engine.query(&goals.join(", ")).unwrap();
    engine
}

/// The system lists a thread for a moment after it has been joined.
fn threads_end_within(time: Duration) -> bool {
    let deadline = Instant::now() + time;
    while compiler_threads() > 0 && Instant::now() < deadline {
        std::thread::yield_now();
    }
    compiler_threads() == 0
}

#[test]
fn the_thread_that_compiles_ends_with_the_call_or_else_with_the_engine() {
    let mut engine = after_a_call(Background::DuringCalls);
    let compiled = engine.statistics().jit_time;
    assert!(threads_end_within(Duration::from_secs(60)));
    assert!(!compiled.is_zero());
    assert_eq!(engine.statistics().jit_time, compiled, "it has compiled after the call");

    drop(after_a_call(Background::Always));
    assert!(threads_end_within(Duration::from_secs(60)));
}
