// The C ABI of Tenon's plugins. docs/plugins.md gives its rules.
// A library exports one entry, with any NAME: const TenonPlugin *tenon_plugin_NAME(void)
// This file is generated: UPDATE_GENERATED=1 cargo test -p tenon-plugin-abi

#ifndef TENON_H
#define TENON_H

#include <stdarg.h>
#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>
#include <stdlib.h>

struct TenonContext;

// A string literal as TenonBytes: TENON_TEXT in an initialiser, and TENON_BYTES in an expression.
#define TENON_TEXT(literal) {(const uint8_t *)(literal), sizeof(literal) - 1}
#define TENON_BYTES(literal) ((TenonBytes)TENON_TEXT(literal))

// The first fields of every TenonPlugin.
#define TENON_PLUGIN_HEAD .abi_version = TENON_ABI_VERSION, .size = sizeof(TenonPlugin), .host_size = sizeof(TenonHost)

// Changes only if the ABI has to break, and then every plugin must be rebuilt.
#define TENON_ABI_VERSION 1

// Stands for no deadline, no timeout or no timer.
#define TENON_NEVER -1

// A line that is logged at `loglevel debug`.
#define TENON_LOG_DEBUG 0

// A line that is logged at `loglevel verbose`.
#define TENON_LOG_VERBOSE 1

// A line that is logged at `loglevel notice`.
#define TENON_LOG_NOTICE 2

// A line that is logged at `loglevel warning`.
#define TENON_LOG_WARNING 3

// The command reads data and changes none. Without this flag or the next, it can use no keys.
#define TENON_READ 1

// The command may change data. Without this flag, every attempt is refused.
#define TENON_WRITE 2

// The command may add data, so it is refused when the server is out of memory.
#define TENON_GROWS 4

// The command takes constant or logarithmic time.
#define TENON_FAST 8

// The command may wait for keys.
#define TENON_BLOCKING 16

// The command is for administrators, and scripts may not call it.
#define TENON_ADMIN 32

// How a function went: `TENON_OK` or one of the constants after it.
typedef uint32_t TenonStatus;

// The type of a key's value. A later server may add more.
typedef uint32_t TenonKind;

// What a piece of a reply is. These are RESP3's shapes, which the server downgrades for RESP2.
typedef uint32_t TenonShape;

// Borrowed bytes, with no terminator. `data` may be null if `len` is zero.
typedef struct TenonBytes {
  // The first byte.
  const uint8_t *data;
  // How many there are.
  size_t len;
} TenonBytes;

// Every `step`th word from `first` to `last` is a key. The command's name is word 0.
typedef struct TenonKeyRange {
  // The size of this struct.
  size_t size;
  // The first key.
  int64_t first;
  // The last key. A negative number counts from the end.
  int64_t last;
  // The distance from one key to the next.
  int64_t step;
} TenonKeyRange;

// The server's functions. Times are in milliseconds, and deadlines count from the Unix epoch.
//
// What is lent from a key stays valid until the next function that takes a key, or `call`. Of those, only `call`
// may be given it. The name of an `event` must stay valid for ever.
typedef struct TenonHost {
  // The size of this struct.
  size_t size;
  // Adds to the reply.
  void (*reply_bytes)(struct TenonContext *cx, TenonShape shape, struct TenonBytes bytes);
  // Adds to the reply.
  void (*reply_number)(struct TenonContext *cx, TenonShape shape, int64_t number);
  // Adds a double to the reply.
  void (*reply_double)(struct TenonContext *cx, double number);
  // The version of RESP that the client speaks: 2 or 3.
  uint32_t (*protocol)(struct TenonContext *cx);
  // Sets the text of the error, such as `ERR no good`, and returns `TENON_ERROR`.
  TenonStatus (*fail)(struct TenonContext *cx, struct TenonBytes text);
  // The text of the last error, until the next. It is the reply of a handler that returns `TENON_ERROR`.
  struct TenonBytes (*error)(struct TenonContext *cx);
  // Lends a string.
  TenonStatus (*string)(struct TenonContext *cx, struct TenonBytes key, struct TenonBytes *value);
  // Stores a string, with no deadline, over whatever the key held.
  TenonStatus (*set_string)(struct TenonContext *cx,
                            struct TenonBytes key,
                            struct TenonBytes value,
                            struct TenonBytes event);
  // Gives a key's type and deadline.
  TenonStatus (*inspect)(struct TenonContext *cx, struct TenonBytes key, TenonKind *kind, int64_t *deadline);
  // Sets a key's deadline, or clears it with `TENON_NEVER`. One that has passed removes the key.
  TenonStatus (*set_deadline)(struct TenonContext *cx, struct TenonBytes key, int64_t deadline);
  // Removes a key.
  TenonStatus (*remove)(struct TenonContext *cx, struct TenonBytes key);
  // Lends a value of one of the plugin's types, for reading only.
  TenonStatus (*read)(struct TenonContext *cx, struct TenonBytes key, size_t type_index, const void **value);
  // Lends a value for changing. If the plugin changes it, it must call `changed` next.
  TenonStatus (*write)(struct TenonContext *cx, struct TenonBytes key, size_t type_index, void **value);
  // Reports a change to the value that `write` has lent.
  TenonStatus (*changed)(struct TenonContext *cx, struct TenonBytes key, struct TenonBytes event);
  // Stores a value, with no deadline, over whatever the key held. The server owns it from now on, even if it
  // refuses to store it.
  TenonStatus (*store)(struct TenonContext *cx,
                       struct TenonBytes key,
                       size_t type_index,
                       void *value,
                       struct TenonBytes event);
  // Runs a command, and lends its reply in RESP3 until the next `call`. An error reply is `TENON_ERROR`, and so
  // is one that is too large. Meanwhile any of the plugin's functions may be called.
  TenonStatus (*call)(struct TenonContext *cx,
                      const struct TenonBytes *words,
                      size_t count,
                      struct TenonBytes *reply);
  // Propagates this command in place of the handler's own changes to keys. Several calls add several commands.
  TenonStatus (*propagate)(struct TenonContext *cx, const struct TenonBytes *words, size_t count);
  // Has the handler, which must return without a reply, run again once one of `keys` holds a value of this kind.
  // The command must have `TENON_BLOCKING`. `timeout` may be `TENON_NEVER`.
  TenonStatus (*wait)(struct TenonContext *cx,
                      const struct TenonBytes *keys,
                      size_t count,
                      TenonKind kind,
                      int64_t timeout);
  // The time, which stands still during a command.
  int64_t (*now)(struct TenonContext *cx);
  // What `create_state` made for this server.
  void *(*state)(struct TenonContext *cx);
  // Lends the value of one of the plugin's settings, until the next `setting`.
  TenonStatus (*setting)(struct TenonContext *cx, struct TenonBytes name, struct TenonBytes *text);
  // Has `timer` called once, after `delay`. It replaces the last such request, which `TENON_NEVER` only cancels.
  void (*set_timer)(struct TenonContext *cx, int64_t delay);
  // Says whether `key_event` is called.
  void (*observe_keys)(struct TenonContext *cx, bool on);
  // From `info`, adds a field.
  void (*info_field)(struct TenonContext *cx, struct TenonBytes name, struct TenonBytes value);
  // Writes a line to the server's log.
  void (*log)(struct TenonContext *cx, uint32_t level, struct TenonBytes text);
} TenonHost;

// One call from the server to a plugin. It is valid on that thread, until that call returns.
typedef struct TenonContext {
  // The server's functions, each of which takes this context.
  const struct TenonHost *host;
} TenonContext;

// Runs a command. `args` are the words after its name, and stay valid until it returns.
typedef TenonStatus (*TenonHandler)(struct TenonContext *cx,
                                    const void *data,
                                    const struct TenonBytes *args,
                                    size_t count);

// A command.
typedef struct TenonCommand {
  // The size of this struct.
  size_t size;
  // Its name, of `A-Z0-9._-`. A subcommand's is two words.
  struct TenonBytes name;
  // The number of words, the name included. A negative number is a minimum.
  int32_t arity;
  // Any of `TENON_READ` to `TENON_ADMIN`.
  uint32_t flags;
  // Where its keys are.
  const struct TenonKeyRange *keys;
  // How many ranges there are.
  size_t key_count;
  // Its arguments, as in `key [NX | XX]`.
  struct TenonBytes syntax;
  // What it does, in one sentence.
  struct TenonBytes summary;
  // Anything. The handlers get it back.
  const void *data;
  // Runs it.
  TenonHandler run;
  // Replies when its wait times out, or when it cannot wait. If this is null, the reply is a null array.
  TenonHandler on_timeout;
} TenonCommand;

// Somewhere to write bytes. It is valid until the function that was given it returns.
typedef struct TenonSink {
  // The size of this struct.
  size_t size;
  // Appends bytes. After `TENON_ERROR` the plugin should give up and return that.
  TenonStatus (*write)(struct TenonSink *sink, struct TenonBytes bytes);
} TenonSink;

// A data type. Any thread may call its functions, and several may read one value at once. Only `duplicate` may be null.
typedef struct TenonType {
  // The size of this struct.
  size_t size;
  // Nine characters of `A-Za-z0-9-_`.
  struct TenonBytes name;
  // The version of the format that `save` writes, at most 1023.
  uint32_t version;
  // Writes a value to `out`. If it fails, it writes why to `error`.
  TenonStatus (*save)(const void *value, struct TenonSink *out, struct TenonSink *error);
  // Makes a value of what `save` wrote in this version or an earlier one. A client can forge the bytes.
  TenonStatus (*load)(struct TenonBytes bytes, uint32_t version, void **value, struct TenonSink *error);
  // The bytes that a value takes. It is called after every change.
  size_t (*measure)(const void *value);
  // Frees a value. That may come after the plugin has left the server.
  void (*destroy)(void *value);
  // Makes a value with the same content, or gives null. It is for a change to a value that a snapshot or a `COPY`
  // shares, and should be quick whatever the size. Without it, the value is saved and loaded again.
  void *(*duplicate)(const void *value);
} TenonType;

// A setting. Users know it as `plugin.name`.
typedef struct TenonSetting {
  // The size of this struct.
  size_t size;
  // Its name, spelt as a plugin's is.
  struct TenonBytes name;
  // The value that it starts with.
  struct TenonBytes initial;
  // What it does, in one sentence.
  struct TenonBytes doc;
  // Anything. `check` gets it back.
  const void *data;
  // Accepts a value, or writes to `error` why not. Any thread may call it. If it is null, any value will do.
  TenonStatus (*check)(const void *data, struct TenonBytes text, struct TenonSink *error);
} TenonSetting;

// Something that has happened to a key. It is valid until the function that was given it returns.
typedef struct TenonKeyEvent {
  // The size of this struct.
  size_t size;
  // The key's database, which is selected meanwhile.
  size_t database;
  // The key. It is empty for `flushdb` and `swapdb`.
  struct TenonBytes key;
  // What happened, in the words of keyspace notifications: `set`, `del`, `expired` and so on.
  struct TenonBytes name;
} TenonKeyEvent;

// A plugin. Any of its functions may be null.
typedef struct TenonPlugin {
  // `TENON_ABI_VERSION`. It comes first, so that it can be read whatever else changes.
  uint32_t abi_version;
  // The size of this struct.
  size_t size;
  // The size of the table of the server's functions that the plugin was compiled against. A server with a smaller
  // one refuses the plugin.
  size_t host_size;
  // Its name, which is also its group: a lower-case letter, and then letters, digits and dashes.
  struct TenonBytes name;
  // Its own version, for people to read.
  uint32_t version;
  // Its commands.
  const struct TenonCommand *commands;
  // How many there are.
  size_t command_count;
  // Its data types. Elsewhere a type is named by its index here.
  const struct TenonType *types;
  // How many there are.
  size_t type_count;
  // Its settings.
  const struct TenonSetting *settings;
  // How many there are.
  size_t setting_count;
  // Anything. The functions below get it back.
  const void *data;
  // Makes its state for one server, when that is first asked for.
  void *(*create_state)(const void *data);
  // Frees a state, when the plugin leaves its server or the server stops.
  void (*destroy_state)(void *state);
  // Puts the settings into force, on loading and after each change. An error refuses them. It can use no keys
  // and call no commands.
  TenonStatus (*configure)(struct TenonContext *cx, const void *data);
  // Adds fields to its section of `INFO`. It can use no keys and call no commands.
  TenonStatus (*info)(struct TenonContext *cx, const void *data);
  // Runs when the time given to `set_timer` has passed, but not while loading, paused or a replica. It can read
  // keys, and change them only through `call`.
  TenonStatus (*timer)(struct TenonContext *cx, const void *data);
  // Learns of a change to a key, once `observe_keys` has asked for that. It can do what `timer` can.
  TenonStatus (*key_event)(struct TenonContext *cx, const void *data, const struct TenonKeyEvent *event);
} TenonPlugin;

// It did its job.
#define TENON_OK 0

// There is no such key.
#define TENON_MISSING 1

// It failed, and the text of the error has been set.
#define TENON_ERROR 2

// The plugin has caught a panic of its own, and the text of the error describes it. Only plugins return this.
#define TENON_PANIC 3

// A string.
#define TENON_STRING 1

// A list.
#define TENON_LIST 2

// A set.
#define TENON_SET 3

// A sorted set.
#define TENON_SORTED_SET 4

// A hash.
#define TENON_HASH 5

// A stream.
#define TENON_STREAM 6

// A type of any plugin.
#define TENON_PLUGIN_TYPE 7

// For `reply_bytes`: a bulk string.
#define TENON_REPLY_BULK 0

// For `reply_bytes`: a simple string.
#define TENON_REPLY_STATUS 1

// For `reply_bytes`: an error, as one element of an aggregate.
#define TENON_REPLY_ERROR 2

// For `reply_bytes`: text to be shown as it is.
#define TENON_REPLY_VERBATIM 3

// For `reply_bytes`: the decimal digits of an integer of any size.
#define TENON_REPLY_BIG_NUMBER 4

// For `reply_number`: an integer.
#define TENON_REPLY_INTEGER 5

// For `reply_number`: false for zero, and otherwise true.
#define TENON_REPLY_BOOLEAN 6

// For `reply_number`: null, which RESP2 spells as a missing string. The number is ignored.
#define TENON_REPLY_NULL 7

// For `reply_number`: null, which RESP2 spells as a missing array. The number is ignored.
#define TENON_REPLY_NULL_ARRAY 8

// For `reply_number`: an array of this many values, which follow.
#define TENON_REPLY_ARRAY 9

// For `reply_number`: a set of this many values, which follow.
#define TENON_REPLY_SET 10

// For `reply_number`: a map of this many keys, each of which is followed by its value.
#define TENON_REPLY_MAP 11

#endif  /* TENON_H */
