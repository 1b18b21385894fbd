/* The library as an HDF5 plugin: the filter, and the two functions by which HDF5 finds it.
 *
 * HDF5 lets a filter say only that it failed, so the cause goes to standard error.
 */
#include <stdatomic.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include "hdf5_filter.h"

enum { OPTIONAL = 0x1, DECODING = 0x100 }; /* H5Z_FLAG_OPTIONAL and H5Z_FLAG_REVERSE. */
enum { CLASS_VERSION = 1, FILTER_PLUGIN = 0 };

static size_t fail(const char *reason) {
    fprintf(stderr, "sciencecodec: error: %s\n", reason);
    return 0;
}

/* Say why values are stored losslessly, but not again for each variable or chunk. */
static void warn(const char *reason) {
    static const char *_Atomic last;
    if (atomic_exchange(&last, reason) != reason)
        fprintf(stderr, "sciencecodec: warning: %s, so it is stored losslessly\n", reason);
}

/* An HDF5 that hides its functions is linked into its program, and has that program's `malloc`. */
static void *allocate(const Hdf5 *hdf5, size_t size) {
    return hdf5 ? hdf5->allocate_memory(size, false) : malloc(size);
}

static void release(const Hdf5 *hdf5, void *buffer) {
    if (hdf5)
        hdf5->free_memory(buffer);
    else
        free(buffer);
}

static int set_local(Id properties, Id type, Id space) {
    (void)space;
    const Hdf5 *hdf5 = hdf5_at(__builtin_return_address(0));
    const char *notice = NULL, *refusal = "to write, a program must link HDF5 as a shared library";
    if (hdf5) refusal = prepare_dataset(hdf5, properties, type, &notice);
    if (refusal) return fail(refusal), -1;
    if (notice) warn(notice);
    return 0;
}

/* These two return the size of the result, or 0 if they fail. */

static size_t decode(const void *chunk, size_t nbytes, void *values, size_t room) {
    sciencecodec_status status = sciencecodec_decompress(chunk, nbytes, values, room);
    if (status == SCIENCECODEC_WRONG_SIZE) return fail("the chunk's size is not its dataset's");
    return status ? fail(sciencecodec_explain(status)) : room;
}

static bool decodes_to(const void *chunk, size_t chunk_bytes, const void *values, size_t nbytes) {
    void *decoded = malloc(nbytes);
    bool is_same = decoded && !sciencecodec_decompress(chunk, chunk_bytes, decoded, nbytes) &&
                   !memcmp(decoded, values, nbytes);
    free(decoded);
    return is_same;
}

/* Keep only the effort and the fill values, as `compress_exactly` does. */
static void make_exact(Settings *settings) {
    Settings exact = default_settings();
    exact.effort = settings->effort;
    exact.fill_count = settings->fill_count;
    memcpy(exact.fills, settings->fills, sizeof exact.fills);
    *settings = exact;
}

static size_t encode(size_t count, const unsigned words[], const void *values, size_t nbytes,
                     void *chunk, size_t room) {
    Settings settings;
    Layout layout;
    Reading reading = parse_words(count, words, &settings, &layout);
    if (!layout.axes || bytes_in(&layout) != nbytes || words[1] != nbytes)
        return fail("the filter's parameters do not describe the chunk");
    if (reading == BEYOND_THE_PLUGIN) warn("a chunk has settings that only Python can keep");
    /* The chunk may hold values that were decoded from it, which would move a second time. */
    if (needs_write_once(&settings)) make_exact(&settings);
    const char *message;
    bool hides_error = reading == BEYOND_THE_PLUGIN;
    int64_t size = compress_chunk(&settings, &layout, values, hides_error, chunk, room, &message);
    if (size >= 0 && settings.is_inherited && is_lossy(&settings) &&
        !decodes_to(chunk, (size_t)size, values, nbytes)) {
        make_exact(&settings);
        size = compress_chunk(&settings, &layout, values, false, chunk, room, &message);
    }
    return size < 0 ? fail(message) : (size_t)size;
}

static size_t filter(unsigned flags, size_t count, const unsigned words[], size_t nbytes,
                     size_t *buffer_size, void **buffer) {
    bool is_decoding = flags & DECODING;
    /* HDF5 skips `set_local` for cells of variable length, and then stores them as they are. */
    if (!is_decoding && flags & OPTIONAL) return 0;
    if (count < 2 || !words[1]) return fail("the filter's parameters give no chunk size");
    const Hdf5 *hdf5 = hdf5_at(__builtin_return_address(0));
    size_t room = is_decoding ? words[1] : sciencecodec_bound(nbytes);
    void *result = allocate(hdf5, room);
    if (!result) return fail(sciencecodec_explain(SCIENCECODEC_NO_MEMORY));
    size_t size = is_decoding ? decode(*buffer, nbytes, result, room)
                              : encode(count, words, *buffer, nbytes, result, room);
    release(hdf5, size ? *buffer : result);
    if (size) *buffer = result, *buffer_size = room;
    return size;
}

static const struct {
    int version, id;
    unsigned encoder_present, decoder_present;
    const char *name;
    int (*can_apply)(Id, Id, Id), (*set_local)(Id, Id, Id);
    size_t (*filter)(unsigned, size_t, const unsigned[], size_t, size_t *, void **);
} FILTER_CLASS = {CLASS_VERSION, FILTER_ID, 1, 1, "sciencecodec", NULL, set_local, filter};

PUBLIC int H5PLget_plugin_type(void) { return FILTER_PLUGIN; }

PUBLIC const void *H5PLget_plugin_info(void) { return &FILTER_CLASS; }
