// The C API of kl1. Link with -lkl1_c. This file is generated from the crate kl1-c.
//
// A pointer must be null or valid, and a text must end in a 0 byte. An engine serves one thread at
// a time. A function takes over the values that it is given unless they are const.

#ifndef KL1_H
#define KL1_H

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

typedef enum kl1_status {
  KL1_STATUS_OK = 0,
  // A failure, or another exception that nothing caught.
  KL1_STATUS_EXCEPTION = 1,
  // An error in a source, a signature, a value or an argument.
  KL1_STATUS_INVALID = 2,
  KL1_STATUS_DEADLOCK = 3,
  KL1_STATUS_LIMIT = 4,
  KL1_STATUS_CANCELLED = 5,
  // The program called `unix:exit` with a status other than 0.
  KL1_STATUS_EXIT = 6,
  // The engine is in the middle of another call.
  KL1_STATUS_BUSY = 7,
  KL1_STATUS_OTHER = 8,
} kl1_status;

typedef enum kl1_kind {
  KL1_KIND_INTEGER,
  KL1_KIND_FLOAT,
  KL1_KIND_ATOM,
  KL1_KIND_STRING,
  KL1_KIND_LIST,
  KL1_KIND_COMPOUND,
  KL1_KIND_VECTOR,
  // A variable, a list with a tail, a module, a predicate, or null.
  KL1_KIND_OTHER,
} kl1_kind;

// Loads KL1 and runs it.
typedef struct kl1_engine kl1_engine;

// A copy of a term. A function that makes one gives null if it is given null.
typedef struct kl1_value kl1_value;

// The settings of an engine. A field that is 0 has its default. Fields are only ever added at the end,
// so a host and its library may differ in age: a field that lies beyond `size` has its default, and
// one that the library does not know must be 0.
typedef struct kl1_options {
  // Must be set to `sizeof(kl1_options)`.
  size_t size;
  // The number of processing elements, each a thread.
  size_t pes;
  // The most bytes of heap.
  size_t max_heap;
  // The most reductions of one call.
  uint64_t max_reductions;
  // The longest that one call may take.
  uint64_t timeout_milliseconds;
  // Lets programs use files, processes, sockets and the environment.
  bool allow_system;
} kl1_options;

// A foreign predicate. It gets a vector of its inputs, and gives a new vector of its outputs, or
// null for an exception. Several processing elements may call it at once.
typedef struct kl1_value *(*kl1_function)(void *data, const struct kl1_value *inputs);

#ifdef __cplusplus
extern "C" {
#endif // __cplusplus

// Makes an engine. `options` may be null. If that fails, it gives null and `kl1_error(NULL)` says why.
struct kl1_engine *kl1_engine_new(const struct kl1_options *options);

void kl1_engine_free(struct kl1_engine *engine);

// The message of the engine's last error, or for null that of this thread's last `kl1_engine_new`
// that failed. The text is valid until the next such error.
const char *kl1_error(const struct kl1_engine *engine);

// Stops the engine's current call, or else its next. Any thread, or a signal handler, may do this.
void kl1_cancel(const struct kl1_engine *engine);

// Loads `source`, or the file `name` if that is null. A name that ends in `.kl1b` means KL1-B.
enum kl1_status kl1_load(const struct kl1_engine *engine, const char *name, const char *source);

// Calls a predicate by a signature such as `lists:append(+, +, -)`, with a vector of its inputs.
// On success, stores a new vector of its outputs unless `outputs` is null.
enum kl1_status kl1_call(const struct kl1_engine *engine,
                         const char *signature,
                         struct kl1_value *inputs,
                         struct kl1_value **outputs);

// Defines a predicate, by a signature with a module, for the sources that are loaded afterwards.
enum kl1_status kl1_register(const struct kl1_engine *engine,
                             const char *signature,
                             kl1_function function,
                             void *data);

struct kl1_value *kl1_integer(int64_t value);

struct kl1_value *kl1_float(double value);

// Makes an atom. Its name must be UTF-8.
struct kl1_value *kl1_atom(const char *name);

struct kl1_value *kl1_string(const char *bytes, size_t length);

// Makes a list. Like the other structures, it is null if it would nest over 512 deep.
struct kl1_value *kl1_list(struct kl1_value *const *elements, size_t count);

struct kl1_value *kl1_vector(struct kl1_value *const *elements, size_t count);

struct kl1_value *kl1_compound(const char *name, struct kl1_value *const *arguments, size_t count);

// Frees a value with all its parts. Do not give it a part of another value.
void kl1_value_free(struct kl1_value *value);

enum kl1_kind kl1_kind_of(const struct kl1_value *value);

// The integer that `value` is, or 0 if it is no integer.
int64_t kl1_integer_of(const struct kl1_value *value);

// The float that `value` is, or NaN if it is no float.
double kl1_float_of(const struct kl1_value *value);

// The bytes of a string, or the name of an atom or a compound, with no 0 after them. Otherwise null.
const char *kl1_bytes_of(const struct kl1_value *value,
                         size_t *length);

// The number of elements or arguments of `value`.
size_t kl1_count(const struct kl1_value *value);

// The element or argument of `value` at `index`, from 0, or null. It lasts as long as `value`.
const struct kl1_value *kl1_part(const struct kl1_value *value, size_t index);

// The text of `value`, as KL1 writes it. Free the text with `kl1_text_free`.
char *kl1_text_of(const struct kl1_value *value);

void kl1_text_free(char *text);

#ifdef __cplusplus
}  // extern "C"
#endif  // __cplusplus

#endif  /* KL1_H */
