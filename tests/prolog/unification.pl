% Unification and order of every pair of some terms, both small and too large for the quick paths.
main :- pair(A, B), verdicts(A, B, Verdicts), format("~s ", [Verdicts]), fail.
main :- nl, occurs(Goal), ( \+ \+ Goal -> write(yes) ; write(no) ), nl, fail.
main.

pair(A, B) :- sample(A), nl, sample(B).

sample(T) :- member(T, [1, 1.0, 1.5, a, b, "a", f(1), f(1.5), f("a"), f(a, b), g(a), [a], [a, b], f(f(a))]).
sample(f(X)) :- member(X, [a, f(b)]).
sample(T) :- member(End, [1, 2, 2.5]), numlist(1, 300, L), append(L, [End], T).
sample(T) :- member(End, [1, 2]), numlist(1, 300, L), append(L, [End], Arguments), T =.. [w|Arguments].

verdicts(A, B, [U, V, C]) :-
    ( \+ \+ A = B -> U = 0'u ; U = 0'. ),
    ( \+ \+ p(X, X, B) = p(A, Y, Y) -> V = 0'v ; V = 0'. ),
    compare(Order, k(0, A), k(0, B)), atom_codes(Order, [C]).

occurs(unify_with_occurs_check(X, f(X))).
occurs(unify_with_occurs_check(f(X), X)).
occurs(unify_with_occurs_check(X, X)).
occurs(unify_with_occurs_check(_, f(_))).
occurs(unify_with_occurs_check(p(X, Y), p(Y, g(X)))).
occurs(unify_with_occurs_check(p(X, Y), p(Y, g(_, a, [X|_])))).
occurs(unify_with_occurs_check(p(X, _), p(a, g(X)))).
