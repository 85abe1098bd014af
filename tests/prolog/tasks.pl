% What a task does counts only if sequential Prolog gets there, and then in its order.
main :- case(Name, Goal), catch((Goal -> true ; write(failed)), Ball, write(caught(Ball))), write(' '), writeln(Name), fail.
main.

case(order, (findall(X-Y, (between(1, 6, X), busy, between(X, 6, Y), busy), All), write(All))).
case(nested, (findall(X-S, (between(1, 5, X), findall(Y, (between(1, X, Y), busy), Ys), sum_list(Ys, S)), All), write(All))).
case(output, (between(1, 5, X), busy, write(X), fail)).
case(cut, (findall(X, first_above(3, X), All), write(All))).
case(cut_in_a_task, (findall(X, up_to(4, X), All), write(All))).
case(unreached_error, (member(X, [1, 2, a]), busy, X > 1, write(X))).
case(first_ball, (between(1, 9, X), busy, X > 2, throw(at(X)))).
case(caught_in_a_bag, (findall(R, (between(1, 4, X), catch(inner(X, R), stop(Y), R = Y)), All), write(All))).
case(exited_catch, (catch(between(1, 3, X), _, write(wrong)), busy, X > 1, throw(outside(X)))).
case(variables, (findall(f(X, Y, Y, _), (between(1, 4, X), busy), All), numbervars(All, 0, _), print(All))).

busy :- between(1, 40, _), fail.
busy.
first_above(N, X) :- between(1, 9, X), busy, X > N, !.
first_above(_, never).
up_to(N, X) :- between(1, 9, X), busy, ( X =:= N -> ! ; true ).
up_to(_, never).
inner(X, All) :- findall(Y, (between(1, 3, Y), busy, ( X =:= Y -> throw(stop(Y)) ; true )), All).
