/* Read the filter's parameters: a stored form, or the short form that a user gives to a tool.
 *
 * The words come from files, and may be anything. Each `take` function returns whether it found
 * what it expects. The text ends in a zero, which none of them moves past.
 */
#include <math.h>
#include <string.h>

#include "hdf5_filter.h"

enum { EFFORT_WORD = 1, KIND_WORD, ERROR_WORDS, FILL_WORDS = 5 }; /* Places in the short form. */
enum { ABSOLUTE = 1, RELATIVE };
enum { DEEPEST = 8 };

static bool take(const char **at, const char *token) {
    *at += strspn(*at, " \t\r\n");
    if (strncmp(*at, token, strlen(token))) return false;
    *at += strlen(token);
    return true;
}

static bool take_number(const char **at, Number *number) {
    return take(at, "") && parse_number(at, number);
}

/* Take the string `name`. On failure, `at` stays. */
static bool take_name(const char **at, const char *name) {
    const char *next = *at;
    size_t length = strlen(name);
    if (!take(&next, "\"") || strncmp(next, name, length) || next[length] != '"') return false;
    *at = next + length + 1;
    return true;
}

static bool take_key(const char **at, const char *name) {
    return take_name(at, name) && take(at, ":");
}

static bool skip_string(const char **at) {
    if (!take(at, "\"")) return false;
    for (; **at && **at != '"'; ++*at)
        if (**at == '\\' && (*at)[1]) ++*at;
    return take(at, "\"");
}

static bool skip_value(const char **at, int depth) {
    bool is_object = take(at, "{");
    if (is_object || take(at, "[")) {
        const char *end = is_object ? "}" : "]";
        if (take(at, end)) return true;
        do {
            if (is_object && !(skip_string(at) && take(at, ":"))) return false;
            if (depth == DEEPEST || !skip_value(at, depth + 1)) return false;
        } while (take(at, ","));
        return take(at, end);
    }
    if (**at == '"') return skip_string(at);
    size_t length = strspn(*at, "0123456789+-.eE");
    *at += length;
    return length || take(at, "true") || take(at, "false") || take(at, "null");
}

/* Take one of a setting's numbers, or the text that stands for it. */
static bool take_item(const char **at, const Row *row, Number *number) {
    if (!row->choices) {
        *number = real_number(NAN);
        return take(at, "null") || take_number(at, number);
    }
    for (int each = row->least; each <= row->most; each++)
        if (take(at, row->choices[each])) return *number = whole_number(each), true;
    return false;
}

static bool take_value(const char **at, const Row *row, Settings *settings) {
    Number numbers[MOST_FILLS];
    int count = 0;
    bool is_list = row->type == FILLS || row->type == RANGE;
    if (is_list && !take(at, "[")) return false;
    do
        if (count == MOST_FILLS || !take_item(at, row, &numbers[count++])) return false;
    while (is_list && take(at, ","));
    return (!is_list || take(at, "]")) && set_setting(settings, row, count, numbers);
}

/* Take one key and its value, if the plugin can keep that setting. */
static bool take_setting(const char **at, Settings *settings) {
    for (const Row *row = ROWS; row->name; row++)
        if (take_key(at, row->name)) return take_value(at, row, settings);
    /* These change nothing in the methods that the plugin writes. */
    Number axis;
    if (take_key(at, "channel_axis")) return take_number(at, &axis);
    if (take_key(at, "rdls")) return take(at, "true") || take(at, "false");
    return take_key(at, "color_transform") && (take_name(at, "auto") || take_name(at, "none"));
}

static bool take_settings(const char **at, Settings *settings, bool *has_others) {
    *settings = default_settings();
    settings->version = 1; /* Format 1 had no key for it. */
    if (!take(at, "{")) return false;
    if (take(at, "}")) return true;
    do {
        const char *start = *at;
        if (take_setting(at, settings)) continue;
        *at = start;
        *has_others = true;
        if (!skip_string(at) || !take(at, ":") || !skip_value(at, 0)) return false;
    } while (take(at, ","));
    return take(at, "}");
}

static bool take_dtype(const char **at, Dtype *dtype) {
    if (!take(at, "\"") || strlen(*at) < 3) return false;
    const char *name = *at;
    *at += 3;
    *dtype = (Dtype){name[0], name[1], name[2] - '0'};
    if (dtype->size == 1) return strchr("|<>", name[0]) && strchr("iu", name[1]) && take(at, "\"");
    return strchr("<>", name[0]) && strchr("iuf", name[1]) && strchr("248", name[2]) &&
           take(at, "\"");
}

static bool take_shape(const char **at, Layout *layout) {
    Number length;
    layout->axes = 0;
    if (!take(at, "[")) return false;
    if (take(at, "]")) return true;
    do {
        if (layout->axes == MOST_AXES || !take_number(at, &length)) return false;
        if (length.integer < 1 || length.integer > UINT32_MAX) return false;
        layout->shape[layout->axes++] = (int64_t)length.integer;
    } while (take(at, ","));
    return take(at, "]");
}

static Reading parse_json(size_t count, const unsigned words[], Settings *settings,
                          Layout *layout) {
    char text[4 * MOST_WORDS] = "";
    for (size_t place = 0; place + 8 < 4 * count; place++)
        text[place] = (char)(words[2 + place / 4] >> 8 * (place % 4));
    const char *next = text, **at = &next;
    bool has_others = false, has_settings = false, has_dtype = false, has_shape = false, is_sound;
    if (!take(at, "{")) return UNREADABLE;
    do {
        if (take_key(at, "settings"))
            is_sound = has_settings = take_settings(at, settings, &has_others);
        else if (take_key(at, "dtype"))
            is_sound = has_dtype = take_dtype(at, &layout->dtype);
        else if (take_key(at, "shape"))
            is_sound = has_shape = take_shape(at, layout);
        else
            is_sound = has_others = skip_string(at) && take(at, ":") && skip_value(at, 0);
    } while (is_sound && take(at, ","));
    is_sound = is_sound && take(at, "}") && take(at, "") && !**at;
    if (!(is_sound && has_settings && has_dtype && has_shape)) return UNREADABLE;
    return has_others || !is_consistent(settings) ? BEYOND_THE_PLUGIN : AS_STORED;
}

static Reading parse_short_form(size_t count, const unsigned words[], Settings *settings) {
    static const int efforts[] = {EFFORT_DEFAULT, EFFORT_FAST, EFFORT_MAX};
    if (count > EFFORT_WORD) {
        if (words[EFFORT_WORD] > SCIENCECODEC_MAX) return BAD_SHORT_FORM;
        settings->effort = efforts[words[EFFORT_WORD]];
    }
    if (count <= KIND_WORD) return AS_SHORT_FORM;
    unsigned kind = words[KIND_WORD];
    if (count < FILL_WORDS || (count - FILL_WORDS) % 2 || (kind != ABSOLUTE && kind != RELATIVE))
        return BAD_SHORT_FORM;
    double error = double_in(words + ERROR_WORDS);
    *(kind == ABSOLUTE ? &settings->abs_error : &settings->rel_error) = error;
    for (size_t place = FILL_WORDS; place < count; place += 2) {
        add_fill(settings, real_number(double_in(words + place)));
        settings->names_fills = true;
    }
    return is_consistent(settings) ? AS_SHORT_FORM : BAD_SHORT_FORM;
}

/* Settings that the plugin cannot keep, or cannot read, come back as lossless ones. */
Reading parse_words(size_t count, const unsigned words[], Settings *settings, Layout *layout) {
    *settings = default_settings();
    *layout = (Layout){0};
    if (count > MOST_WORDS) return UNREADABLE;
    if (!count || words[0] == SHORT_FORM) return parse_short_form(count, words, settings);
    Reading reading = UNREADABLE;
    if (words[0] == JSON_FORM) reading = parse_json(count, words, settings, layout);
    if (words[0] == COMPACT_FORM) reading = parse_compact(count, words, settings, layout);
    if (reading == UNREADABLE) *settings = default_settings(), *layout = (Layout){0};
    if (reading == BEYOND_THE_PLUGIN) make_lossless(settings);
    return reading;
}
