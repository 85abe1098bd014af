% Loops that make variables, choices and catches leave nothing behind.
main :- steps(1000000, [_], Last), writeln(Last), ( between(1, 3000000, X), f(X, Y) = f(_, g(_)), Y == X ; writeln(done) ).
steps(0, _, last) :- !.
steps(N, [Open], Last) :- Open = N, fill(Pair), Pair = p(A, A), catch(A = [_], _, true), M is N - 1, steps(M, A, Last).
fill(p(_, _)).
