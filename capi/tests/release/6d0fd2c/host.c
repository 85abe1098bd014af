// Uses every function, option and constant of the C API of release 6d0fd2c. Never edit this file.
#include <math.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

// The brackets let the compiler's -I choose between the release's header and today's.
#include <kl1.h>

#define CHECK(condition) \
    ((condition) ? (void)0 : (fprintf(stderr, "host.c:%d: %s\n", __LINE__, #condition), exit(1)))

static const char PROGRAM[] =
    "same(X, Y) :- Y = X.\n"
    "divide(A, B, Q, R) :- Q := A / B, R := A mod B.\n"
    "improper(X) :- X = [a|b].\n"
    "spin :- spin.\n"
    "grow(Xs) :- grow([f(Xs)|Xs]).\n"
    "stuck :- needs(_).\n"
    "needs(go).\n"
    "leave :- unix:exit(9).\n"
    "opens(Name, R) :- unix:unix([read_open(Name, Result)]), close(Result, R).\n"
    "close(normal(S), R) :- S = [], R = yes.\n"
    "otherwise.\n"
    "close(_, R) :- R = no.\n";

static kl1_value *none(void) { return kl1_vector(NULL, 0); }

static kl1_value *one(kl1_value *value) { return kl1_vector(&value, 1); }

static bool has_bytes(const kl1_value *value, const char *expected, size_t expected_length) {
    size_t length;
    const char *bytes = kl1_bytes_of(value, &length);
    return bytes && length == expected_length && !memcmp(bytes, expected, length);
}

static bool has_text(const kl1_value *value, const char *expected) {
    char *text = kl1_text_of(value);
    bool is_equal = text && !strcmp(text, expected);
    kl1_text_free(text);
    return is_equal;
}

static kl1_engine *loaded(const kl1_options *options) {
    kl1_engine *engine = kl1_engine_new(options);
    CHECK(engine);
    CHECK(kl1_load(engine, "host.kl1", PROGRAM) == KL1_STATUS_OK);
    return engine;
}

static void values_pass_in_and_out(void) {
    kl1_engine *engine = loaded(NULL);
    kl1_value *parts[] = {
        kl1_integer(-5000000000),
        kl1_float(2.5),
        kl1_atom("red"),
        kl1_string("a\0b", 3),
        kl1_list((kl1_value *[]){kl1_integer(1), kl1_integer(2)}, 2),
        kl1_compound("point", (kl1_value *[]){kl1_integer(3), kl1_atom("y")}, 2),
        one(kl1_integer(4)),
    };
    kl1_value *outputs;
    CHECK(kl1_call(engine, "same(+, -)", one(kl1_vector(parts, 7)), &outputs) == KL1_STATUS_OK);
    const kl1_value *all = kl1_part(outputs, 0);
    CHECK(kl1_count(outputs) == 1 && kl1_count(all) == 7 && !kl1_part(all, 7));
    kl1_kind kinds[] = {KL1_KIND_INTEGER, KL1_KIND_FLOAT,    KL1_KIND_ATOM,  KL1_KIND_STRING,
                        KL1_KIND_LIST,    KL1_KIND_COMPOUND, KL1_KIND_VECTOR};
    for (size_t index = 0; index < 7; index++) CHECK(kl1_kind_of(kl1_part(all, index)) == kinds[index]);
    CHECK(kl1_integer_of(kl1_part(all, 0)) == -5000000000 && kl1_integer_of(kl1_part(all, 1)) == 0);
    CHECK(kl1_float_of(kl1_part(all, 1)) == 2.5 && isnan(kl1_float_of(kl1_part(all, 0))));
    CHECK(has_bytes(kl1_part(all, 2), "red", 3) && has_bytes(kl1_part(all, 3), "a\0b", 3));
    CHECK(has_text(kl1_part(all, 4), "[1,2]") && has_text(kl1_part(all, 6), "{4}"));
    CHECK(has_bytes(kl1_part(all, 5), "point", 5) && has_text(kl1_part(all, 5), "point(3,y)"));
    kl1_value_free(outputs);

    kl1_value *pair = kl1_vector((kl1_value *[]){kl1_integer(17), kl1_integer(5)}, 2);
    CHECK(kl1_call(engine, "main:divide(+, +, -, -)", pair, &outputs) == KL1_STATUS_OK);
    CHECK(has_text(outputs, "{3,2}"));
    kl1_value_free(outputs);

    CHECK(kl1_call(engine, "improper(-)", none(), &outputs) == KL1_STATUS_OK);
    CHECK(kl1_kind_of(kl1_part(outputs, 0)) == KL1_KIND_OTHER && kl1_kind_of(NULL) == KL1_KIND_OTHER);
    kl1_value_free(outputs);
    CHECK(!one(NULL));
    kl1_engine_free(engine);
}

static void each_ending_has_its_status(void) {
    kl1_engine *engine = loaded(NULL);
    CHECK(kl1_call(engine, "needs(+)", one(kl1_atom("stop")), NULL) == KL1_STATUS_EXCEPTION);
    CHECK(strlen(kl1_error(engine)) > 0);
    CHECK(kl1_load(engine, "broken.kl1", "p(") == KL1_STATUS_INVALID);
    CHECK(kl1_call(engine, "absent", none(), NULL) == KL1_STATUS_INVALID);
    CHECK(kl1_call(engine, "stuck", none(), NULL) == KL1_STATUS_DEADLOCK);
    CHECK(kl1_call(engine, "leave", none(), NULL) == KL1_STATUS_EXIT);
    kl1_cancel(engine);
    CHECK(kl1_call(engine, "spin", none(), NULL) == KL1_STATUS_CANCELLED);
    CHECK(kl1_call(engine, "needs(+)", one(kl1_atom("go")), NULL) == KL1_STATUS_OK);
    _Static_assert(KL1_STATUS_OTHER == 8, "the status of all other errors");
    kl1_engine_free(engine);
}

static kl1_status ending(kl1_options options, const char *signature, kl1_value *inputs) {
    options.size = sizeof options;
    kl1_engine *engine = loaded(&options);
    kl1_status status = kl1_call(engine, signature, inputs, NULL);
    kl1_engine_free(engine);
    return status;
}

static bool opens_a_file(bool allow_system) {
    kl1_engine *engine = loaded(&(kl1_options){.size = sizeof(kl1_options), .allow_system = allow_system});
    kl1_value *outputs = NULL;
    kl1_call(engine, "opens(+, -)", one(kl1_string("host", 4)), &outputs);
    bool has_opened = outputs && has_text(outputs, "{yes}");
    kl1_value_free(outputs);
    kl1_engine_free(engine);
    return has_opened;
}

static void options_are_read(void) {
    CHECK(!kl1_engine_new(&(kl1_options){.size = 1}));
    CHECK(ending((kl1_options){.pes = 2}, "needs(+)", one(kl1_atom("go"))) == KL1_STATUS_OK);
    CHECK(ending((kl1_options){.max_heap = 1 << 20}, "grow(+)", one(kl1_atom("x"))) == KL1_STATUS_LIMIT);
    CHECK(ending((kl1_options){.max_reductions = 1000}, "spin", none()) == KL1_STATUS_LIMIT);
    CHECK(ending((kl1_options){.timeout_milliseconds = 20}, "spin", none()) == KL1_STATUS_LIMIT);
    CHECK(opens_a_file(true) && !opens_a_file(false));
}

static kl1_value *twice(void *engine, const kl1_value *inputs) {
    CHECK(kl1_call(engine, "stuck", none(), NULL) == KL1_STATUS_BUSY);
    const kl1_value *input = kl1_part(inputs, 0);
    return kl1_kind_of(input) == KL1_KIND_INTEGER ? one(kl1_integer(2 * kl1_integer_of(input))) : NULL;
}

static void a_file_calls_a_foreign_predicate(void) {
    FILE *file = fopen("four.kl1", "w");
    CHECK(file && fputs("four(X, Z) :- c:twice(Y, Z), c:twice(X, Y).\n", file) >= 0 && !fclose(file));
    kl1_engine *engine = kl1_engine_new(NULL);
    kl1_function function = twice;
    kl1_value *outputs;
    CHECK(kl1_register(engine, "c:twice(+, -)", function, engine) == KL1_STATUS_OK);
    CHECK(kl1_load(engine, "four.kl1", NULL) == KL1_STATUS_OK);
    CHECK(kl1_call(engine, "four(+, -)", one(kl1_integer(5)), &outputs) == KL1_STATUS_OK);
    CHECK(has_text(outputs, "{20}"));
    kl1_value_free(outputs);
    CHECK(kl1_call(engine, "four(+, -)", one(kl1_atom("five")), NULL) == KL1_STATUS_EXCEPTION);
    kl1_engine_free(engine);
}

int main(void) {
    values_pass_in_and_out();
    each_ending_has_its_status();
    options_are_read();
    a_file_calls_a_foreign_predicate();
    puts("done");
    return 0;
}
