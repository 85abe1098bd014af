% As lines.kl1.
main :- open('input.txt', read, In), total(In, 0, Total), write(Total), nl.

total(In, Sum, Total) :-
    read_line_to_string(In, Line),
    (   Line == end_of_file
    ->  Total = Sum
    ;   string_length(Line, Length), Next is Sum + Length, total(In, Next, Total)
    ).
