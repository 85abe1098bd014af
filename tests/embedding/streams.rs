use std::time::Duration;

use kl1::{Config, Error, Limit, Value};

use crate::{engine_with, machines};

const PROGRAM: &str = "
    squares(In, Out, Count) :- square(In, Out, 0, Count)@node(1).
    square([], Out, N, Count) :- Out = [], Count = N.
    square([X|Xs], Out, N, Count) :- Out = [square(X, ~(X * X))|Rest], square(Xs, Rest, ~(N + 1), Count).
    from(N, Out) :- integer(N) | Out = [N|Rest], from(~(N + 1), Rest).";

#[test]
fn each_answer_comes_before_the_next_question() {
    for config in machines() {
        let mut engine = engine_with(config, PROGRAM);
        let squares = engine.predicate("squares(+stream, -stream, -)").unwrap();
        for _ in 0..2 {
            let count = engine.call_with_streams::<u32>(&squares, (), |input, mut output| {
                for number in 0..50 {
                    input.send(number)?;
                    assert_eq!(
                        output.next().unwrap().to_string(),
                        format!("square({number},{})", number * number)
                    );
                }
                Ok(())
            });
            assert_eq!(count.unwrap(), 50);
        }
    }
}

#[test]
fn all_may_be_sent_before_anything_is_read() {
    let mut engine = engine_with(Config::new(), PROGRAM);
    let squares = engine.predicate("squares(+stream, -stream, -)").unwrap();
    let count = engine.call_with_streams::<u32>(&squares, (), |input, output| {
        (0..100_000).try_for_each(|number| input.send(number))?;
        drop(input);
        assert_eq!(output.count(), 100_000);
        Ok(())
    });
    assert_eq!(count.unwrap(), 100_000);
}

#[test]
fn an_endless_producer_waits_for_its_reader_and_ends_with_it() {
    let mut engine = engine_with(Config::new().max_heap(64 << 20), PROGRAM);
    let from = engine.predicate("from(+, -stream)").unwrap();
    let mut last = None;
    let result = engine.call_with_streams::<()>(&from, 5, |_, mut output| {
        std::thread::sleep(Duration::from_millis(100));
        last = output.nth(5_000_000);
        Ok(())
    });
    assert_eq!((result.unwrap(), last), ((), Some(Value::Integer(5_000_005))));
}

#[test]
fn a_fault_on_either_side_ends_both() {
    let mut engine = engine_with(Config::new().timeout(Duration::from_millis(500)), PROGRAM);
    let squares = engine.predicate("squares(+stream, -stream, -)").unwrap();
    let mut send = |message: Value| {
        engine.call_with_streams::<u32>(&squares, (), |input, mut output| {
            input.send(message)?;
            output.next().map(Value::to::<i64>).transpose().map(|_| ())
        })
    };
    assert!(matches!(send(Value::atom("x")), Err(Error::Exception(_))));
    assert!(matches!(send(Value::Integer(1)), Err(Error::Conversion(_))));
    assert!(matches!(send(Value::Variable), Err(Error::Limit(Limit::Time))));
    assert!(matches!(engine.call::<u32>(&squares, ()), Err(Error::Usage(_))));
    assert_eq!(engine.query("X = 1").unwrap().len(), 1);
}

#[test]
fn unread_messages_stay_within_the_limit_of_the_heap() {
    use std::sync::atomic::{AtomicUsize, Ordering::SeqCst};
    static SENT: AtomicUsize = AtomicUsize::new(0);
    // Each message waits for the count, which runs only when the stream has taken the one before.
    let program = "flood(Size, Out) :- new_string(S, Size, 8), send(S, 0, Out).
        send(_, 40, Out) :- Out = [].
        send(S, N, Out) :- N < 40 | Out = [{S, S, S, S}|Rest], count(S, Rest)@lower_priority.
        count(S, Out) :- host:count(N), send(S, N, Out).";
    let mut engine = kl1::Engine::new(Config::new().max_heap(4 << 20)).unwrap();
    engine.register("host:count(-)", |()| Ok(SENT.fetch_add(1, SeqCst) + 1)).unwrap();
    engine.load([kl1::Source::new("test.kl1", program)]).unwrap();
    let flood = engine.predicate("flood(+, -stream)").unwrap();
    let result = engine.call_with_streams::<()>(&flood, 1 << 18, |_, output| {
        std::thread::sleep(Duration::from_millis(200));
        assert!(SENT.load(SeqCst) <= 4);
        assert_eq!(output.count(), 40);
        Ok(())
    });
    result.unwrap();
    let too_large = engine.call_with_streams::<()>(&flood, 1 << 20, |_, output| {
        assert_eq!(output.count(), 0);
        Ok(())
    });
    assert!(too_large.unwrap_err().to_string().contains("larger than the heap's limit"));
}

#[test]
fn an_output_that_is_never_complete_is_a_deadlock_at_the_called_predicate() {
    let mut engine = engine_with(Config::new(), "\nvague(Out) :- Out = [_].");
    let vague = engine.predicate("vague(-stream)").unwrap();
    let result = engine.call_with_streams::<()>(&vague, (), |_, mut output| {
        assert_eq!(output.next(), None);
        Ok(())
    });
    let Err(Error::Deadlock(deadlock)) = result else { panic!("{result:?}") };
    assert_eq!((&*deadlock.goals[0].goal, deadlock.goals[0].line), ("host:output([_1])", 2));
}
