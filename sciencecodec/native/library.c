/* The C interface, around the entries that Numba compiled.
 *
 * The build defines DIGEST, and HAS_AVX512, HAS_AVX2 and HAS_PLAIN for the levels that it links.
 * With READS_ONLY, it links no writing entry.
 */
#include <stdlib.h>
#include <string.h>

#include "private.h"

/* Numba's calling convention: a place for the result, one for an exception, then the arguments.
 * It returns zero unless the function raised. An exception is its status, and then its message. */
typedef int Entry(int64_t *, const char **, int64_t, int64_t, int64_t, int64_t, int64_t, int64_t);

Entry sciencecodec_read_avx512, sciencecodec_read_avx2, sciencecodec_read_plain;
Entry sciencecodec_write_avx512, sciencecodec_write_avx2, sciencecodec_write_plain;

#ifdef READS_ONLY
#define LEVEL(name) {#name, {sciencecodec_read_##name, NULL}}
#else
#define LEVEL(name) {#name, {sciencecodec_read_##name, sciencecodec_write_##name}}
#endif

static const struct Level {
    const char *name;
    Entry *entries[2];
} BUILT[LEVELS] = {
#ifdef HAS_AVX512
    [AVX512] = LEVEL(avx512),
#endif
#ifdef HAS_AVX2
    [AVX2] = LEVEL(avx2),
#endif
#ifdef HAS_PLAIN
    [PLAIN] = LEVEL(plain),
#endif
};

static const struct Level *level;

/* SCIENCECODEC_CPU may name a level that is not the best, as long as this CPU runs it. */
__attribute__((constructor)) static void choose_level(void) {
    const char *asked = getenv("SCIENCECODEC_CPU");
    for (int each = best_level(); each < LEVELS; each++)
        if (BUILT[each].name && (!level || (asked && !strcmp(asked, BUILT[each].name))))
            level = &BUILT[each];
}

const char *sciencecodec_cpu(void) { return level ? level->name : NULL; }

PUBLIC const char *sciencecodec_digest(void) { return DIGEST; }

int64_t sciencecodec_run(int64_t entry, const void *job, const void *source, int64_t source_size,
                         void *target, int64_t room, const void *details, const char **message) {
    int64_t result = -SCIENCECODEC_OTHER_CPU;
    const char *exception = NULL;
    if (level && level->entries[entry] &&
        level->entries[entry](&result, &exception, (intptr_t)job, (intptr_t)source, source_size,
                              (intptr_t)target, room, (intptr_t)details))
        result = exception ? -exception[0] : -SCIENCECODEC_INTERNAL;
    release_buffers();
    if (message && result < 0) *message = exception ? exception + 1 : sciencecodec_explain(-result);
    return result;
}

size_t sciencecodec_bound(size_t value_bytes) {
    return value_bytes > SIZE_MAX - MOST_GROWTH ? SIZE_MAX : value_bytes + MOST_GROWTH;
}

static int64_t at_most_int64(size_t size) { return size > INT64_MAX ? INT64_MAX : (int64_t)size; }

static int is_empty(int axes, const int64_t *shape) {
    while (axes-- > 0)
        if (!shape[axes]) return 1;
    return 0;
}

sciencecodec_status sciencecodec_compress(const void *values, const char *dtype, int axes,
                                          const int64_t *shape,
                                          const sciencecodec_settings *settings, void *chunk,
                                          size_t room, size_t *chunk_bytes) {
    static const sciencecodec_settings lossless = SCIENCECODEC_SETTINGS;
    static const int efforts[] = {EFFORT_DEFAULT, EFFORT_FAST, EFFORT_MAX};
    const sciencecodec_settings *s = settings ? settings : &lossless;
    if (!dtype || strlen(dtype) != 3 || !strchr("iuf", dtype[1]) || !chunk || !chunk_bytes ||
        axes < 0 || axes > 64 || (axes && !shape) || (!values && !is_empty(axes, shape)))
        return SCIENCECODEC_INVALID;
    if (s->size != sizeof *s || s->effort < 0 || s->effort > SCIENCECODEC_MAX ||
        (s->fill_count && !s->fill_values) || s->fill_count > INT32_MAX)
        return SCIENCECODEC_INVALID;
    Request request = {
        .dtype = dtype, .dtype_bytes = 3, .abs_error = s->abs_error, .rel_error = s->rel_error,
        .fills = s->fill_values, .fill_count = (int64_t)s->fill_count, .valid = s->valid_range,
        .effort = efforts[s->effort], .rivals = 1, .abs_floor = s->abs_floor};
    int64_t size =
        sciencecodec_run(WRITE, &request, values, axes, chunk, at_most_int64(room), shape, NULL);
    *chunk_bytes = size < 0 ? 0 : (size_t)size;
    return size < 0 ? -size : SCIENCECODEC_OK;
}

static sciencecodec_status read_chunk(intptr_t job, const void *chunk, size_t chunk_bytes,
                                      void *target, size_t room) {
    if ((!chunk && chunk_bytes) || (!target && room)) return SCIENCECODEC_INVALID;
    return -sciencecodec_run(READ, (const void *)job, chunk, at_most_int64(chunk_bytes), target,
                             at_most_int64(room), NULL, NULL);
}

sciencecodec_status sciencecodec_inspect(const void *chunk, size_t chunk_bytes,
                                         sciencecodec_info *info) {
    return read_chunk(INSPECT, chunk, chunk_bytes, info, sizeof *info);
}

sciencecodec_status sciencecodec_decompress(const void *chunk, size_t chunk_bytes, void *values,
                                            size_t value_bytes) {
    return read_chunk(DECOMPRESS, chunk, chunk_bytes, values, value_bytes);
}

const char *sciencecodec_explain(sciencecodec_status status) {
    switch (status) {
    case SCIENCECODEC_OK: return "all is well";
    case SCIENCECODEC_INVALID: return "the dtype, the shape, a pointer or a setting is invalid";
    case SCIENCECODEC_NO_MEMORY: return "out of memory";
    case SCIENCECODEC_WRONG_SIZE: return "the room for the result has the wrong size";
    case SCIENCECODEC_DAMAGED: return "the chunk is damaged";
    case SCIENCECODEC_TRUNCATED: return "the chunk is truncated";
    case SCIENCECODEC_LATER_VERSION: return "the chunk is from a later release: install that";
    case SCIENCECODEC_OTHER_METHOD:
        return "the chunk's method is from a later release, or one that only Python reads";
    case SCIENCECODEC_OTHER_CPU: return "the library has no code for this CPU: build it again";
    default: return "an internal error";
    }
}
