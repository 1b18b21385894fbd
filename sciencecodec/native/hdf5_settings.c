/* The rules of settings.py, for the settings that the plugin can keep. */
#include <math.h>
#include <stddef.h>

#include "hdf5_filter.h"

enum { USUAL_VERSION = 2 };

static const char *const EFFORTS[] = {"\"fast\"", "\"default\"", "\"max\""};
static const char *const METHODS[] = {"\"auto\"", "\"predictive\"", "\"wavelet\""};
static const char *const TRUTHS[] = {"false", "true"}, *const RANKING[] = {"null", "false", "true"};

/* In the order of Python's `Settings`, and with the keys in parameters.py. */
const Row ROWS[] = {
    {1, "abs_error", REAL, offsetof(Settings, abs_error), 0, 0, NULL},
    {2, "rel_error", REAL, offsetof(Settings, rel_error), 0, 0, NULL},
    {11, "abs_floor", REAL, offsetof(Settings, abs_floor), 0, 0, NULL},
    {3, "fill_value", FILLS, 0, 0, 0, NULL},
    {4, "valid_range", RANGE, 0, 0, 0, NULL},
    {5, "effort", INTEGER, offsetof(Settings, effort), 0, EFFORT_MAX, EFFORTS},
    {6, "method", INTEGER, offsetof(Settings, method), 0, METHOD_WAVELET, METHODS},
    {7, "write_once", INTEGER, offsetof(Settings, write_once), 0, true, TRUTHS},
    {8, "pack_histogram", INTEGER, offsetof(Settings, ranking), 0, RANK_ALWAYS, RANKING},
    {9, "format_version", INTEGER, offsetof(Settings, version), 1, USUAL_VERSION, NULL},
    {14, "keep_order", INTEGER, offsetof(Settings, keep_order), 0, true, TRUTHS},
    {15, "inherited", INTEGER, offsetof(Settings, is_inherited), 0, true, TRUTHS},
    {0}};

Settings default_settings(void) {
    return (Settings){.valid = {real_number(-INFINITY), real_number(INFINITY)},
                      .effort = EFFORT_DEFAULT,
                      .version = USUAL_VERSION};
}

static Number number_of(const Settings *settings, const Row *row) {
    const void *field = (const char *)settings + row->offset;
    if (row->type == REAL) return real_number(*(const double *)field);
    return whole_number(*(const int *)field);
}

/* List a setting's numbers, and return how many. There are none if it has its default. */
int get_setting(const Settings *settings, const Row *row, Number numbers[MOST_FILLS]) {
    if (row->type == FILLS) {
        for (int each = 0; each < settings->fill_count; each++)
            numbers[each] = settings->fills[each];
        return settings->fill_count;
    }
    if (row->type == RANGE) {
        for (int side = 0; side < 2; side++) {
            Number end = settings->valid[side];
            numbers[side] = isfinite(end.real) ? end : real_number(NAN);
        }
        return isnan(numbers[0].real) && isnan(numbers[1].real) ? 0 : 2;
    }
    Settings implied = default_settings();
    numbers[0] = number_of(settings, row);
    return numbers[0].real != number_of(&implied, row).real;
}

/* Returns false if the numbers are no value of this setting. */
bool set_setting(Settings *settings, const Row *row, int count, const Number numbers[]) {
    if (row->type == FILLS) {
        for (int each = 0; each < count; each++)
            if (isnan(numbers[each].real) || !add_fill(settings, numbers[each])) return false;
        return true;
    }
    if (row->type == RANGE) {
        for (int side = 0; side < 2 && count == 2; side++)
            if (!isnan(numbers[side].real)) settings->valid[side] = numbers[side];
        return count == 2;
    }
    if (count != 1 || isnan(numbers[0].real)) return false;
    Number number = numbers[0];
    void *field = (char *)settings + row->offset;
    if (row->type == REAL) { /* It may be a bound, which must not grow. */
        bool is_rounded_up = compare_numbers(real_number(number.real), number) > 0;
        *(double *)field = is_rounded_up ? nextafter(number.real, 0) : number.real;
        return true;
    }
    if (!number.is_integer || number.integer < row->least || number.integer > row->most)
        return false;
    *(int *)field = (int)number.integer;
    return true;
}

bool is_lossy(const Settings *settings) { return settings->abs_error || settings->rel_error; }

bool needs_write_once(const Settings *settings) {
    return settings->write_once && settings->method == METHOD_AUTO && settings->abs_error &&
           !settings->keep_order;
}

bool is_consistent(const Settings *settings) {
    double absolute = settings->abs_error, relative = settings->rel_error;
    if (!(absolute >= 0 && absolute < INFINITY && relative >= 0 && relative < 1)) return false;
    double least = settings->abs_floor;
    if (least && !(least > 0 && least < INFINITY && relative)) return false;
    if (settings->method == METHOD_WAVELET && relative) return false;
    return !(absolute && relative) && compare_numbers(settings->valid[0], settings->valid[1]) <= 0;
}

/* Drop the bound, and all that could be at odds with a dataset. */
void make_lossless(Settings *settings) {
    Settings lossless = default_settings();
    lossless.effort = settings->effort;
    lossless.ranking = settings->ranking;
    lossless.is_inherited = settings->is_inherited;
    *settings = lossless;
}

/* Add a fill value, unless it is known or not finite. Returns false if there is no room. */
bool add_fill(Settings *settings, Number fill) {
    if (!isfinite(fill.real)) return true;
    for (int each = 0; each < settings->fill_count; each++)
        if (!compare_numbers(settings->fills[each], fill)) return true;
    if (settings->fill_count == MOST_FILLS) return false;
    settings->fills[settings->fill_count++] = fill;
    return true;
}

/* Return the size of a chunk, or 0 if one word cannot hold it. */
uint32_t bytes_in(const Layout *layout) {
    int64_t total = layout->dtype.size;
    for (int axis = 0; axis < layout->axes; axis++) {
        if (layout->shape[axis] < 1 || total > UINT32_MAX / layout->shape[axis]) return 0;
        total *= layout->shape[axis];
    }
    return (uint32_t)total;
}
