/* An HDF5 filter plugin around the decoder that Numba compiled. It needs only the C library.
 *
 * The build defines FILTER_ID and the decoder's status codes.
 */
#include <stdint.h>
#include <stdio.h>
#include <stdlib.h>

#define PUBLIC __attribute__((visibility("default")))
#define DECODING 0x100 /* H5Z_FLAG_REVERSE */

/* Numba's calling convention: a place for the result, one for an exception, then the arguments.
 * It returns zero unless the function raised. */
int sciencecodec_decode(int64_t *status, void **exception, const uint8_t *source,
                        int64_t source_bytes, uint8_t *target, int64_t target_bytes);

/* Numba's runtime. Compiled code counts references itself, but drops none when it raises, so
 * every buffer is on a list that is emptied after each chunk. */

typedef struct Buffer {
    size_t references; /* The first six fields are laid out as Numba expects. */
    void *destructor, *destructor_argument, *data;
    size_t size;
    void *allocator;
    struct Buffer *next, **link;
} Buffer;

static _Thread_local Buffer *buffers;

Buffer *NRT_MemInfo_alloc_aligned(size_t size, unsigned alignment) {
    Buffer *buffer = size < SIZE_MAX / 2 ? malloc(sizeof(Buffer) + alignment + size) : NULL;
    if (!buffer) return NULL;
    uintptr_t start = ((uintptr_t)(buffer + 1) + alignment - 1) / alignment * alignment;
    *buffer = (Buffer){1, NULL, NULL, (void *)start, size, NULL, buffers, &buffers};
    if (buffers) buffers->link = &buffer->next;
    return buffers = buffer;
}

void NRT_MemInfo_call_dtor(Buffer *buffer) {
    *buffer->link = buffer->next;
    if (buffer->next) buffer->next->link = buffer->link;
    free(buffer);
}

/* The strides of a reshaped array. The decoder has only arrays in C order. */
int numba_attempt_nocopy_reshape(intptr_t old_axes, const intptr_t *old_shape,
                                 const intptr_t *old_strides, intptr_t axes, const intptr_t *shape,
                                 intptr_t *strides, intptr_t itemsize, int fortran_order) {
    for (intptr_t stride = itemsize; old_axes--; stride *= old_shape[old_axes])
        if (old_shape[old_axes] > 1 && old_strides[old_axes] != stride) return 0;
    for (intptr_t stride = itemsize; axes--; stride *= shape[axes]) strides[axes] = stride;
    return !fortran_order;
}

/* The filter. */

static size_t fail(const char *reason) {
    fprintf(stderr, "sciencecodec: %s\n", reason);
    return 0;
}

static const char *explain(int64_t status) {
    switch (status) {
    case TRUNCATED: return "the chunk is truncated";
    case LATER_VERSION: return "the chunk has a later format version: build the plugin again";
    case OTHER_METHOD: return "the plugin reads only the predictive and wavelet methods";
    case OTHER_LAYOUT: return "the chunk's size or type is not its dataset's";
    default: return "the chunk is damaged";
    }
}

static size_t filter(unsigned flags, size_t count, const unsigned words[], size_t nbytes,
                     size_t *size, void **data) {
    if (!(flags & DECODING)) return fail("the plugin can read, but not write");
    if (count < 2 || !words[1]) return fail("the filter's parameters give no chunk size");
    uint8_t *values = malloc(words[1]);
    if (!values) return fail("out of memory");

    int64_t status = DAMAGED;
    void *exception;
    if (sciencecodec_decode(&status, &exception, *data, (int64_t)nbytes, values, words[1]))
        status = DAMAGED;
    while (buffers) NRT_MemInfo_call_dtor(buffers);
    if (status != DECODED) {
        free(values);
        return fail(explain(status));
    }
    free(*data);
    *data = values;
    return *size = words[1];
}

static const struct {
    int version, id;
    unsigned encoder_present, decoder_present;
    const char *name;
    void *can_apply, *set_local;
    size_t (*filter)(unsigned, size_t, const unsigned[], size_t, size_t *, void **);
} FILTER_CLASS = {1, FILTER_ID, 0, 1, "sciencecodec", NULL, NULL, filter};

PUBLIC int H5PLget_plugin_type(void) { return 0; /* H5PL_TYPE_FILTER */ }

PUBLIC const void *H5PLget_plugin_info(void) { return &FILTER_CLASS; }
