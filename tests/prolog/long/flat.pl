% Loops that make variables, choices and catches leave nothing behind.
main :- steps(1000000, [_], Last), writeln(Last), Cycle = f(Cycle), peaks(500000, Cycle),
    aggregate_all(max(N), between(1, 2000000, N), Max), writeln(Max), ( member(_, [a, b, c]), long(_), fail ; true ),
    ( between(1, 3000000, X), f(X, Y) = f(_, g(_)), Y == X ; writeln(done) ).
steps(0, _, last) :- !.
steps(N, [Open], Last) :- Open = N, fill(Pair), Pair = p(A, A), catch(A = [_], _, true), M is N - 1, steps(M, A, Last).
fill(p(_, _)).
% The store is fullest while a choice lives for a moment.
peaks(0, _) :- !.
peaks(N, Cycle) :- length(L, 1), fill(_), \+ \+ (length(K, 3), K \== L), M is N - 1, peaks(M, Cycle).
long(L) :- between(1, 100, _), numlist(1, 20000, L).
