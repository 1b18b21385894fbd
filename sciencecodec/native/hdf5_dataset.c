/* Fit the filter's parameters to a new dataset.
 *
 * Tools copy parameters from their input, whatever they do to its values, type or chunks. Such
 * parameters describe a dataset already, which those that a user gives do not. They are marked as
 * inherited, and then never move a value.
 */
#include "hdf5_filter.h"

/* HDF5's own constants. */
enum { CLASS_INTEGER = 0, CLASS_FLOAT = 1, CLASS_ENUMERATION = 8 };
enum { ORDER_LITTLE, ORDER_BIG };
enum { FILL_TIME_NEVER = 1, FILL_OF_THE_USER = 2, MANDATORY = 0 };

/* Find a type's dtype. Returns false unless it is a plain integer, or a float as in IEEE 754. */
static bool find_dtype(const Hdf5 *hdf5, Id type, Dtype *dtype) {
    int family = hdf5->Tget_class(type);
    size_t size = hdf5->Tget_size(type);
    if (family != CLASS_INTEGER && family != CLASS_FLOAT && family != CLASS_ENUMERATION)
        return false;
    if (size > 8 || size & (size - 1) || hdf5->Tget_precision(type) != 8 * size) return false;
    static const size_t biases[] = {[2] = 15, [4] = 127, [8] = 1023};
    if (family == CLASS_FLOAT && (size < 2 || hdf5->Tget_ebias(type) != biases[size])) return false;
    int order = hdf5->Tget_order(type);
    char kind = family == CLASS_FLOAT ? 'f' : hdf5->Tget_sign(type) ? 'i' : 'u';
    *dtype = (Dtype){size == 1 ? '|' : order == ORDER_BIG ? '>' : '<', kind, (int)size};
    return size == 1 || order == ORDER_LITTLE || order == ORDER_BIG;
}

/* Describe a chunk. Cells that are no numbers become bytes, along one more axis. */
static bool find_layout(const Hdf5 *hdf5, Id properties, Id type, Layout *layout) {
    uint64_t lengths[MOST_AXES];
    layout->axes = hdf5->Pget_chunk(properties, MOST_AXES - 1, lengths);
    if (layout->axes < 1 || layout->axes >= MOST_AXES) layout->axes = 0;
    for (int axis = 0; axis < layout->axes; axis++) layout->shape[axis] = (int64_t)lengths[axis];
    if (find_dtype(hdf5, type, &layout->dtype)) return true;
    layout->dtype = (Dtype){'|', 'u', 1};
    if (layout->axes && hdf5->Tget_size(type) > 1)
        layout->shape[layout->axes++] = (int64_t)hdf5->Tget_size(type);
    return false;
}

/* Return the dataset's fill value, or zero if it has none. */
static Number find_fill(const Hdf5 *hdf5, Id properties, Id type, Dtype dtype) {
    unsigned char cell[8] = {0};
    int state = 0;
    if (hdf5->Pfill_value_defined(properties, &state) >= 0 && state == FILL_OF_THE_USER)
        hdf5->Pget_fill_value(properties, type, cell);
    return number_in_cell(cell, dtype);
}

/* In netCDF's no-fill mode, `_FillValue` is only an attribute, which a filter cannot see. */
static bool hides_its_fill(const Hdf5 *hdf5, Id properties) {
    int state = 0, time = 0;
    hdf5->Pfill_value_defined(properties, &state);
    hdf5->Pget_fill_time(properties, &time);
    return state != FILL_OF_THE_USER && time == FILL_TIME_NEVER;
}

/* Store the parameters for a dataset. Returns why it is refused, or NULL. If the settings had to
 * become lossless, `notice` says why. */
const char *prepare_dataset(const Hdf5 *hdf5, Id properties, Id type, const char **notice) {
    unsigned words[MOST_WORDS];
    size_t count = MOST_WORDS;
    if (hdf5->Pget_filter2(properties, 0, NULL, &count, words, 0, NULL, NULL) != FILTER_ID)
        return "the filter must come first: turn off shuffle, zlib and fletcher32";
    Settings settings;
    Layout before, now;
    Reading reading = parse_words(count, words, &settings, &before);
    if (reading == BAD_SHORT_FORM)
        return "the filter's parameters are wrong: see `sciencecodec hdf5-plugin --help`";
    bool is_number = find_layout(hdf5, properties, type, &now);
    if (!now.axes || !bytes_in(&now)) return "the filter needs chunks of less than 4 GiB";

    bool was_lossy = is_lossy(&settings) || reading == BEYOND_THE_PLUGIN;
    settings.is_inherited |= before.axes > 0 && was_lossy;
    bool takes_bound = is_number && hdf5->Tget_class(type) != CLASS_ENUMERATION;
    if (!takes_bound && is_lossy(&settings))
        *notice = "a bound applies only to integers and floats";
    if (!takes_bound || (settings.method == METHOD_WAVELET && now.dtype.kind != 'f'))
        make_lossless(&settings);
    if (reading == BEYOND_THE_PLUGIN) *notice = "a variable has settings that only Python can keep";
    if (reading == UNREADABLE) *notice = "a variable's filter parameters were cut short or changed";
    if (reading == AS_SHORT_FORM && is_lossy(&settings) && !settings.names_fills &&
        hides_its_fill(hdf5, properties))
        return "this program hides _FillValue from filters, and a bound could move it: add it to "
               "the filter's parameters, or NaN if there is none";

    Number fill = is_number ? find_fill(hdf5, properties, type, now.dtype) : whole_number(0);
    bool has_room = !fill.real || add_fill(&settings, fill);
    if (!has_room || !(count = print_compact(&settings, &now, words))) {
        *notice = "a variable has too many fill values";
        make_lossless(&settings);
        count = print_compact(&settings, &now, words);
    }
    /* If an optional filter fails, HDF5 stores the raw chunk and says nothing. */
    if (hdf5->Pmodify_filter(properties, FILTER_ID, MANDATORY, count, words) < 0)
        return "HDF5 refused the filter's parameters";
    return NULL;
}
