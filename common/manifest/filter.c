#include "common/manifest/filter.h"

#include <strings.h>

#include "common/base/alloc.h"

#define LETTERS "ABCDEFGHIJKLMNOPQRSTUVWXYZabcdefghijklmnopqrstuvwxyz"
#define SCHEME_CHARACTERS LETTERS "0123456789+-."
#define MIME_CHARACTERS SCHEME_CHARACTERS "!#$&^_"

typedef struct Span {
    const char *text;
    size_t length;
} Span;

typedef struct MimeType {
    Span type, subtype;
} MimeType;

static bool given(const char *text) {
    return text && *text;
}

static bool spans_equal(Span a, Span b) {
    return a.length == b.length && strncasecmp(a.text, b.text, a.length) == 0;
}

static bool span_is(Span span, const char *text) {
    return spans_equal(span, (Span){text, strlen(text)});
}

size_t uri_scheme_length(const char *text) {
    return *text && strchr(LETTERS, *text) ? strspn(text, SCHEME_CHARACTERS) : 0;
}

/* Empty for data that has none, such as a plain path. */
static Span scheme_of(const char *data) {
    size_t length = data ? uri_scheme_length(data) : 0;

    return length > 0 && data[length] == ':' ? (Span){data, length} : (Span){"", 0};
}

bool mime_pattern_is_valid(const char *text) {
    size_t length = strspn(text, MIME_CHARACTERS);

    if (length == 0 || text[length] != '/')
        return streq(text, "*/*");

    const char *subtype = text + length + 1;
    return streq(subtype, "*") || (*subtype && !subtype[strspn(subtype, MIME_CHARACTERS)]);
}

static MimeType mime_split(const char *text) {
    Span type = {text, strcspn(text, "/; \t")};
    const char *rest = text[type.length] == '/' ? text + type.length + 1 : "";

    return (MimeType){type, {rest, strcspn(rest, "; \t")}};
}

/* A star works from either side. */
static bool mime_types_overlap(MimeType a, MimeType b) {
    if ((span_is(a.type, "*") && span_is(a.subtype, "*")) ||
        (span_is(b.type, "*") && span_is(b.subtype, "*")))
        return true;
    if (!spans_equal(a.type, b.type) || a.subtype.length == 0 || b.subtype.length == 0)
        return false;
    return span_is(a.subtype, "*") || span_is(b.subtype, "*") || spans_equal(a.subtype, b.subtype);
}

static bool type_matches(const Filter *filter, const char *type) {
    if (!filter->types || !given(type))
        return !filter->types && !given(type);

    MimeType wanted = mime_split(type);
    STRV_EACH(pattern, filter->types)
        if (mime_types_overlap(mime_split(*pattern), wanted))
            return true;
    return false;
}

static bool data_matches(const Filter *filter, const char *data) {
    if (!filter->schemes && !filter->types)
        return !given(data);

    Span scheme = scheme_of(data);
    /* A filter of types alone is taken to read local data. */
    if (!filter->schemes)
        return scheme.length == 0 || span_is(scheme, "file") || span_is(scheme, "content");

    STRV_EACH(accepted, filter->schemes)
        if (span_is(scheme, *accepted))
            return true;
    return false;
}

bool filter_matches(const Filter *filter, const IntentQuery *query) {
    if (given(query->action) && !strv_contains(filter->actions, query->action))
        return false;
    STRV_EACH(category, query->categories)
        if (!strv_contains(filter->categories, *category))
            return false;
    return data_matches(filter, query->data) && type_matches(filter, query->type);
}
