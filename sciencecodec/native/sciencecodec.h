/* libsciencecodec: compress arrays, bit for bit or within an error bound that always holds.
 *
 * Every function may be called on any thread at any time, and keeps no memory after it returns.
 * Arrays are in C order, and aligned for their type. A dtype is a NumPy type string, such as
 * "<f4", ">i2" or "|u1": the byte order, the kind, and the bytes in a value.
 */
#ifndef SCIENCECODEC_H
#define SCIENCECODEC_H

#include <stddef.h>
#include <stdint.h>

#ifdef __cplusplus
extern "C" {
#endif

typedef enum {
    SCIENCECODEC_OK,
    SCIENCECODEC_INVALID,       /* An argument or a setting is wrong. */
    SCIENCECODEC_NO_MEMORY,
    SCIENCECODEC_WRONG_SIZE,    /* The room for the result does not suit it. */
    SCIENCECODEC_DAMAGED,
    SCIENCECODEC_TRUNCATED,
    SCIENCECODEC_LATER_VERSION, /* The chunk is from a later release. */
    SCIENCECODEC_OTHER_METHOD,  /* Only Python reads the chunk's method. */
    SCIENCECODEC_OTHER_CPU,     /* The library was built without code for this CPU. */
    SCIENCECODEC_INTERNAL
} sciencecodec_status;

typedef enum { SCIENCECODEC_DEFAULT, SCIENCECODEC_FAST, SCIENCECODEC_MAX } sciencecodec_effort;

/* Start from SCIENCECODEC_SETTINGS, which is lossless, at the default effort. */
typedef struct {
    size_t size;             /* Of this struct, so that later releases can add to its end. */
    double abs_error;        /* No value moves by more than this, */
    double rel_error;        /* or else by more than this share of its own magnitude, */
    double abs_floor;        /* or than this, if it is the larger. */
    const void *fill_values; /* Kept exactly, as NaN and infinities always are. */
    size_t fill_count;
    const void *valid_range; /* NULL, or a lowest and a highest value that none may cross. */
    int effort;
} sciencecodec_settings;     /* Its values have the array's type, in this machine's byte order. */

#define SCIENCECODEC_SETTINGS {sizeof(sciencecodec_settings), 0, 0, 0, NULL, 0, NULL, 0}

typedef struct {
    int64_t value_bytes; /* The room that sciencecodec_decompress needs. */
    int64_t chunk_bytes;
    int64_t format_version;
    int64_t method;      /* Its number in the format. */
    double abs_error;    /* Both errors are 0 if the chunk is lossless. */
    double rel_error;
    int64_t axes;
    int64_t shape[64];
    char dtype[40];
    double abs_floor;    /* It goes with rel_error. */
} sciencecodec_info;

/* The most bytes that a chunk of so many bytes of values can take. */
size_t sciencecodec_bound(size_t value_bytes);

/* Compress integers or floats into `room` bytes at `chunk`. NULL settings are lossless. */
sciencecodec_status sciencecodec_compress(const void *values, const char *dtype, int axes,
                                          const int64_t *shape,
                                          const sciencecodec_settings *settings, void *chunk,
                                          size_t room, size_t *chunk_bytes);

/* Describe a chunk from its header. The bytes may stop after that. */
sciencecodec_status sciencecodec_inspect(const void *chunk, size_t chunk_bytes,
                                         sciencecodec_info *info);

/* Check a chunk, and decode it into exactly its `value_bytes`, in its own dtype and byte order. */
sciencecodec_status sciencecodec_decompress(const void *chunk, size_t chunk_bytes, void *values,
                                            size_t value_bytes);

/* A sentence that says what a status means. */
const char *sciencecodec_explain(sciencecodec_status status);

/* The code in use: "avx512", "avx2" or "plain". NULL if the library has none for this CPU. */
const char *sciencecodec_cpu(void);

#ifdef __cplusplus
}
#endif
#endif
