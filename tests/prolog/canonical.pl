% Canonical text names the variables, and leaves '$VAR' as it is.
main :- sample(T), write_canonical(T), nl, write_canonical(user_output, T), format("~n~k~n", [T]), fail.
main.

sample(f('$VAR'(1), X, _, X, Z, Z, [a, 'B'|_], "s", 1 + 2)).
sample(g('$VAR'('Name'), '$VAR'('_'), _)).
sample(_).
sample(h(Shared, Shared)) :- Shared = k(_).
sample(L - L) :- length(L, 28).
