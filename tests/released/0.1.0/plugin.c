// A plugin as it is compiled against the header of 0.1.0, which lies beside it. It has two of everything that is
// declared in an array, since a server that misjudges the size of an item misreads only the second.

#include <string.h>

#include "tenon.h"

typedef struct {
    size_t len;
    uint8_t bytes[];
} Note;

static Note *new_note(TenonBytes bytes) {
    Note *note = malloc(sizeof(Note) + bytes.len);
    if (!note) abort();
    note->len = bytes.len;
    if (bytes.len > 0) memcpy(note->bytes, bytes.data, bytes.len);
    return note;
}

static TenonStatus save(const void *value, TenonSink *out, TenonSink *error) {
    const Note *note = value;
    return out->write(out, (TenonBytes){note->bytes, note->len});
}

static TenonStatus load(TenonBytes bytes, uint32_t version, void **value, TenonSink *error) {
    *value = new_note(bytes);
    return TENON_OK;
}

static size_t measure(const void *value) {
    return sizeof(Note) + ((const Note *)value)->len;
}

// NOTES.PUT first text second text: stores a note of each type.
static TenonStatus put(TenonContext *cx, const void *data, const TenonBytes *args, size_t count) {
    for (size_t type = 0; type < 2; type++) {
        Note *note = new_note(args[2 * type + 1]);
        if (cx->host->store(cx, args[2 * type], type, note, TENON_BYTES("notes.put")) != TENON_OK) return TENON_ERROR;
    }
    cx->host->reply_bytes(cx, TENON_REPLY_STATUS, TENON_BYTES("OK"));
    return TENON_OK;
}

// NOTES.GET key: gives the setting `notes.title`, and a note of the second type.
static TenonStatus get(TenonContext *cx, const void *data, const TenonBytes *args, size_t count) {
    const void *value;
    TenonBytes title;
    if (cx->host->read(cx, args[0], 1, &value) != TENON_OK) return TENON_ERROR;
    if (cx->host->setting(cx, TENON_BYTES("title"), &title) != TENON_OK) return TENON_ERROR;
    const Note *note = value;
    cx->host->reply_number(cx, TENON_REPLY_ARRAY, 2);
    cx->host->reply_bytes(cx, TENON_REPLY_BULK, title);
    cx->host->reply_bytes(cx, TENON_REPLY_BULK, (TenonBytes){note->bytes, note->len});
    return TENON_OK;
}

static const TenonKeyRange keys[] = {{sizeof(TenonKeyRange), 1, 1, 1}, {sizeof(TenonKeyRange), 3, 3, 1}};

static const TenonCommand commands[] = {
    {sizeof(TenonCommand), TENON_TEXT("NOTES.PUT"), 5, TENON_WRITE | TENON_GROWS, keys, 2, .run = put},
    {sizeof(TenonCommand), TENON_TEXT("NOTES.GET"), 2, TENON_READ, keys, 1, .run = get},
};

static const TenonType types[] = {
    {sizeof(TenonType), TENON_TEXT("note-one-"), 1, save, load, measure, free},
    {sizeof(TenonType), TENON_TEXT("note-two-"), 2, save, load, measure, free},
};

static const TenonSetting settings[] = {
    {sizeof(TenonSetting), TENON_TEXT("author"), TENON_TEXT("nobody")},
    {sizeof(TenonSetting), TENON_TEXT("title"), TENON_TEXT("untitled")},
};

static const TenonPlugin plugin = {
    TENON_PLUGIN_HEAD, TENON_TEXT("notes"), 1, commands, 2, types, 2, settings, 2,
};

const TenonPlugin *tenon_plugin_notes(void) {
    return &plugin;
}
