% Guarded clauses, which SWI-Prolog lacks.
:- guarded larger/3, settle/1, noisy/1, none/0, nested/1, throws/0.

larger(X, Y, Z) :- X >= Y | Z = X.
larger(X, Y, Z) :- X < Y | Z = Y.

settle(R) :- forever | R = endless.
settle(R) :- member(X, [1, 2, 3]), X > 1 | member(R, [X, after]).
settle(R) :- fail_later | R = failed.

noisy(R) :- write(guard), fail_later | R = first.
noisy(R) :- count(3000) | R = second.

none :- fail_later | true.
none :- member(_, []) | true.

nested(R) :- forever | R = endless.
nested(R) :- settle(S) | R = inner(S).

throws :- forever | true.
throws :- count(5), throw(ball) | true.

forever :- forever.
fail_later :- count(10), fail.
count(0) :- !.
count(N) :- M is N - 1, count(M).

main :- forall(member(R-G, [R-larger(1, 2, R), R-settle(R), R-noisy(R), yes-none, R-nested(R), R-catch(throws, R, true)]),
               (findall(R, G, All), writeln(All))).
