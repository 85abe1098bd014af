% Lists, pairs, ordered sets and association lists.

length(L, N) :- '$fn'(measure(L), [Known|End]), '$maybe_integer'(N), '$length'(End, Known, N, L).
'$length'(_, _, N, _) :- nonvar(N), N < 0, !, domain_error(not_less_than_zero, N).
'$length'(End, Known, N, _) :- End == [], !, N = Known.
'$length'(End, _, _, L) :- nonvar(End), !, type_error(list, L).
'$length'(End, Known, N, _) :- nonvar(N), !, More is N - Known, More >= 0, '$fn'(fresh_list(More), End).
'$length'(End, _, N, _) :- End == N, !, throw(error(resource_error(stack), _)).
'$length'(End, Known, N, _) :- '$longer'(End, Known, N).
'$longer'([], N, N).
'$longer'([_|L], Known, N) :- More is Known + 1, '$longer'(L, More, N).

append([], L, L).
append([X|Xs], Ys, [X|Zs]) :- append(Xs, Ys, Zs).
append([], []).
append([L|Ls], All) :- append(L, Rest, All), append(Ls, Rest).
prefix(Part, Whole) :- append(Part, _, Whole).
member(X, [Y|Ys]) :- '$member'(Ys, Y, X).
'$member'(_, X, X).
'$member'([Y|Ys], _, X) :- '$member'(Ys, Y, X).
memberchk(X, L) :- '$fn'(seek(X, L), Found), ( Found = [_|Rest] -> Rest = [X|_] ; true ).
reverse(L, Reversed) :- '$reverse'(L, [], Reversed).
'$reverse'([], Done, Done).
'$reverse'([X|Xs], Done, Reversed) :- '$reverse'(Xs, [X|Done], Reversed).
last([X|Xs], Last) :- '$last'(Xs, X, Last).
'$last'([], Last, Last).
'$last'([X|Xs], _, Last) :- '$last'(Xs, X, Last).
nth0(I, L, X) :- '$nth'(I, 0, L, X).
nth1(I, L, X) :- '$nth'(I, 1, L, X).
'$nth'(I, First, [Y|Ys], X) :- var(I), !, '$position'(Ys, Y, First, X, I).
'$nth'(I, First, L, X) :- nonvar(I), '$natural'(I), Skipped is I - First, Skipped >= 0, '$after'(Skipped, L, X).
'$position'(_, X, I, X, I).
'$position'([Y|Ys], _, Here, X, I) :- Next is Here + 1, '$position'(Ys, Y, Next, X, I).
'$after'(0, L, X) :- !, L = [X|_].
'$after'(N, [_|L], X) :- M is N - 1, '$after'(M, L, X).
nth0(I, L, X, Rest) :- var(I), !, '$take_any'(L, 0, X, Rest, I).
nth0(I, L, X, Rest) :- '$natural'(I), '$take'(I, L, X, Rest).
nth1(I, L, X, Rest) :- var(I), !, '$take_any'(L, 1, X, Rest, I).
nth1(I, L, X, Rest) :- '$natural'(I), I > 0, J is I - 1, '$take'(J, L, X, Rest).
'$take'(0, L, X, Rest) :- !, L = [X|Rest].
'$take'(I, [Y|L], X, [Y|Rest]) :- J is I - 1, '$take'(J, L, X, Rest).
'$take_any'([X|Rest], I, X, Rest, I).
'$take_any'([Y|L], Here, X, [Y|Rest], I) :- Next is Here + 1, '$take_any'(L, Next, X, Rest, I).
select(X, [X|Xs], Xs).
select(X, [Y|Ys], [Y|Zs]) :- select(X, Ys, Zs).
select(X, [X|Xs], Y, [Y|Xs]).
select(X, [Z|Xs], Y, [Z|Ys]) :- select(X, Xs, Y, Ys).
selectchk(X, L, Rest) :- select(X, L, Rest), !.
nextto(X, Y, [X, Y|_]).
nextto(X, Y, [_|L]) :- nextto(X, Y, L).
same_length([], []).
same_length([_|Xs], [_|Ys]) :- same_length(Xs, Ys).
permutation(Xs, Ys) :- ( ( is_list(Xs) ; is_list(Ys) ) -> once(same_length(Xs, Ys)) ; same_length(Xs, Ys) ), '$permutation'(Xs, Ys).
'$permutation'([], []).
'$permutation'(L, [X|Xs]) :- select(X, L, Rest), '$permutation'(Rest, Xs).
delete([], _, []).
delete([Y|Ys], X, Rest) :- ( Y \= X -> Rest = [Y|More] ; Rest = More ), delete(Ys, X, More).
flatten(L, Flat) :- '$flatten'(L, [], All), Flat = All.
'$flatten'(X, Rest, [X|Rest]) :- var(X), !.
'$flatten'([], Rest, Rest) :- !.
'$flatten'([X|Xs], Rest, Flat) :- !, '$flatten'(Xs, Rest, Later), '$flatten'(X, Later, Flat).
'$flatten'(X, Rest, [X|Rest]).
numlist(Low, High, L) :- '$integer'(Low), '$integer'(High), Low =< High + 1, '$down'(High, Low, [], L).
'$down'(High, Low, Done, L) :- ( High < Low -> L = Done ; Next is High - 1, '$down'(Next, Low, [High|Done], L) ).
sum_list(L, Sum) :- '$sum'(L, 0, Sum).
sumlist(L, Sum) :- sum_list(L, Sum).
'$sum'([], Sum, Sum).
'$sum'([X|Xs], Before, Sum) :- After is Before + X, '$sum'(Xs, After, Sum).
max_list([X|Xs], Max) :- '$max'(Xs, X, Max).
'$max'([], Max, Max).
'$max'([X|Xs], Before, Max) :- After is max(Before, X), '$max'(Xs, After, Max).
min_list([X|Xs], Min) :- '$min'(Xs, X, Min).
'$min'([], Min, Min).
'$min'([X|Xs], Before, Min) :- After is min(Before, X), '$min'(Xs, After, Min).
max_member(Max, L) :- sort(0, @>=, L, [First|_]), Max = First.
min_member(Min, L) :- msort(L, [First|_]), Min = First.
clumped([], []).
clumped([X|Xs], [X-Count|Counts]) :- '$clump'(Xs, X, 1, Count, Rest), clumped(Rest, Counts).
'$clump'([Y|Ys], X, Before, Count, Rest) :- X == Y, !, After is Before + 1, '$clump'(Ys, X, After, Count, Rest).
'$clump'(Rest, _, Count, Count, Rest).

% Sets as lists.
subtract([], _, []).
subtract([X|Xs], Ys, Rest) :- ( memberchk(X, Ys) -> Rest = More ; Rest = [X|More] ), subtract(Xs, Ys, More).
intersection([], _, []).
intersection([X|Xs], Ys, Both) :- ( memberchk(X, Ys) -> Both = [X|More] ; Both = More ), intersection(Xs, Ys, More).
union(Xs, Ys, All) :- subtract(Xs, Ys, Own), append(Own, Ys, All).
subset([], _).
subset([X|Xs], Ys) :- memberchk(X, Ys), subset(Xs, Ys).
is_set(L) :- is_list(L), sort(L, Sorted), same_length(L, Sorted).
list_to_set(L, Set) :- must_be(list, L), '$indexed'(L, 1, Pairs), sort(1, @<, Pairs, Firsts), sort(2, @<, Firsts, Kept), pairs_keys(Kept, Set).
'$indexed'([], _, []).
'$indexed'([X|Xs], I, [X-I|Pairs]) :- J is I + 1, '$indexed'(Xs, J, Pairs).

% Sorting.
sort(L, Sorted) :- '$fn'(sort(0, @<, L), Sorted).
msort(L, Sorted) :- '$fn'(sort(0, @=<, L), Sorted).
keysort(L, Sorted) :- '$fn'(sort(pair, @=<, L), Sorted).
sort(Key, Order, L, Sorted) :- '$integer'(Key), '$fn'(sort(Key, Order, L), Sorted).
predsort(P, L, Sorted) :- length(L, N), '$predsort'(N, P, L, _, All), !, Sorted = All.
'$predsort'(0, _, L, L, []) :- !.
'$predsort'(1, _, [X|L], L, [X]) :- !.
'$predsort'(N, P, L, Rest, Sorted) :- Half is N >> 1, Other is N - Half,
    '$predsort'(Half, P, L, Middle, Xs), '$predsort'(Other, P, Middle, Rest, Ys), '$merge'(Xs, Ys, P, Sorted).
'$merge'([], Ys, _, Ys) :- !.
'$merge'(Xs, [], _, Xs) :- !.
'$merge'([X|Xs], [Y|Ys], P, Merged) :- call(P, Order, X, Y), !,
    (   Order == (<) -> Merged = [X|More], '$merge'(Xs, [Y|Ys], P, More)
    ;   Order == (>) -> Merged = [Y|More], '$merge'([X|Xs], Ys, P, More)
    ;   Order == (=), '$merge'([X|Xs], Ys, P, Merged)
    ).

% Goals on each element.
maplist(G, As) :- '$map'(As, G).
maplist(G, As, Bs) :- '$map'(As, Bs, G).
maplist(G, As, Bs, Cs) :- '$map'(As, Bs, Cs, G).
maplist(G, As, Bs, Cs, Ds) :- '$map'(As, Bs, Cs, Ds, G).
'$map'([], _).
'$map'([A|As], G) :- call(G, A), '$map'(As, G).
'$map'([], [], _).
'$map'([A|As], [B|Bs], G) :- call(G, A, B), '$map'(As, Bs, G).
'$map'([], [], [], _).
'$map'([A|As], [B|Bs], [C|Cs], G) :- call(G, A, B, C), '$map'(As, Bs, Cs, G).
'$map'([], [], [], [], _).
'$map'([A|As], [B|Bs], [C|Cs], [D|Ds], G) :- call(G, A, B, C, D), '$map'(As, Bs, Cs, Ds, G).
foldl(G, As, First, Last) :- '$fold'(As, G, First, Last).
foldl(G, As, Bs, First, Last) :- '$fold'(As, Bs, G, First, Last).
'$fold'([], _, Last, Last).
'$fold'([A|As], G, Before, Last) :- call(G, A, Before, After), '$fold'(As, G, After, Last).
'$fold'([], [], _, Last, Last).
'$fold'([A|As], [B|Bs], G, Before, Last) :- call(G, A, B, Before, After), '$fold'(As, Bs, G, After, Last).
include(G, L, In) :- '$partition'(L, G, In, _).
exclude(G, L, Out) :- '$partition'(L, G, _, Out).
partition(G, L, In, Out) :- '$partition'(L, G, In, Out).
'$partition'([], _, [], []).
'$partition'([X|Xs], G, In, Out) :- ( call(G, X) -> In = [X|More], '$partition'(Xs, G, More, Out) ; Out = [X|More], '$partition'(Xs, G, In, More) ).
partition(G, L, Less, Equal, Greater) :- '$partition'(L, G, Less, Equal, Greater).
'$partition'([], _, [], [], []).
'$partition'([X|Xs], G, L, E, M) :- call(G, X, Order),
    (   Order == (<) -> L = [X|More], '$partition'(Xs, G, More, E, M)
    ;   Order == (=) -> E = [X|More], '$partition'(Xs, G, L, More, M)
    ;   M = [X|More], '$partition'(Xs, G, L, E, More)
    ).
convlist(G, As, Bs) :- '$convert_all'(As, G, Bs).
'$convert_all'([], _, []).
'$convert_all'([A|As], G, Bs) :- ( call(G, A, B) -> Bs = [B|More] ; Bs = More ), '$convert_all'(As, G, More).

% Pairs.
pairs_keys_values([], [], []).
pairs_keys_values([K-V|Pairs], [K|Ks], [V|Vs]) :- pairs_keys_values(Pairs, Ks, Vs).
pairs_keys([], []).
pairs_keys([K-_|Pairs], [K|Ks]) :- pairs_keys(Pairs, Ks).
pairs_values([], []).
pairs_values([_-V|Pairs], [V|Vs]) :- pairs_values(Pairs, Vs).
transpose_pairs(Pairs, Sorted) :- pairs_keys_values(Pairs, Ks, Vs), pairs_keys_values(Flipped, Vs, Ks), keysort(Flipped, Sorted).
map_list_to_pairs(G, Vs, Pairs) :- maplist(G, Vs, Ks), pairs_keys_values(Pairs, Ks, Vs).
group_pairs_by_key([], []).
group_pairs_by_key([K-V|Pairs], [K-[V|Vs]|Groups]) :- '$group'(Pairs, K, Vs, Rest), group_pairs_by_key(Rest, Groups).
'$group'([L-V|Pairs], K, Vs, Rest) :- K == L, !, Vs = [V|More], '$group'(Pairs, K, More, Rest).
'$group'(Rest, _, [], Rest).

% Ordered sets. '$combine'/6 keeps the elements of only the first, of both, and of only the second, as it is told.
list_to_ord_set(L, Set) :- sort(L, Set).
ord_empty([]).
ord_memberchk(X, [Y|Ys]) :- compare(Order, X, Y), ( Order == (=) -> true ; Order == (>), ord_memberchk(X, Ys) ).
ord_union(Xs, Ys, Zs) :- '$combine'(Xs, Ys, yes, yes, yes, Zs).
ord_union(Sets, Set) :- append(Sets, All), sort(All, Set).
ord_intersection(Xs, Ys, Zs) :- '$combine'(Xs, Ys, no, yes, no, Zs).
ord_subtract(Xs, Ys, Zs) :- '$combine'(Xs, Ys, yes, no, no, Zs).
ord_symdiff(Xs, Ys, Zs) :- '$combine'(Xs, Ys, yes, no, yes, Zs).
ord_disjoint(Xs, Ys) :- ord_intersection(Xs, Ys, []).
ord_intersect(Xs, Ys) :- \+ ord_disjoint(Xs, Ys).
ord_union(Xs, Ys, Zs, New) :- ord_union(Xs, Ys, Zs), ord_subtract(Ys, Xs, New).
ord_subset(Xs, Ys) :- ord_subtract(Xs, Ys, []).
ord_add_element(Set, X, Larger) :- ord_union(Set, [X], Larger).
ord_insert(Set, X, Larger) :- ord_union(Set, [X], Larger).
ord_del_element(Set, X, Smaller) :- ord_subtract(Set, [X], Smaller).
'$combine'([], Ys, _, _, Second, Zs) :- !, ( Second == yes -> Zs = Ys ; Zs = [] ).
'$combine'(Xs, [], First, _, _, Zs) :- !, ( First == yes -> Zs = Xs ; Zs = [] ).
'$combine'([X|Xs], [Y|Ys], First, Both, Second, Zs) :- compare(Order, X, Y),
    (   Order == (<) -> '$combine'(Xs, [Y|Ys], First, Both, Second, More), '$keep'(First, X, More, Zs)
    ;   Order == (=) -> '$combine'(Xs, Ys, First, Both, Second, More), '$keep'(Both, X, More, Zs)
    ;   '$combine'([X|Xs], Ys, First, Both, Second, More), '$keep'(Second, Y, More, Zs)
    ).
'$keep'(yes, X, More, [X|More]).
'$keep'(no, _, More, More).

% Association lists, as AA trees: t, or t(Key, Value, Level, Left, Right).
empty_assoc(t).
get_assoc(_, Assoc, _) :- var(Assoc), !, instantiation_error(Assoc).
get_assoc(Key, t(K, V, _, Left, Right), Value) :- compare(Order, Key, K),
    ( Order == (=) -> Value = V ; Order == (<) -> get_assoc(Key, Left, Value) ; get_assoc(Key, Right, Value) ).
put_assoc(_, Assoc, _, _) :- var(Assoc), !, instantiation_error(Assoc).
put_assoc(Key, Assoc, Value, Larger) :- '$insert'(Assoc, Key, Value, Tree), Larger = Tree.
'$insert'(t, Key, Value, t(Key, Value, 1, t, t)).
'$insert'(t(K, V, Level, Left, Right), Key, Value, Tree) :- compare(Order, Key, K),
    (   Order == (=) -> Tree = t(K, Value, Level, Left, Right)
    ;   Order == (<) -> '$insert'(Left, Key, Value, New), '$skew'(New, K, V, Level, Right, Tree)
    ;   '$insert'(Right, Key, Value, New), '$lift'(New, K, V, Level, Left, Tree)
    ).
'$skew'(t(LK, LV, Level, A, B), K, V, Level, Right, Tree) :- !, '$lift'(t(K, V, Level, B, Right), LK, LV, Level, A, Tree).
'$skew'(Left, K, V, Level, Right, t(K, V, Level, Left, Right)).
'$lift'(t(RK, RV, _, B, C), K, V, Level, A, Tree) :- C = t(_, _, Level, _, _), !, Up is Level + 1, Tree = t(RK, RV, Up, t(K, V, Level, A, B), C).
'$lift'(Right, K, V, Level, Left, t(K, V, Level, Left, Right)).
% A deletion does not balance the tree, which never grows deeper by it.
del_assoc(Key, t(K, V, Level, Left, Right), Value, Tree) :- compare(Order, Key, K),
    (   Order == (<) -> del_assoc(Key, Left, Value, New), Tree = t(K, V, Level, New, Right)
    ;   Order == (>) -> del_assoc(Key, Right, Value, New), Tree = t(K, V, Level, Left, New)
    ;   Value = V, ( del_min_assoc(Right, L, W, New) -> Tree = t(L, W, Level, Left, New) ; Tree = Left )
    ).
del_min_assoc(t(K, V, Level, Left, Right), Key, Value, Tree) :-
    ( Left == t -> Key = K, Value = V, Tree = Right ; del_min_assoc(Left, Key, Value, New), Tree = t(K, V, Level, New, Right) ).
del_max_assoc(Assoc, Key, Value, Smaller) :- max_assoc(Assoc, Key, Value), del_assoc(Key, Assoc, _, Smaller).
map_assoc(G, Assoc) :- assoc_to_values(Assoc, Values), maplist(G, Values).
map_assoc(G, Assoc, Mapped) :- assoc_to_list(Assoc, Pairs), pairs_keys_values(Pairs, Ks, Vs), maplist(G, Vs, Ws),
    pairs_keys_values(New, Ks, Ws), '$insert_all'(New, t, Mapped).
ord_list_to_assoc(Pairs, Assoc) :- list_to_assoc(Pairs, Assoc).
list_to_assoc(Pairs, Assoc) :- sort(1, @<, Pairs, Sorted),
    ( same_length(Pairs, Sorted) -> '$insert_all'(Sorted, t, Assoc) ; domain_error(unique_key_pairs, Pairs) ).
'$insert_all'([], Assoc, Assoc).
'$insert_all'([K-V|Pairs], Before, Assoc) :- '$insert'(Before, K, V, After), '$insert_all'(Pairs, After, Assoc).
assoc_to_list(Assoc, Pairs) :- '$pairs'(Assoc, [], Pairs).
'$pairs'(t, Pairs, Pairs).
'$pairs'(t(K, V, _, Left, Right), Later, Pairs) :- '$pairs'(Right, Later, Upper), '$pairs'(Left, [K-V|Upper], Pairs).
assoc_to_keys(Assoc, Keys) :- assoc_to_list(Assoc, Pairs), pairs_keys(Pairs, Keys).
assoc_to_values(Assoc, Values) :- assoc_to_list(Assoc, Pairs), pairs_values(Pairs, Values).
gen_assoc(Key, Assoc, Value) :- assoc_to_list(Assoc, Pairs), member(Key-Value, Pairs).
min_assoc(t(K, V, _, Left, _), Key, Value) :- ( Left == t -> Key-Value = K-V ; min_assoc(Left, Key, Value) ).
max_assoc(t(K, V, _, _, Right), Key, Value) :- ( Right == t -> Key-Value = K-V ; max_assoc(Right, Key, Value) ).
