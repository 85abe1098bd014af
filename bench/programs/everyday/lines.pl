% As lines.kl1.
main :- open('input.txt', read, In), total(In, 0, Total), write(Total), nl.

total(In, Sum, Total) :-
    read_string(In, "\n", "\r", End, Line),
    (   End =:= -1, Line == ""
    ->  Total = Sum
    ;   string_length(Line, Length), Next is Sum + Length, total(In, Next, Total)
    ).
