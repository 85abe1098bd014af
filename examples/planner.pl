% The search of planner.kl1: routes with no town twice, and their lengths.
road(ash, birch, 7).   road(ash, cedar, 9).   road(ash, fir, 14).   road(birch, cedar, 10).
road(birch, elm, 15).  road(cedar, elm, 11).  road(cedar, fir, 2).  road(elm, oak, 6).  road(fir, oak, 9).

route(From, To, Towns, Length) :- walk(To, From, [To], Towns, Length).

walk(Town, Town, Towns, Towns, 0).
walk(Here, Goal, Seen, Towns, Length) :-
    ( road(Here, Next, Step) ; road(Next, Here, Step) ),
    \+ memberchk(Next, Seen),
    walk(Next, Goal, [Next|Seen], Towns, Rest),
    Length is Step + Rest.
