/* Put settings in terms of a dtype's bit patterns, as `resolve_bound` does, and compress. */
#include <math.h>

#include "hdf5_filter.h"

enum { HALF_SIGN = 0x8000, HALF_INFINITY = 0x7C00, HALF_DIGITS = 10, HALF_LEAST_EXPONENT = -24 };

/* Values of one dtype, in this machine's byte order. */
typedef struct {
    union {
        uint8_t u1[MOST_FILLS + 2];
        uint16_t u2[MOST_FILLS + 2];
        uint32_t u4[MOST_FILLS + 2];
        uint64_t u8[MOST_FILLS + 2];
    } cells;
    int count;
} Patterns;

static void append(Patterns *patterns, uint64_t bits, int size) {
    int place = patterns->count++;
    if (size == 1) patterns->cells.u1[place] = (uint8_t)bits;
    if (size == 2) patterns->cells.u2[place] = (uint16_t)bits;
    if (size == 4) patterns->cells.u4[place] = (uint32_t)bits;
    if (size == 8) patterns->cells.u8[place] = bits;
}

/* Return the pattern of the nearest float of `size` bytes. */
static uint64_t float_pattern(double real, int size) {
    if (size == 8) return (Double){.real = real}.bits;
    if (size == 4) return (Single){.real = (float)real}.bits;
    uint64_t sign = signbit(real) ? HALF_SIGN : 0;
    if (fabs(real) >= 0x1p16) return sign | HALF_INFINITY;
    int last_place = fabs(real) < 0x1p-14 ? HALF_LEAST_EXPONENT : ilogb(real) - HALF_DIGITS;
    uint64_t digits = (uint64_t)rint(ldexp(fabs(real), -last_place));
    return sign | (((uint64_t)(last_place - HALF_LEAST_EXPONENT) << HALF_DIGITS) + digits);
}

static double float_value(uint64_t bits, int size) {
    if (size == 8) return (Double){.bits = bits}.real;
    if (size == 4) return (Single){.bits = (uint32_t)bits}.real;
    int magnitude = bits & (HALF_SIGN - 1), biased = magnitude >> HALF_DIGITS;
    int shift = biased ? biased - 1 : 0;
    double real = ldexp(magnitude - (shift << HALF_DIGITS), HALF_LEAST_EXPONENT + shift);
    return copysign(magnitude < HALF_INFINITY ? real : INFINITY, bits & HALF_SIGN ? -1 : 1);
}

/* Return the first float at or after `end`, going up if `direction` is 1, or down if it is -1. */
static uint64_t inward(Number end, int size, int direction) {
    uint64_t nearest = float_pattern(end.real, size);
    double real = float_value(nearest, size);
    if (compare_numbers(real_number(real), end) != -direction) return nearest;
    return (signbit(real) ? -1 : 1) == direction ? nearest + 1 : nearest - 1;
}

static void resolve_floats(const Settings *settings, int size, Patterns *fills, Patterns *valid) {
    for (int each = 0; each < settings->fill_count; each++) {
        uint64_t fill = float_pattern(settings->fills[each].real, size);
        if (isfinite(float_value(fill, size))) append(fills, fill, size);
    }
    uint64_t low = inward(settings->valid[0], size, 1), high = inward(settings->valid[1], size, -1);
    append(valid, low, size);
    append(valid, high, size);
    /* The float nearest an end is inside the range to some readers, and outside it to others. */
    for (int side = 0; side < 2; side++) {
        uint64_t end = float_pattern(settings->valid[side].real, size);
        double real = float_value(end, size);
        if (isfinite(real) && (real < float_value(low, size) || real > float_value(high, size)))
            append(fills, end, size);
    }
}

/* Return a number as an integer. One beyond every dtype stays beyond them. */
static Wide rounded(Number number, double (*rounding)(double)) {
    if (number.is_integer) return number.integer;
    return (Wide)rounding(fmax(fmin(number.real, 0x1p100), -0x1p100));
}

static void resolve_integers(const Settings *settings, Dtype dtype, Patterns *fills,
                             Patterns *valid) {
    Wide span = (Wide)1 << 8 * dtype.size;
    Wide least = dtype.kind == 'i' ? -span / 2 : 0, most = least + span - 1;
    for (int each = 0; each < settings->fill_count; each++) {
        Wide fill = rounded(settings->fills[each], floor);
        if (fill == rounded(settings->fills[each], ceil) && least <= fill && fill <= most)
            append(fills, (uint64_t)fill, dtype.size);
    }
    Wide low = rounded(settings->valid[0], ceil), high = rounded(settings->valid[1], floor);
    if (low < least) low = least;
    if (high > most) high = most;
    append(valid, low > high ? 1 : (uint64_t)low, dtype.size);
    append(valid, low > high ? 0 : (uint64_t)high, dtype.size);
}

/* Return the number in a cell that has the dtype's own byte order. */
Number number_in_cell(const unsigned char *cell, Dtype dtype) {
    uint64_t bits = 0;
    for (int place = 0; place < dtype.size; place++)
        bits = bits << 8 | cell[dtype.order == '>' ? place : dtype.size - 1 - place];
    if (dtype.kind == 'f') return real_number(float_value(bits, dtype.size));
    Wide span = (Wide)1 << 8 * dtype.size;
    return whole_number(dtype.kind == 'i' && bits >= span / 2 ? bits - span : bits);
}

/* Returns the chunk's size, or the negative of a status. */
int64_t compress_chunk(const Settings *settings, const Layout *layout, const void *values,
                       bool hides_error, void *chunk, size_t room, const char **message) {
    Dtype dtype = layout->dtype;
    Patterns fills = {.count = 0}, valid = {.count = 0};
    if (dtype.kind == 'f')
        resolve_floats(settings, dtype.size, &fills, &valid);
    else
        resolve_integers(settings, dtype, &fills, &valid);
    char name[] = {dtype.size == 1 ? '|' : dtype.order, dtype.kind, (char)('0' + dtype.size)};
    int rounding = settings->keep_order     ? ROUND_IN_ORDER
                   : settings->version == 1 ? ROUND_BARE
                                            : ROUND_AS_SUITS;
    Request request = {
        .dtype = name, .dtype_bytes = sizeof name,
        .abs_error = settings->abs_error, .rel_error = settings->rel_error,
        .abs_floor = settings->abs_floor,
        .fills = &fills.cells, .fill_count = fills.count, .valid = &valid.cells,
        .effort = settings->effort, .method = settings->method, .rounding = rounding,
        .ranking = settings->ranking, .rivals = 1, .hides_error = hides_error};
    return sciencecodec_run(WRITE, &request, values, layout->axes, chunk, (int64_t)room,
                            layout->shape, message);
}
