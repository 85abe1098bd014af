% The built-in predicates. '$fn'(Request, Result) asks a native, and '$machine'/2 runs a goal of machine.kl1.

% Control. A goal that is written in a clause is compiled in line, and these clauses serve those that are made at run time.
true.
otherwise.
! .
fail :- fail.
false :- fail.
(A, B) :- '$body'((A, B), G), '$level'(L), '$control'(G, L).
(A ; B) :- '$body'((A ; B), G), '$level'(L), '$control'(G, L).
'|'(A, B) :- '$body'((A ; B), G), '$level'(L), '$control'(G, L).
(A -> B) :- '$body'((A -> B), _), call(A), !, call(B).
\+ G :- \+ G.
not(G) :- \+ G.
once(G) :- call(G), !.
ignore(G) :- ignore(G).
forall(C, G) :- forall(C, G).
catch(G, E, R) :- catch(G, E, R).
throw(E) :- throw(E).
_ ^ G :- call(G).
_ : G :- call(G).
repeat.
repeat :- repeat.
halt :- halt(0).
halt(Status) :- '$fn'(halt(Status), _).
setup_call_cleanup(Setup, G, Cleanup) :- once(Setup), call_cleanup(G, Cleanup).
call_cleanup(G, Cleanup) :- ( catch(G, E, (catch(ignore(Cleanup), _, true), throw(E))) -> ignore(Cleanup) ; ignore(Cleanup), fail ).
time(G) :- call(G).

% A variable that is unbound when a goal is called stands for call/1 of it.
'$body'(G, Body) :- ( '$parts'(G, Checked) -> Body = Checked ; type_error(callable, G) ).
'$parts'(G, call(G)) :- var(G), !.
'$parts'((A, B), (C, D)) :- !, '$parts'(A, C), '$parts'(B, D).
'$parts'((A ; B), (C ; D)) :- !, '$parts'(A, C), '$parts'(B, D).
'$parts'((A -> B), (C -> D)) :- !, '$parts'(A, C), '$parts'(B, D).
'$parts'(G, G) :- callable(G).
'$control'((A, B), L) :- !, '$control'(A, L), '$control'(B, L).
'$control'((C -> T ; B), L) :- !, ( call(C) -> '$control'(T, L) ; '$control'(B, L) ).
'$control'((A ; B), L) :- !, ( '$control'(A, L) ; '$control'(B, L) ).
'$control'((C -> T), L) :- !, ( call(C) -> '$control'(T, L) ).
'$control'(!, L) :- !, '$cut'(L).
'$control'(G, _) :- '$dispatch'(G).

call(G) :- '$dispatch'(G).
call(G, A) :- '$fn'(extend(G, A), Goal), '$dispatch'(Goal).
call(G, A, B) :- '$fn'(extend(G, A, B), Goal), '$dispatch'(Goal).
call(G, A, B, C) :- '$fn'(extend(G, A, B, C), Goal), '$dispatch'(Goal).
call(G, A, B, C, D) :- '$fn'(extend(G, A, B, C, D), Goal), '$dispatch'(Goal).
call(G, A, B, C, D, E) :- '$fn'(extend(G, A, B, C, D, E), Goal), '$dispatch'(Goal).
call(G, A, B, C, D, E, F) :- '$fn'(extend(G, A, B, C, D, E, F), Goal), '$dispatch'(Goal).
call(G, A, B, C, D, E, F, H) :- '$fn'(extend(G, A, B, C, D, E, F, H), Goal), '$dispatch'(Goal).
apply(G, More) :- Goal =.. [call, G|More], call(Goal).

'>>'(Ps, G) :- '$lambda'(Ps, G, []).
'>>'(Ps, G, A) :- '$lambda'(Ps, G, [A]).
'>>'(Ps, G, A, B) :- '$lambda'(Ps, G, [A, B]).
'>>'(Ps, G, A, B, C) :- '$lambda'(Ps, G, [A, B, C]).
'>>'(Ps, G, A, B, C, D) :- '$lambda'(Ps, G, [A, B, C, D]).
'$lambda'(Ps, G, As) :-
    copy_term(Ps-G, Qs-Body), ( nonvar(Ps), Ps = Free/_ -> Qs = Free/Formals ; Formals = Qs ), '$enter'(Formals, As, Body).
'$enter'([P|Ps], [A|As], G) :- !, P = A, '$enter'(Ps, As, G).
'$enter'(_, [], G) :- !, call(G).
'$enter'(_, As, G) :- apply(G, As).

'$unknown'(G) :- callable(G), !, functor(G, Name, Arity), '$undefined'(Name/Arity).
'$unknown'(G) :- '$wrong'(callable, G).
'$undefined'(P) :- throw(error(existence_error(procedure, P), P)).

% Errors.
'$wrong'(Type, X) :- ( var(X) -> instantiation_error(X) ; type_error(Type, X) ).
instantiation_error(_) :- throw(error(instantiation_error, _)).
type_error(Type, X) :- throw(error(type_error(Type, X), _)).
domain_error(Domain, X) :- throw(error(domain_error(Domain, X), _)).
existence_error(Kind, X) :- throw(error(existence_error(Kind, X), _)).
must_be(Type, X) :- ( '$has_type'(Type, X) -> true ; '$wrong'(Type, X) ).
'$has_type'(integer, X) :- integer(X).
'$has_type'(nonneg, X) :- integer(X), X >= 0.
'$has_type'(positive_integer, X) :- integer(X), X > 0.
'$has_type'(number, X) :- number(X).
'$has_type'(atom, X) :- atom(X).
'$has_type'(atomic, X) :- atomic(X).
'$has_type'(callable, X) :- callable(X).
'$has_type'(var, X) :- var(X).
'$has_type'(nonvar, X) :- nonvar(X).
'$has_type'(ground, X) :- ground(X).
'$has_type'(boolean, X) :- ( X == true ; X == false ).
'$has_type'(list, X) :- '$fn'(measure(X), [_|End]), ( var(End) -> instantiation_error(X) ; End == [] ).
'$integer'(X) :- ( integer(X) -> true ; '$wrong'(integer, X) ).
'$maybe_list'(X) :- ( ( var(X) ; X = [_|_] ; X == [] ) -> true ; type_error(list, X) ).
'$maybe_integer'(X) :- ( var(X) -> true ; '$integer'(X) ).

% What the entries of a translation do with solutions, failures and balls.
'$directive_failed'(P) :- format(user_error, "warning: the directive ~q failed~n", [P]).
'$goal_failed'(P) :- format(user_error, "error: the goal ~q failed~n", [P]), halt(1).
'$uncaught'(Ball) :- '$described'(Ball, Text), format(user_error, "error: ~w~n", [Text]), halt(1).
'$described'(Ball, Text) :- '$name_variables'([], Ball), '$cause'(Ball, Template, Values), !, '$fn'(formatted(Template, Values), Text).
'$cause'(error(existence_error(procedure, P), _), "undefined predicate ~q", [P]).
'$cause'(error(Formal, _), "uncaught error ~q", [Formal]).
'$cause'(Ball, "uncaught exception ~q", [Ball]).

'$print_solution'(Bindings) :- '$texts'(Bindings, Texts), '$equations'(Bindings, Texts, Shown), format("~N"),
    ( Shown == [] -> write(true) ; '$fn'(join(string, Shown, ", "), Line), write(Line) ), nl, '$fn'(solved(1), _).
'$require_solution' :- '$fn'(solved(0), Count), ( Count > 0 -> true ; format("~Nfalse~n"), halt(1) ).
'$equations'([], [], []).
'$equations'([Name = _|Bindings], [Text|Texts], Shown) :-
    ( '$fn'(from_atomic(string, Name), Text) -> Shown = More ; '$fn'(join(string, [Name, Text], " = "), Line), Shown = [Line|More] ),
    '$equations'(Bindings, Texts, More).
'$texts'(Bindings, Texts) :- copy_term(Bindings, Copy), '$name_variables'(Copy, Copy), '$value_texts'(Copy, Texts).
'$value_texts'([], []).
'$value_texts'([_ = Value|Bindings], [Text|Texts]) :- '$fn'(written(Value, 699005), Text), '$value_texts'(Bindings, Texts).
'$name_variables'([Name = X|Bindings], Term) :- ( var(X) -> X = '$VAR'(Name) ; true ), '$name_variables'(Bindings, Term).
'$name_variables'([], Term) :- term_variables(Term, Vs), '$name_others'(Vs, 1).
'$name_others'([], _).
'$name_others'(['$VAR'(Name)|Vs], I) :- '$fn'(join(atom, ['_', I], ''), Name), J is I + 1, '$name_others'(Vs, J).

'$answer'(Answer) :- '$fn'(export(Answer), Term), '$machine'(answer, Term).
'$give_solution'(Bindings) :- '$texts'(Bindings, Texts), '$values'(Bindings, Values), '$answer'(solution(Values, Texts)).
'$give_cause'(Ball) :- '$described'(Ball, Text), '$answer'(error(Text)).
'$values'([], []).
'$values'([_ = Value|Bindings], [Value|Values]) :- '$values'(Bindings, Values).
'$serve'(Request) :- '$fn'(import(Request), Own), '$served'(Own, Template), '$answer'(solution(Template)), fail.
'$serve'(_).
'$served'(solve(Template, Goal), Template) :- call(Goal).
'$served'(branches(Template, Goal), Branches) :- findall(Template-Branch, '$branch'(Goal, 4, Branch), Branches).

% Goals whose solutions together are those of a goal: the alternatives of its first choice, if no cut can take them away.
'$branch'(G, Depth, G) :- ( Depth =:= 0 ; '$may_cut'(G) ), !.
'$branch'((A, B), Depth, (Branch, B)) :- !, '$branch'(A, Depth, Branch).
'$branch'((A ; B), Depth, Branch) :- A \= (_ -> _), !, ( Branch = A ; '$branch'(B, Depth, Branch) ).
'$branch'(G, Depth, Branch) :- callable(G), functor(G, Name, Arity), '$defined'(Name, Arity), !,
    functor(Any, Name, Arity), findall(Body, '$clause'(Any, Body), Bodies), length(Bodies, Count), Deeper is Depth - 1,
    (   ( Count > 64 ; member(Each, Bodies), '$may_cut'(Each) ) -> Branch = G
    ;   '$clause'(G, Own), ( Count =:= 1 -> '$branch'(Own, Deeper, Branch) ; Branch = Own )
    ).
'$branch'(member(X, L), _, X = Y) :- is_list(L), length(L, Count), Count =< 64, !, member(Y, L).
'$branch'(between(Low, High, X), _, between(First, Last, X)) :- integer(Low), integer(High), Low < High, !,
    Step is (High - Low) // 16 + 1, Most is (High - Low) // Step, between(0, Most, I), First is Low + I * Step, Last is min(High, First + Step - 1).
'$branch'(G, _, G).
'$may_cut'(G) :- ( var(G) ; G = ! ; G = '|'(_, _) ), !.
'$may_cut'(G) :- ( G = (A, B) ; G = (A ; B) ; G = (_ -> A), B = true ), ( '$may_cut'(A) ; '$may_cut'(B) ), !.
'$give_error'(Ball) :- '$answer'(error(Ball)).

% Unification, comparison and types.
X = Y :- X = Y.
X \= Y :- X \= Y.
unify_with_occurs_check(X, Y) :- unify_with_occurs_check(X, Y).
X == Y :- X == Y.
X \== Y :- X \== Y.
X @< Y :- X @< Y.
X @> Y :- X @> Y.
X @=< Y :- X @=< Y.
X @>= Y :- X @>= Y.
compare(Order, _, _) :- nonvar(Order), Order \== (<), Order \== (=), Order \== (>), must_be(atom, Order), domain_error(order, Order).
compare(Order, X, Y) :- integer(X), integer(Y), !, ( X < Y -> Order = (<) ; X > Y -> Order = (>) ; Order = (=) ).
compare(Order, X, Y) :- '$fn'(order(X, Y), R), ( R < 0 -> Order = (<) ; R > 0 -> Order = (>) ; Order = (=) ).
X =@= Y :- \+ \+ ( copy_term(X, A), copy_term(Y, B), term_variables(A, Vs), term_variables(B, Vs), A == B ).
X \=@= Y :- \+ X =@= Y.
subsumes_term(General, Specific) :- \+ \+ ( term_variables(Specific, Vs), General = Specific, term_variables(Vs, Ws), Vs == Ws ).
var(X) :- var(X).
nonvar(X) :- nonvar(X).
atom(X) :- atom(X).
number(X) :- number(X).
integer(X) :- integer(X).
float(X) :- float(X).
atomic(X) :- atomic(X).
compound(X) :- compound(X).
callable(X) :- callable(X).
string(X) :- string(X).
is_list(L) :- '$fn'(measure(L), [_|End]), End == [].
acyclic_term(T) :- catch(copy_term(T, _), error(representation_error(_), _), fail).
cyclic_term(T) :- \+ acyclic_term(T).
ground(T) :- '$fn'(variables(T), []).

% Arithmetic.
X is E :- X is E.
X < Y :- X < Y.
X > Y :- X > Y.
X =< Y :- X =< Y.
X >= Y :- X >= Y.
X =:= Y :- X =:= Y.
X =\= Y :- X =\= Y.
succ(X, Y) :- nonvar(X), !, '$natural'(X), Z is X + 1, '$maybe_integer'(Y), Y = Z.
succ(X, Y) :- '$natural'(Y), Y > 0, X is Y - 1.
'$natural'(X) :- '$integer'(X), ( X >= 0 -> true ; type_error(not_less_than_zero, X) ).
plus(X, Y, Z) :- ( var(Z) -> Z is X + Y ; var(Y) -> Y is Z - X ; X is Z - Y ).
divmod(X, Y, Quotient, Rest) :- Quotient is X div Y, Rest is X mod Y.
between(Low, High, X) :- integer(Low), integer(High), !, ( var(X) -> '$range'(Low, High, Y), X = Y ; '$integer'(X), Low =< X, X =< High ).
between(Low, High, X) :- '$integer'(Low), ( High \== inf, High \== infinite -> '$integer'(High) ; Most is max_integer, between(Low, Most, X) ).
% Halving leaves alternatives that are worth another processor's taking.
'$range'(Low, High, X) :- Low + 32 < High, !, Middle is (Low >> 1) + (High >> 1),
    ( '$range'(Low, Middle, X) ; Next is Middle + 1, '$range'(Next, High, X) ).
'$range'(Low, High, X) :- Low =< High, '$count'(Low, High, X).
'$count'(Low, High, Low) :- Low =:= High, !.
'$count'(Low, _, Low).
'$count'(Low, High, X) :- Next is Low + 1, '$count'(Next, High, X).
statistics(Key, Value) :- Time is cputime, ( Key == cputime -> Value = Time ; Ms is truncate(Time * 1000), Value = [Ms, Ms] ).
get_time(Time) :- Time is cputime.
current_prolog_flag(bounded, true).
current_prolog_flag(max_integer, X) :- X is max_integer.
current_prolog_flag(min_integer, X) :- X is min_integer.

% Terms.
functor(T, Name, Arity) :- nonvar(T), !, '$fn'(name(T), Name), '$fn'(arity(T), Arity).
functor(T, Name, Arity) :- '$fn'(skeleton(Name, Arity), T).
arg(I, T, A) :- nonvar(I), !, '$fn'(arg(I, T), A).
arg(I, T, A) :- ( compound(T) -> '$fn'(arity(T), N) ; '$wrong'(compound, T) ), '$range'(1, N, I), '$fn'(arg(I, T), A).
T =.. L :- nonvar(T), !, '$maybe_list'(L), '$fn'(name(T), Name), '$fn'(take_apart(T), As), L = [Name|As].
T =.. L :- '$fn'(put_together(L), T).
compound_name_arguments(T, Name, As) :- T =.. [Name|As].
compound_name_arity(T, Name, Arity) :- functor(T, Name, Arity).
copy_term(T, Copy) :- '$fn'(copy(T), Copy).
term_variables(T, Vs) :- '$fn'(variables(T), Vs).
numbervars(T, Start, End) :- '$integer'(Start), term_variables(T, Vs), '$number'(Vs, Start, End).
numbervars(T) :- numbervars(T, 0, _).
'$number'([], End, End).
'$number'(['$VAR'(I)|Vs], I, End) :- J is I + 1, '$number'(Vs, J, End).

% What the compiler calls: for a row of a table or a kept solution, for a place to keep solutions, and for a lambda.
'$row'([Row|Rows], Chosen) :- '$rows'(Rows, Row, Chosen).
'$rows'(_, Row, Row).
'$rows'([Row|Rows], _, Chosen) :- '$rows'(Rows, Row, Chosen).
'$rows'(more(Request), _, Chosen) :- '$fn'(Request, Rows), '$row'(Rows, Chosen).
'$new_memo'(Memo) :- '$machine'(pass, Memo), Memo = 0.
'$copy'(T, Copy) :- ( atomic(T) -> Copy = T ; copy_term(T, Copy) ).

% The compiler makes '$clause'/2 and '$defined'/2 from the program.
clause(Head, Body) :- ( callable(Head) -> '$clause'(Head, Body) ; '$wrong'(callable, Head) ).
current_predicate(Name/Arity) :- '$defined'(Name, Arity).

% All solutions.
findall(T, G, L) :- findall(T, G, L).
findall(T, G, L, Tail) :- findall(T, G, All), append(All, Tail, L).
bagof(T, G, L) :- '$quantified'(G, Goal, T, Bound), term_variables(Bound, Hidden), term_variables(Hidden-Goal, All),
    append(Hidden, Free, All), !, '$bag'(Free, T, Goal, L).
setof(T, G, Set) :- bagof(T, G, L), sort(L, Set).
'$quantified'(G, Goal, T, Bound) :- nonvar(G), G = V^Inner, !, '$quantified'(Inner, Goal, V-T, Bound).
'$quantified'(G, Goal, T, Bound) :- nonvar(G), G = _:Inner, !, '$quantified'(Inner, Goal, T, Bound).
'$quantified'(G, G, T, T).
'$bag'([], T, G, L) :- !, findall(T, G, All), All \== [], L = All.
'$bag'(Free, T, G, L) :- findall(Free-T, G, Pairs), '$share'(Pairs, _), keysort(Pairs, Sorted),
    group_pairs_by_key(Sorted, Groups), member(Free-L, Groups).
% Witnesses that are variants become identical.
'$share'([], _).
'$share'([Witness-_|Pairs], Shared) :- term_variables(Witness, Vs), append(Vs, _, Shared), '$share'(Pairs, Shared).
aggregate_all(Kind, _, _) :- var(Kind), !, instantiation_error(Kind).
aggregate_all(count, G, Count) :- !, '$tally'(count, 1, G, All), sum_list(All, Count).
aggregate_all(count(_), G, Count) :- !, aggregate_all(count, G, Count).
aggregate_all(sum(E), G, Sum) :- !, '$tally'(sum, E, G, All), sum_list(All, Sum).
aggregate_all(bag(T), G, L) :- !, findall(T, G, L).
aggregate_all(set(T), G, Set) :- !, findall(T, G, All), sort(All, Set).
aggregate_all(max(E), G, Max) :- !, '$tally'(max, E, G, All), max_list(All, Max).
aggregate_all(min(E), G, Min) :- !, '$tally'(min, E, G, All), min_list(All, Min).
aggregate_all(max(E, W), G, max(Max, Best)) :- !, findall(V-W, (call(G), V is E), All), sort(1, @>=, All, [Max-Best|_]).
aggregate_all(min(E, W), G, min(Min, Best)) :- !, findall(V-W, (call(G), V is E), All), keysort(All, [Min-Best|_]).
aggregate_all(Other, _, _) :- '$wrong'(aggregate, Other).
'$tally'(Kind, E, G, All) :- '$fn'(open_bag, _), ( call(G), '$fn'(tally(Kind, E), _), fail ; '$fn'(close_bag, All) ).

% Grammars.
phrase(G, L) :- phrase(G, L, []).
phrase(G, L, Rest) :- ( var(G) -> instantiation_error(G) ; '$grammar'(G, L, Rest, Goal), call(Goal) ).
'$grammar'(G, L, R, phrase(G, L, R)) :- var(G), !.
'$grammar'((A, B), L, R, (GA, GB)) :- !, '$grammar'(A, L, M, GA), '$grammar'(B, M, R, GB).
'$grammar'((A -> B), L, R, (GA -> GB)) :- !, '$grammar'(A, L, M, GA), '$grammar'(B, M, R, GB).
'$grammar'((A ; B), L, R, (GA ; GB)) :- !, '$grammar'(A, L, R, GA), '$grammar'(B, L, R, GB).
'$grammar'('|'(A, B), L, R, G) :- !, '$grammar'((A ; B), L, R, G).
'$grammar'(\+ A, L, R, (\+ G, L = R)) :- !, '$grammar'(A, L, _, G).
'$grammar'({G}, L, R, (G, L = R)) :- !.
'$grammar'(!, L, R, (!, L = R)) :- !.
'$grammar'(Terminals, L, R, L = Whole) :- is_list(Terminals), !, append(Terminals, R, Whole).
'$grammar'(Text, L, R, G) :- string(Text), !, string_codes(Text, Codes), '$grammar'(Codes, L, R, G).
'$grammar'(G, L, R, Goal) :- '$fn'(extend(G, L, R), Goal).
