/* Give the plugin's parser mutants of the words in the arguments, which are in hexadecimal.
 *
 * Whatever it accepts has to be consistent, and to print as words that read back the same.
 * It prints how often each outcome came about.
 */
#include <assert.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include "hdf5_filter.h"

enum { MOST_BYTES = 4 * (MOST_WORDS + 3) };

/* Stands in for the encoder. */
int64_t sciencecodec_run(int64_t entry, const void *job, const void *source, int64_t axes,
                         void *target, int64_t room, const void *shape, const char **message) {
    (void)entry, (void)source, (void)target, (void)room, (void)shape, (void)message;
    assert(((const Request *)job)->fill_count <= MOST_FILLS + 2 && axes <= MOST_AXES);
    return 1;
}

static size_t mutate(unsigned char *bytes, size_t size) {
    static const char *const pieces[] = {
        "\"", "\\", ",", ":", "[", "]", "{", "}", "-", ".", "e", "0", "9", "e308", "e-330", "null",
        "e99999", "99999999999999999999999999999999", "4294967295,", "1,2,3,4,5,6,7,8,9,"};
    const char *piece = pieces[rand() % (sizeof pieces / sizeof *pieces)];
    size_t at = rand() % (size + 1), length = strlen(piece);
    int choice = rand() % 8;
    if (choice == 0) return at;
    if (choice == 1 && at < size) bytes[at] = (unsigned char)rand();
    if (choice == 2 && at < size) bytes[at - at % 4] = rand() % 110; /* Such as a tag. */
    if (choice == 3 && at < size) memmove(bytes + at, bytes + at + 1, --size - at);
    if (choice < 4 || size + length > MOST_BYTES) return size;
    memmove(bytes + at + length, bytes + at, size - at);
    memcpy(bytes + at, piece, length);
    return size + length;
}

static Reading try_words(size_t count, const unsigned *words) {
    Settings settings, again;
    Layout layout, same;
    Reading reading = parse_words(count, words, &settings, &layout);
    if (reading == BAD_SHORT_FORM) return reading;
    assert(is_consistent(&settings));
    assert(reading == AS_STORED || reading == AS_SHORT_FORM || !is_lossy(&settings));
    if (!layout.axes) layout = (Layout){{'<', 'f', 4}, 1, {9}};
    compress_chunk(&settings, &layout, NULL, false, NULL, 0, NULL);
    unsigned first[MOST_WORDS], second[MOST_WORDS];
    if ((count = print_compact(&settings, &layout, first))) {
        assert(parse_words(count, first, &again, &same) == AS_STORED);
        assert(again.abs_error == settings.abs_error && again.rel_error == settings.rel_error);
        assert(print_compact(&again, &same, second) == count && !memcmp(first, second, 4 * count));
    }
    return reading;
}

int main(int count, char **arguments) {
    int outcomes[UNREADABLE + 1] = {0};
    for (int rounds = atoi(arguments[1]); rounds > 0; rounds--) {
        const char *seed = arguments[2 + rand() % (count - 2)];
        unsigned char bytes[MOST_BYTES];
        size_t size = strlen(seed) / 2;
        for (size_t at = 0; at < size; at++)
            bytes[at] = strtol((char[]){seed[2 * at], seed[2 * at + 1], 0}, NULL, 16);
        for (int changes = rand() % 4; changes > 0; changes--) size = mutate(bytes, size);
        while (size % 4) bytes[size++] = ' ';
        unsigned *words = memcpy(malloc(size), bytes, size); /* So that it has a guard. */
        outcomes[try_words(size / 4, words)]++;
        free(words);
    }
    for (int each = 0; each <= UNREADABLE; each++) printf("%c%d", each ? ',' : '[', outcomes[each]);
    puts("]");
    return EXIT_SUCCESS;
}
