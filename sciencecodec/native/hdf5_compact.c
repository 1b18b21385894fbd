/* Read and write the compact form of the filter's parameters, which docs/format.md specifies. */
#include <float.h>
#include <math.h>
#include <string.h>

#include "hdf5_filter.h"

enum { DTYPE_WORD = 2, AXES_WORD, SHAPE_WORDS }; /* Places. */
enum { END = 0 };
enum { NATURAL, NEGATIVE, SINGLE, DOUBLE, NOTHING, CODINGS }; /* The last digit of a tag. */
static const size_t WIDTHS[CODINGS] = {2, 2, 1, 2, 0};        /* The words after the tag. */
static const char KINDS[] = "uif";

static uint64_t bits_in(const unsigned words[2]) { return words[0] | (uint64_t)words[1] << 32; }

double double_in(const unsigned words[2]) { return (Double){.bits = bits_in(words)}.real; }

static bool parse_layout(size_t count, const unsigned words[], Layout *layout) {
    if (count <= SHAPE_WORDS) return false;
    unsigned code = words[DTYPE_WORD], axes = words[AXES_WORD];
    unsigned is_big = code / 100, kind = code / 10 % 10, size = code % 10;
    if (is_big > 1 || kind > 2 || !size || size & (size - 1)) return false;
    if (size == 1 && (is_big || KINDS[kind] == 'f')) return false;
    if (axes > MOST_AXES || count <= SHAPE_WORDS + axes) return false;
    layout->dtype = (Dtype){size == 1 ? '|' : is_big ? '>' : '<', KINDS[kind], (int)size};
    for (layout->axes = 0; layout->axes < (int)axes; layout->axes++)
        if (!(layout->shape[layout->axes] = words[SHAPE_WORDS + layout->axes])) return false;
    return true;
}

/* Read the words after a tag. Returns false for a float that is not finite. */
static bool parse_entry(unsigned coding, const unsigned words[], Number *number) {
    if (coding == NATURAL) *number = whole_number(bits_in(words));
    if (coding == NEGATIVE) *number = whole_number(-(Wide)bits_in(words));
    if (coding == SINGLE) *number = real_number((Single){.bits = words[0]}.real);
    if (coding == DOUBLE) *number = real_number(double_in(words));
    if (coding == NOTHING) *number = real_number(NAN);
    return coding == NOTHING || isfinite(number->real);
}

Reading parse_compact(size_t count, const unsigned words[], Settings *settings, Layout *layout) {
    if (!parse_layout(count, words, layout) || words[count - 1] != END) return UNREADABLE;
    *settings = default_settings();
    bool has_others = false;
    for (size_t at = SHAPE_WORDS + layout->axes; at < count - 1;) {
        Number numbers[MOST_FILLS];
        int listed = 0;
        unsigned key = words[at] / 10;
        while (at < count - 1 && words[at] / 10 == key) {
            unsigned coding = words[at++] % 10;
            if (coding >= CODINGS || listed == MOST_FILLS) return BEYOND_THE_PLUGIN;
            if (at + WIDTHS[coding] >= count) return UNREADABLE;
            if (!parse_entry(coding, words + at, &numbers[listed++])) return UNREADABLE;
            at += WIDTHS[coding];
        }
        const Row *row = ROWS;
        while (row->name && row->key != key) row++;
        if (!row->name || !set_setting(settings, row, listed, numbers)) has_others = true;
    }
    return has_others || !is_consistent(settings) ? BEYOND_THE_PLUGIN : AS_STORED;
}

/* Write a tag and a number, and return how many words. Returns 0 for too large an integer. */
static size_t print_entry(unsigned key, Number number, unsigned words[3]) {
    unsigned coding = isnan(number.real) ? NOTHING : DOUBLE;
    uint64_t bits = (Double){.real = number.real}.bits;
    if (number.is_integer) {
        Wide magnitude = number.integer < 0 ? -number.integer : number.integer;
        if (magnitude > UINT64_MAX) return 0;
        coding = number.integer < 0 ? NEGATIVE : NATURAL;
        bits = (uint64_t)magnitude;
    } else if (fabs(number.real) <= FLT_MAX && (float)number.real == number.real) {
        coding = SINGLE;
        bits = (Single){.real = (float)number.real}.bits;
    }
    words[0] = 10 * key + coding;
    words[1] = (unsigned)bits;
    words[2] = (unsigned)(bits >> 32);
    return 1 + WIDTHS[coding];
}

/* Returns the number of words, or 0 if this form cannot hold the settings. */
size_t print_compact(const Settings *settings, const Layout *layout, unsigned words[MOST_WORDS]) {
    Dtype dtype = layout->dtype;
    unsigned kind = (unsigned)(strchr(KINDS, dtype.kind) - KINDS);
    words[0] = COMPACT_FORM;
    words[1] = bytes_in(layout);
    words[DTYPE_WORD] = 100 * (dtype.order == '>' && dtype.size > 1) + 10 * kind + dtype.size;
    words[AXES_WORD] = (unsigned)layout->axes;
    size_t count = SHAPE_WORDS;
    for (int axis = 0; axis < layout->axes; axis++) words[count++] = (unsigned)layout->shape[axis];
    for (const Row *row = ROWS; row->name; row++) {
        Number numbers[MOST_FILLS];
        int listed = get_setting(settings, row, numbers);
        for (int each = 0; each < listed; each++) {
            unsigned entry[3];
            size_t length = print_entry(row->key, numbers[each], entry);
            if (!length || count + length >= MOST_WORDS) return 0;
            memcpy(words + count, entry, length * sizeof *entry);
            count += length;
        }
    }
    words[count] = END;
    return count + 1;
}
