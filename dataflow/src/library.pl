% The built-in predicates of the dataflow machine, as Horn clauses. '$range'/3 is a graph of its own.

between(Low, High, X) :- High \== inf, '$integer'(Low), '$integer'(High), var(X), '$range'(Low, High, Y), X = Y.
between(Low, High, X) :- High \== inf, nonvar(X), '$integer'(X), Low =< X, X =< High.
between(Low, High, X) :- High == inf, Most is max_integer, between(Low, Most, X).
succ(X, Y) :- nonvar(X), '$integer'(X), X >= 0, Y is X + 1.
succ(X, Y) :- var(X), '$integer'(Y), Y > 0, X is Y - 1.

append([], L, L).
append([X|Xs], Ys, [X|Zs]) :- append(Xs, Ys, Zs).
append([], []).
append([L|Ls], All) :- append(L, Rest, All), append(Ls, Rest).
prefix(Part, Whole) :- append(Part, _, Whole).
member(X, [X|_]).
member(X, [_|Xs]) :- member(X, Xs).
'$member'(X, L) :- member(X, L).
select(X, [X|Xs], Xs).
select(X, [Y|Ys], [Y|Zs]) :- select(X, Ys, Zs).
select(X, [X|Xs], Y, [Y|Xs]).
select(X, [Z|Xs], Y, [Z|Ys]) :- select(X, Xs, Y, Ys).
nextto(X, Y, [X, Y|_]).
nextto(X, Y, [_|L]) :- nextto(X, Y, L).
last([X], X).
last([_, X|Xs], Last) :- last([X|Xs], Last).
reverse(L, Reversed) :- '$reverse'(L, [], Reversed).
'$reverse'([], Done, Done).
'$reverse'([X|Xs], Done, Reversed) :- '$reverse'(Xs, [X|Done], Reversed).
same_length([], []).
same_length([_|Xs], [_|Ys]) :- same_length(Xs, Ys).
permutation(Xs, Ys) :- same_length(Xs, Ys), '$permutation'(Xs, Ys).
'$permutation'([], []).
'$permutation'(L, [X|Xs]) :- select(X, L, Rest), '$permutation'(Rest, Xs).
is_list(L) :- L == [].
is_list(L) :- nonvar(L), L = [_|Rest], is_list(Rest).

length(L, N) :- var(N), '$count'(L, 0, N).
length(L, N) :- nonvar(N), '$integer'(N), '$of_length'(N, L).
'$count'([], N, N).
'$count'([_|L], Before, N) :- After is Before + 1, '$count'(L, After, N).
'$of_length'(0, []).
'$of_length'(N, [_|L]) :- N > 0, M is N - 1, '$of_length'(M, L).
nth0(I, L, X) :- '$nth'(L, 0, I, X).
nth1(I, L, X) :- '$nth'(L, 1, I, X).
'$nth'([X|_], I, I, X).
'$nth'([_|L], Here, I, X) :- var(I), Next is Here + 1, '$nth'(L, Next, I, X).
'$nth'([_|L], Here, I, X) :- nonvar(I), '$integer'(I), Here < I, Next is Here + 1, '$nth'(L, Next, I, X).
numlist(Low, High, []) :- '$integer'(Low), '$integer'(High), Low =:= High + 1.
numlist(Low, High, [Low|L]) :- Low =< High, Next is Low + 1, numlist(Next, High, L).

sum_list([], 0).
sum_list([X|Xs], Sum) :- sum_list(Xs, Rest), Sum is X + Rest.
sumlist(L, Sum) :- sum_list(L, Sum).
max_list([X], X).
max_list([X, Y|Ys], Max) :- Z is max(X, Y), max_list([Z|Ys], Max).
min_list([X], X).
min_list([X, Y|Ys], Min) :- Z is min(X, Y), min_list([Z|Ys], Min).
delete([], _, []).
delete([Y|Ys], X, [Y|Rest]) :- Y \= X, delete(Ys, X, Rest).
delete([Y|Ys], X, Rest) :- \+ Y \= X, delete(Ys, X, Rest).
pairs_keys_values([], [], []).
pairs_keys_values([K-V|Pairs], [K|Ks], [V|Vs]) :- pairs_keys_values(Pairs, Ks, Vs).
