// A plugin with whichever fault the compiler's -D flags give it.

#include "tenon.h"

#ifndef ENTRY
#define ENTRY tenon_plugin_faulty
#endif
#ifndef NAME
#define NAME "faulty"
#endif
#ifndef COMMAND
#define COMMAND "FAULTY.SECOND"
#endif
#ifndef TYPE
#define TYPE "faulty---"
#endif
#ifndef DAMAGE
#define DAMAGE
#endif

void missing_function(void);

// Only a function can be the entry.
const int tenon_plugin_constant = 1;

static TenonStatus run(TenonContext *cx, const void *data, const TenonBytes *args, size_t count) {
    return TENON_ERROR;
}

static TenonStatus save(const void *value, TenonSink *out, TenonSink *error) {
    return TENON_ERROR;
}

static TenonStatus load(TenonBytes bytes, uint32_t version, void **value, TenonSink *error) {
    return TENON_ERROR;
}

static size_t measure(const void *value) {
    return 0;
}

static TenonKeyRange keys = {sizeof keys, 1, 1, 1};

static TenonCommand commands[] = {
    {.size = sizeof(TenonCommand), .name = TENON_TEXT("FAULTY.FIRST"), .arity = -1, .run = run},
    {sizeof(TenonCommand), TENON_TEXT(COMMAND), .arity = -2, .keys = &keys, .key_count = 1, .run = run},
};

static TenonType type = {sizeof type, TENON_TEXT(TYPE), 1, save, load, measure, free, NULL};

static TenonPlugin plugin = {
    TENON_PLUGIN_HEAD, TENON_TEXT(NAME), .commands = commands, .command_count = 2, .types = &type, .type_count = 1,
};

const TenonPlugin *ENTRY(void) {
    DAMAGE;
    return &plugin;
}
