// Calls KL1 from C, and C from KL1:
//   cargo build --release -p kl1-c
//   cc capi/examples/lengths.c -Icapi/include -Ltarget/release -lkl1_c -o lengths
//   LD_LIBRARY_PATH=target/release ./lengths
#include <stdio.h>
#include <string.h>

#include "kl1.h"

static const char PROGRAM[] =
    "lengths([], Out) :- Out = [].\n"
    "lengths([Word|Words], Out) :- c:length(Word, N), Out = [Word-N|Rest], lengths(Words, Rest).\n"
    "spin :- spin.\n";

static kl1_value *length(void *calls, const kl1_value *inputs) {
    size_t size;
    ++*(int *)calls;
    if (!kl1_bytes_of(kl1_part(inputs, 0), &size)) return NULL;
    return kl1_vector((kl1_value *[]){kl1_integer((int64_t)size)}, 1);
}

static void show_lengths(kl1_engine *engine, kl1_value *first, kl1_value *second) {
    kl1_value *words = kl1_list((kl1_value *[]){first, second}, 2), *outputs;
    if (kl1_call(engine, "lengths(+, -)", kl1_vector(&words, 1), &outputs) != KL1_STATUS_OK) {
        printf("error: %s\n", kl1_error(engine));
        return;
    }
    char *text = kl1_text_of(kl1_part(outputs, 0));
    puts(text);
    kl1_text_free(text);
    kl1_value_free(outputs);
}

int main(void) {
    int calls = 0;
    kl1_engine *engine = kl1_engine_new(&(kl1_options){.size = sizeof(kl1_options), .max_reductions = 1000000});
    if (kl1_register(engine, "c:length(+, -)", length, &calls) || kl1_load(engine, "lengths.kl1", PROGRAM)) {
        fprintf(stderr, "%s\n", kl1_error(engine));
        return 1;
    }
    if (kl1_call(engine, "spin", kl1_vector(NULL, 0), NULL) == KL1_STATUS_LIMIT) puts(kl1_error(engine));
    show_lengths(engine, kl1_atom("guard"), kl1_string("commit", strlen("commit")));
    show_lengths(engine, kl1_atom("hook"), kl1_float(2.5));
    printf("%d calls of C\n", calls);
    kl1_engine_free(engine);
    return 0;
}
