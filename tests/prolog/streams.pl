% The goals of streams.kl1.
colour(red). colour(green).
natural(0).
natural(N) :- natural(M), N is M + 1.
