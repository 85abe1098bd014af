% Output, and the text of atoms, numbers and strings. The output is stream 1, and `text/writer.rs` has the bits of a style.

write(T) :- '$fn'(write(1, T, 4), _).
write(S, T) :- '$fn'(write(S, T, 4), _).
print(T) :- writeq(T).
writeq(T) :- '$fn'(write(1, T, 5), _).
writeq(S, T) :- '$fn'(write(S, T, 5), _).
write_canonical(T) :- '$fn'(write(1, T, 19), _).
write_canonical(S, T) :- '$fn'(write(S, T, 19), _).
writeln(T) :- write(T), nl.
writeln(S, T) :- write(S, T), nl(S).
write_term(T, Options) :- write_term(1, T, Options).
write_term(S, T, Options) :- must_be(list, Options), '$style'(Options, 0, Style),
    (   memberchk(variable_names(Names), Options)
    ->  Named is Style + 4 - ((Style mod 1000) /\ 4), \+ \+ ( '$name_variables'(Names, []), '$fn'(write(S, T, Named), _) )
    ;   '$fn'(write(S, T, Style), _)
    ).
'$style'([], Style, Style).
'$style'([Option|Options], Before, Style) :-
    ( nonvar(Option), '$style_bits'(Option, Bits) -> After is Before + Bits ; var(Option) -> instantiation_error(Option) ; domain_error(write_option, Option) ),
    '$style'(Options, After, Style).
'$style_bits'(quoted(true), 1).
'$style_bits'(ignore_ops(true), 2).
'$style_bits'(numbervars(true), 4).
'$style_bits'(spacing(next_argument), 8).
'$style_bits'(Option, 0) :- Option =.. [_, false].
'$style_bits'(Option, 0) :- memberchk(Option, [variable_names(_), spacing(standard), portray(_), cycles(_), max_depth(0)]).
'$style_bits'(priority(P), Bits) :- Bits is 1000 * max(P, 1).
nl :- nl(1).
nl(S) :- '$fn'(write(S, '\n', 0), _).
tab(N) :- tab(1, N).
tab(S, N) :- Count is max(N, 0), '$fn'(format(S, "~*c", [Count, 32]), _).
put_char(C) :- put_char(1, C).
put_char(S, C) :- '$fn'(format(S, "~c", [C]), _).
put_code(C) :- put_char(C).
flush_output :- flush_output(1).
flush_output(S) :- '$fn'(flush(S), _).
current_output(current_output).
format(Template) :- format(Template, []).
format(Template, Values) :- '$fn'(format(1, Template, Values), _).
format(Sink, Template, Values) :- compound(Sink), !, '$fn'(formatted(Template, Values), Text), '$sink'(Sink, Text).
format(S, Template, Values) :- '$fn'(format(S, Template, Values), _).
with_output_to(Sink, G) :- '$fn'(capture, _),
    ( catch(G, E, ('$fn'(captured, _), throw(E))) -> '$fn'(captured, Text), '$sink'(Sink, Text) ; '$fn'(captured, _), fail ).
'$sink'(Sink, Text) :- Sink =.. [Kind, Result], memberchk(Kind, [atom, string, codes, chars]), !, '$fn'(from_atomic(Kind, Text), Result).
'$sink'(Sink, _) :- domain_error(output_sink, Sink).

op(Priority, Type, Names) :- '$integer'(Priority), must_be(atom, Type),
    ( between(0, 1200, Priority) -> true ; domain_error(operator_priority, Priority) ),
    ( memberchk(Type, [xfx, xfy, yfx, fy, fx, xf, yf]) -> true ; domain_error(operator_specifier, Type) ),
    ( is_list(Names) -> All = Names ; All = [Names] ),
    forall(member(Name, All), '$declare'(Priority, Type, Name)).
'$declare'(_, _, Name) :- Name == '|', !, throw(error(permission_error(create, operator, '|'), _)).
'$declare'(_, _, Name) :- Name == ',', !, throw(error(permission_error(modify, operator, ','), _)).
'$declare'(Priority, Type, Name) :- must_be(atom, Name), '$fn'(declare(op(Priority, Type, Name)), _).
current_op(Priority, _, _) :- nonvar(Priority), \+ ( integer(Priority), between(0, 1200, Priority) ), domain_error(operator_priority, Priority).
current_op(Priority, Type, Name) :- '$fn'(operators, All), member(op(Priority, Type, Name), All).

% '$convert'(X, KindOfX, Y, KindOfY), where X is atomic.
'$convert'(X, _, Y, Kind) :- nonvar(X), !, '$fn'(from_atomic(Kind, X), Z), '$same_text'(Y, Z, Kind).
'$convert'(X, Kind, Y, _) :- '$fn'(from_text(Kind, Y), X).
'$same_text'(Y, Z, Kind) :- ( atomic(Y), Y \== [] -> '$fn'(from_atomic(Kind, Y), Z) ; Y = Z ).
atom_codes(A, Codes) :- '$convert'(A, atom, Codes, codes).
atom_chars(A, Chars) :- '$convert'(A, atom, Chars, chars).
atom_string(A, S) :- '$convert'(A, atom, S, string).
string_codes(S, Codes) :- '$convert_text'(S, string, Codes, codes).
string_chars(S, Chars) :- '$convert_text'(S, string, Chars, chars).
string_to_atom(S, A) :- '$convert_text'(S, string, A, atom).
text_to_string(Text, S) :- '$fn'(from_text(string, Text), S).
'$convert_text'(X, _, Y, Kind) :- nonvar(X), !, '$fn'(from_text(Kind, X), Z), '$same_text'(Y, Z, Kind).
'$convert_text'(X, Kind, Y, _) :- '$fn'(from_text(Kind, Y), X).
char_code(Char, Code) :- nonvar(Char), !, ( atom(Char) -> '$fn'(character_is(Char, code), Code) ; type_error(character, Char) ).
char_code(Char, Code) :- '$integer'(Code), '$fn'(from_text(atom, [Code]), Char).
atom_length(A, Length) :- '$fn'(from_atomic(length, A), N), '$maybe_integer'(Length), Length = N.
string_length(S, Length) :- atom_length(S, Length).
string_code(I, S, Code) :- Before is I - 1, Before >= 0, '$fn'(part(codes, S, Before, 1), [Code]).
upcase_atom(A, Upper) :- '$fn'(from_atomic(upper, A), S), '$fn'(from_atomic(atom, S), Upper).
downcase_atom(A, Lower) :- '$fn'(from_atomic(lower, A), S), '$fn'(from_atomic(atom, S), Lower).
string_upper(S, Upper) :- '$fn'(from_atomic(upper, S), Upper).
string_lower(S, Lower) :- '$fn'(from_atomic(lower, S), Lower).

number_codes(N, Codes) :- '$numeral'(N, Codes, codes).
number_chars(N, Chars) :- '$numeral'(N, Chars, chars).
'$numeral'(N, Text, Kind) :- nonvar(N), \+ ground(Text), !, must_be(number, N), '$fn'(from_atomic(Kind, N), Text).
'$numeral'(N, Text, _) :- ( '$fn'(from_text(number, Text), M) -> N = M ; throw(error(syntax_error(illegal_number), _)) ).
atom_number(A, N) :- var(A), !, ( number(N) -> '$fn'(from_atomic(atom, N), A) ; '$wrong'(number, N) ).
atom_number(A, N) :- ( number(A) -> type_error(atom, A) ; '$fn'(from_atomic(number, A), N), \+ sub_atom(A, 0, 1, _, ' ') ).
number_string(N, S) :- var(S), !, '$fn'(from_atomic(string, N), S).
number_string(N, S) :- split_string(S, "", " \t\n", [Digits]), '$fn'(from_text(number, Digits), N).
name(X, Codes) :- nonvar(X), !, '$fn'(from_atomic(codes, X), Codes).
name(X, Codes) :- ( '$fn'(from_text(number, Codes), N) -> X = N ; '$fn'(from_text(atom, Codes), X) ).
term_to_atom(T, A) :- '$term_text'(T, A, atom).
term_string(T, S) :- '$term_text'(T, S, string).
'$term_text'(T, Text, Kind) :- var(Text), !, '$fn'(written(T, 5), S), '$fn'(from_atomic(Kind, S), Text).
'$term_text'(T, Text, _) :- atom_to_term(Text, T, _).
atom_to_term(Text, T, Bindings) :- '$fn'(parse(Text), [T|Bindings]).
read_term_from_atom(Text, T, _) :- atom_to_term(Text, T, _).

atom_concat(A, B, C) :- '$concat'(atom, A, B, C).
string_concat(A, B, C) :- '$concat'(string, A, B, C).
'$concat'(Kind, A, B, C) :- nonvar(A), nonvar(B), !, '$fn'(join(Kind, [A, B], ''), Joined), '$same_text'(C, Joined, Kind).
'$concat'(Kind, A, B, C) :- nonvar(B), !, '$sub'(Kind, C, Before, _, 0, B), '$sub'(Kind, C, 0, Before, _, A).
'$concat'(Kind, A, B, C) :- '$sub'(Kind, C, 0, Before, _, A), '$sub'(Kind, C, Before, _, 0, B).
atomic_list_concat(Parts, A) :- '$fn'(join(atom, Parts, ''), Joined), '$same_text'(A, Joined, atom).
atomic_list_concat(Parts, Separator, A) :- ground(Parts), !, '$fn'(join(atom, Parts, Separator), Joined), '$same_text'(A, Joined, atom).
atomic_list_concat(Parts, Separator, A) :- '$fn'(split(atom, A, Separator), Parts).
split_string(S, Separators, Padding, Parts) :- '$fn'(split_string(S, Separators, Padding), Parts).
sub_atom(A, Before, Length, After, Part) :- '$sub'(atom, A, Before, Length, After, Part).
sub_string(S, Before, Length, After, Part) :- '$sub'(string, S, Before, Length, After, Part).
'$sub'(Kind, Text, Before, Length, After, Part) :-
    atom_length(Text, N), '$maybe_integer'(Before), '$maybe_integer'(Length), '$maybe_integer'(After),
    (   nonvar(Part)
    ->  atom_length(Part, Length), '$fn'(occurrences(Text, Part), Places),
        ( nonvar(After) -> Before is N - Length - After ; true ),
        ( nonvar(Before) -> memberchk(Before, Places) ; member(Before, Places) ), After is N - Before - Length
    ;   ( var(Before), nonvar(Length), nonvar(After) -> Before is N - Length - After, Before >= 0 ; between(0, N, Before) ),
        Rest is N - Before, ( nonvar(After) -> Length is Rest - After ; true ), between(0, Rest, Length),
        After is Rest - Length, '$fn'(part(Kind, Text, Before, Length), Part)
    ).

char_type(Char, Type) :- '$character'(Char, char, Code), '$classify'(Type, Code, char).
code_type(Char, Type) :- '$character'(Char, code, Code), '$classify'(Type, Code, code).
'$character'(Char, _, Code) :- nonvar(Char), !, '$fn'(character_is(Char, code), Code).
'$character'(Char, Kind, Code) :- between(0, 255, Code), '$as_character'(Kind, Code, Char).
'$as_character'(_, Code, Char) :- nonvar(Char), !, '$fn'(character_is(Char, code), Code).
'$as_character'(code, Code, Code).
'$as_character'(char, Code, Char) :- char_code(Char, Code).
'$classify'(Type, _, _) :- var(Type), !, instantiation_error(Type).
'$classify'(digit(Weight), Code, _) :- !, '$fn'(character_is(Code, digit), Weight).
'$classify'(xdigit(Weight), Code, _) :- !, '$fn'(character_is(Code, xdigit), Weight).
'$classify'(upper(Lower), Code, Kind) :- !, '$fn'(character_is(Code, upper), Other), '$as_character'(Kind, Other, Lower).
'$classify'(lower(Upper), Code, Kind) :- !, '$fn'(character_is(Code, lower), Other), '$as_character'(Kind, Other, Upper).
% As in SWI-Prolog 9.0, it is the first argument that is in the case that is named.
'$classify'(to_lower(Other), Code, Kind) :- !, '$other_case'(upper, lower, Other, Code, Kind).
'$classify'(to_upper(Other), Code, Kind) :- !, '$other_case'(lower, upper, Other, Code, Kind).
'$classify'(Class, Code, _) :- '$fn'(character_is(Code, Class), _).
'$other_case'(Case, _, Other, Code, _) :- nonvar(Other), !, '$changed'(Case, Other, Code).
'$other_case'(_, Case, Other, Code, Kind) :- '$changed'(Case, Code, Changed), '$as_character'(Kind, Changed, Other).
'$changed'(Case, Char, Code) :- ( '$fn'(character_is(Char, Case), Other) -> Code = Other ; '$fn'(character_is(Char, code), Code) ).
