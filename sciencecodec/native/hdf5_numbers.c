/* Read and compare the numbers in JSON as Python does.
 *
 * The program that loads us may have any locale, so the C library never sees a decimal point.
 */
#include <math.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include "hdf5_filter.h"

enum { MOST_DIGITS = 36, MOST_EXPONENT_DIGITS = 4 };

Number real_number(double real) { return (Number){.real = real}; }

Number whole_number(Wide integer) { return (Number){true, integer, (double)integer}; }

/* Return -1, 0 or 1, exactly. Neither may be NaN. */
int compare_numbers(Number first, Number second) {
    if (first.real != second.real) return first.real < second.real ? -1 : 1;
    if (!first.is_integer && !second.is_integer) return 0;
    Wide left = first.is_integer ? first.integer : (Wide)first.real;
    Wide right = second.is_integer ? second.integer : (Wide)second.real;
    return (left > right) - (left < right);
}

static double scaled(bool is_negative, int count, const char *digits, int exponent) {
    char text[2 * MOST_DIGITS + 16];
    snprintf(text, sizeof text, "%s%.*se%d", is_negative ? "-" : "", count, digits, exponent);
    return strtod(text, NULL);
}

/* Copy digits, and return how many. Returns 0 if there are more than `most`. */
static int take_digits(const char **at, char *digits, int most) {
    size_t count = strspn(*at, "0123456789");
    if (count > (size_t)most) return 0;
    memcpy(digits, *at, count);
    *at += count;
    return (int)count;
}

/* Read a finite number, and move past it. On failure, `at` stays. */
bool parse_number(const char **at, Number *number) {
    bool is_negative = **at == '-';
    const char *next = *at + is_negative;
    char digits[2 * MOST_DIGITS], power[MOST_EXPONENT_DIGITS + 2] = "+";
    int whole = take_digits(&next, digits, MOST_DIGITS), decimals = 0;
    if (!whole) return false;
    if (*next == '.') {
        next++;
        if (!(decimals = take_digits(&next, digits + whole, MOST_DIGITS))) return false;
    }
    if (*next == 'e' || *next == 'E') {
        next++;
        if (*next == '+' || *next == '-') power[0] = *next++;
        if (!take_digits(&next, power + 1, MOST_EXPONENT_DIGITS)) return false;
    }
    if (decimals || power[1]) {
        int exponent = atoi(power) - decimals;
        *number = real_number(scaled(is_negative, whole + decimals, digits, exponent));
        if (!isfinite(number->real)) return false;
    } else {
        Wide integer = 0;
        for (int place = 0; place < whole; place++) integer = 10 * integer + (digits[place] - '0');
        *number = whole_number(is_negative ? -integer : integer);
    }
    *at = next;
    return true;
}
