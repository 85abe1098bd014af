% The goals of streams.kl1.
colour(red). colour(green).
natural(0).
natural(N) :- natural(M), N is M + 1.
first(1) :- !.
first(2).
pair(X, Y) :- between(1, 40, X), Y is X mod 13, Y < 1.
