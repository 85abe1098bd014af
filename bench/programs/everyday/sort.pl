% As sort.kl1.
main :- numbers(1000000, 1, List), msort(List, Sorted), check(Sorted, 0, Sum), write(Sum), nl.

numbers(0, _, []) :- !.
numbers(N, Seed, [Next|Rest]) :- Next is (Seed * 48271) mod 2147483647, M is N - 1, numbers(M, Next, Rest).

check([], Sum, Sum).
check([X|Xs], Sum0, Sum) :- Sum1 is (Sum0 * 31 + X) mod 1000003, check(Xs, Sum1, Sum).
