/* What the library's C files share. It mirrors abi.py and values/options.py. */
#ifndef SCIENCECODEC_PRIVATE_H
#define SCIENCECODEC_PRIVATE_H

#define PUBLIC __attribute__((visibility("default")))

#pragma GCC visibility push(default)
#include "sciencecodec.h"
#pragma GCC visibility pop

enum { READ, WRITE };
enum { INSPECT, DECOMPRESS };
enum { EFFORT_FAST, EFFORT_DEFAULT, EFFORT_MAX };
enum { METHOD_AUTO, METHOD_PREDICTIVE, METHOD_WAVELET };
enum { RANK_IF_IT_PAYS, RANK_NEVER, RANK_ALWAYS };
enum { ROUND_AS_SUITS, ROUND_BARE, ROUND_IN_ORDER };
enum { MOST_GROWTH = 1024 };

typedef struct {
    const char *dtype;
    int64_t dtype_bytes;
    double abs_error, rel_error;
    const void *fills;
    int64_t fill_count;
    const void *valid, *pinned;
    int64_t effort, method, rounding, ranking, write_once, rivals;
    double abs_floor;
    int64_t hides_error; /* The values had lost an unknown amount, and the header is to say so. */
} Request;

/* Run the READ or WRITE entry. Returns a size, or the negative of a status. Python calls it too,
 * but it is no part of the interface: it changes with the source. */
PUBLIC int64_t sciencecodec_run(int64_t entry, const void *job, const void *source,
                                int64_t source_size, void *target, int64_t room,
                                const void *details, const char **message);

/* Free what the entries still hold on this thread. They drop nothing when they raise. */
void release_buffers(void);

/* "avx512", "avx2" and "plain", from the best on. */
enum { AVX512, AVX2, PLAIN, LEVELS };
int best_level(void);

#endif
