-- Takes from the globals what reaches outside Lua, and makes the rest read-only.
--
-- Lua 5.1 has no read-only tables. So a frozen table is emptied, and its metatable reads from a hidden table that
-- holds its contents. `contents` maps the one to the other, for the guards in sandbox.rs. The functions here use
-- no global once they are built, so setfenv cannot change what they do.

local contents, library_api, array_metatable = ...
local error, next, setmetatable, tostring, type = error, next, setmetatable, tostring, type

-- Garbage counts against the memory limit, so it is collected sooner and faster than Lua would.
collectgarbage("setpause", 150)
collectgarbage("setstepmul", 400)

-- newproxy would allow a finalizer, which Lua runs with the time limit's hook switched off.
dofile, loadfile, load, print, newproxy = nil

-- Lua makes these strings where nothing could catch a lack of memory, unless they exist already.
contents.anchored = { "error in error handling", "C stack overflow", "cannot resume non-suspended coroutine" }

local function refuse_write()
  error("Attempt to modify a readonly table", 2)
end

local function refuse_read(_, name)
  error("Script attempted to access nonexistent global variable '" .. tostring(name) .. "'", 2)
end

-- What getmetatable gives for a frozen table.
local blank = {}

local function freeze(t)
  local hidden = {}
  local metatable = { __index = hidden, __newindex = refuse_write, __metatable = blank }
  contents[t] = hidden
  for key, value in next, t do
    hidden[key], t[key] = value, nil
    if type(value) == "table" and not contents[value] then
      freeze(value)
    end
  end
  setmetatable(t, metatable)
  return hidden, metatable
end

local strict = { __index = refuse_read }
local string_metatable, string_view = getmetatable(""), { __index = string }
local string = string

freeze(blank)
local globals, switch = freeze(_G)
setmetatable(globals, strict)
setmetatable(freeze(library_api), strict)
freeze(array_metatable)
freeze(string_view)
string_metatable.__index, string_metatable.__metatable = contents[string], string_view

-- While a library loads, `switch.__index` is the third table instead of the first.
return globals, switch, setmetatable({ redis = library_api, server = library_api }, strict)
