/* What the files of the HDF5 plugin share. It mirrors adapters/codecs/hdf5/parameters.py. */
#ifndef SCIENCECODEC_HDF5_FILTER_H
#define SCIENCECODEC_HDF5_FILTER_H

#include <stdbool.h>

#include "private.h"

enum { FILTER_ID = 54083, MOST_WORDS = 255, MOST_FILLS = 128 };
enum { SHORT_FORM, JSON_FORM, COMPACT_FORM }; /* The first word. */
enum { MOST_AXES = 33 }; /* HDF5's, and one for the bytes of a cell that is no number. */

__extension__ typedef __int128 Wide;

typedef union {
    float real;
    uint32_t bits;
} Single;

typedef union {
    double real;
    uint64_t bits;
} Double;

/* A number as Python has it: an integer is exact, even where a double is not. */
typedef struct {
    bool is_integer;
    Wide integer;
    double real; /* The nearest double. An open end of a range is infinite. */
} Number;

typedef struct {
    char order, kind; /* As in NumPy. */
    int size;
} Dtype;

typedef struct {
    double abs_error, rel_error, abs_floor;
    Number fills[MOST_FILLS], valid[2];
    int fill_count, effort, method, write_once, ranking, keep_order;
    int version;      /* That of the format in which the dataset was made. */
    int is_inherited; /* Nobody asked for these settings on this dataset, so no value may move. */
    bool names_fills; /* The short form lists fill values, if only NaN. */
} Settings;

/* How one setting is stored. Its value is a list of numbers, in which NaN stands for null. */
typedef struct {
    unsigned key;     /* In the compact form. */
    const char *name; /* In JSON. */
    enum { REAL, INTEGER, FILLS, RANGE } type;
    size_t offset;              /* In `Settings`, of a REAL's double or an INTEGER's int. */
    int least, most;            /* Of an INTEGER. */
    const char *const *choices; /* Each INTEGER's text in JSON, unless that is its digits. */
} Row;

typedef struct {
    Dtype dtype;
    int axes; /* 0 in parameters that have been on no dataset yet. */
    int64_t shape[MOST_AXES];
} Layout;

typedef enum {
    AS_STORED,
    AS_SHORT_FORM,
    BEYOND_THE_PLUGIN, /* A sound layout, with a setting that only Python can keep. */
    BAD_SHORT_FORM,
    UNREADABLE
} Reading;

/* hdf5_numbers.c */
Number real_number(double real);
Number whole_number(Wide integer);
int compare_numbers(Number first, Number second);
bool parse_number(const char **at, Number *number);

/* hdf5_settings.c */
extern const Row ROWS[]; /* The last has no name. */
Settings default_settings(void);
int get_setting(const Settings *settings, const Row *row, Number numbers[MOST_FILLS]);
bool set_setting(Settings *settings, const Row *row, int count, const Number numbers[]);
bool is_lossy(const Settings *settings);
bool needs_write_once(const Settings *settings);
bool is_consistent(const Settings *settings);
void make_lossless(Settings *settings);
bool add_fill(Settings *settings, Number fill);
uint32_t bytes_in(const Layout *layout);

/* hdf5_parsing.c */
Reading parse_words(size_t count, const unsigned words[], Settings *settings, Layout *layout);

/* hdf5_compact.c */
double double_in(const unsigned words[2]);
Reading parse_compact(size_t count, const unsigned words[], Settings *settings, Layout *layout);
size_t print_compact(const Settings *settings, const Layout *layout, unsigned words[MOST_WORDS]);

/* hdf5_request.c */
Number number_in_cell(const unsigned char *cell, Dtype dtype);
int64_t compress_chunk(const Settings *settings, const Layout *layout, const void *values,
                       bool hides_error, void *chunk, size_t room, const char **message);

/* hdf5_calls.c */
typedef int64_t Id;

typedef struct {
    void *(*allocate_memory)(size_t, bool);
    int (*free_memory)(void *);
    int (*Pfill_value_defined)(Id, int *);
    int (*Pget_chunk)(Id, int, uint64_t *);
    int (*Pget_fill_time)(Id, int *);
    int (*Pget_fill_value)(Id, Id, void *);
    int (*Pget_filter2)(Id, unsigned, unsigned *, size_t *, unsigned *, size_t, char *, unsigned *);
    int (*Pmodify_filter)(Id, int, unsigned, size_t, const unsigned *);
    int (*Tget_class)(Id);
    size_t (*Tget_ebias)(Id);
    int (*Tget_order)(Id);
    size_t (*Tget_precision)(Id);
    int (*Tget_sign)(Id);
    size_t (*Tget_size)(Id);
} Hdf5;

const Hdf5 *hdf5_at(const void *caller);

/* hdf5_dataset.c */
const char *prepare_dataset(const Hdf5 *hdf5, Id properties, Id type, const char **notice);

#endif
