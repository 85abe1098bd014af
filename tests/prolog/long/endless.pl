% Branches to the right of a cut that loop, or fill the heap.
main :- forall(member(Goal, [spin, grow([]), gather, huge]), (first(Goal), writeln(Goal))).
first(_) :- ( true ; true ), between(1, 3000000, X), X =:= 3000000, !.
first(Goal) :- call(Goal).
spin :- spin.
grow(L) :- grow([L|L]), L = [].
gather :- findall(X, between(1, inf, X), _).
huge :- length(_, 1000000000).
