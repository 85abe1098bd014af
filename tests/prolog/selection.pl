% Clauses that look as if they excluded one another, goals that are solved once, tables of facts and closures.
main :- case(T, G), catch(findall(T, G, All), error(Formal, _), All = Formal), writeq(All), nl, fail.
main.

case(R, bound_later(V, V, R)).
case(x, raises(0, foo)).
case(X-Y, (pairs(X, Y), X > 1)).
case(X, cyclic(X)).
case(N, square(N, 49)).
case(N-S, (square(N, S), N > 14)).
case(L, scaled(3, L)).
case(L, (Cut = !, bagof(X, (member(X, [1, 2]), Cut), L))).
case(M, aggregate_all(max(X), member(X, [1, 3, 2]), M)).
case(M, aggregate_all(max(X, W), member(X-W, [1-a, 3-b]), M)).
case(S, aggregate_all(sum(X), member(X, [1.0e16, 1, 1, 1]), S)).
case(x, (X is nan, X < 1)).
case(W, (member(W, [walks, runs]), atom_concat(run, s, W))).
case(X, (member(X, [1, 2, 3]), ( X =:= 1 -> busy, op(700, xfx, foo) ; true ), current_op(_, _, foo))).

bound_later(X, _, one) :- X \== a.
bound_later(X, a, two) :- X == a.
raises(0, _).
raises(N, Y) :- Y > 0, N > 0.
pairs(X, Y) :- between(1, 4, X), even(Y).
even(Y) :- between(1, 4, Y), Y mod 2 =:= 0.
cyclic(X) :- between(1, 3, X), knot(_).
knot(Y) :- Y = f(Y).
scaled(K, L) :- maplist([X, Y]>>(Y is K * X), [1, 2], M), foldl([Z, A, B]>>(B is A + Z), M, 0, S), include(<(3), [S|M], L).
busy :- between(1, 30, _), fail.
busy.
square(0, 0). square(1, 1). square(2, 4). square(3, 9). square(4, 16). square(5, 25).
square(6, 36). square(7, 49). square(8, 64). square(9, 81). square(10, 100). square(11, 121).
square(12, 144). square(13, 169). square(14, 196). square(15, 225). square(16, 256). square(17, 289).
