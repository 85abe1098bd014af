// Options of every size, each ending where the memory does, so that reading a byte more is fatal.

#include <assert.h>
#include <stdio.h>
#include <string.h>
#include <sys/mman.h>
#include <unistd.h>

#include "kl1.h"

static char *end;

// An engine with the first `length` bytes of options that limit the reductions and claim `size`.
static kl1_engine *engine_of(size_t size, size_t length, char last_byte) {
    struct {
        kl1_options options;
        char later[16];
    } all;
    // What a host leaves in the padding means nothing.
    memset(&all, 0xff, sizeof all.options);
    memset(all.later, 0, sizeof all.later);
    all.options.size = size;
    all.options.pes = all.options.max_heap = all.options.timeout_milliseconds = 0;
    all.options.max_reductions = 100;
    all.options.allow_system = false;
    all.later[15] = last_byte;
    return kl1_engine_new(memcpy(end - length, &all, length));
}

static void refuse(size_t size, size_t length, char last_byte) {
    assert(!engine_of(size, length, last_byte));
    puts(kl1_error(NULL));
}

int main(void) {
    size_t page = sysconf(_SC_PAGESIZE), longest = sizeof(kl1_options) + 16;
    char *pages = mmap(NULL, 2 * page, PROT_READ | PROT_WRITE, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);
    assert(pages != MAP_FAILED);
    end = pages + page;
    assert(mprotect(end, page, PROT_NONE) == 0);

    for (size_t size = sizeof(size_t); size <= longest; size++) {
        kl1_engine *engine = engine_of(size, size, 0);
        assert(engine);
        assert(kl1_load(engine, "p.kl1", "p(0). p(N) :- N > 0 | p(~(N - 1)).") == KL1_STATUS_OK);
        kl1_value *count = kl1_integer(5000);
        bool is_limited = size >= offsetof(kl1_options, timeout_milliseconds);
        kl1_status status = kl1_call(engine, "p(+)", kl1_vector(&count, 1), NULL);
        assert(status == (is_limited ? KL1_STATUS_LIMIT : KL1_STATUS_OK));
        kl1_engine_free(engine);
    }
    refuse(0, sizeof(size_t), 0);
    refuse(7, sizeof(size_t), 0);
    refuse(1000000, sizeof(size_t), 0);
    refuse(longest, longest, 1);
}
