-- Errors and yields through every kind of frame. Some return through the frames, and the others throw.
local check = require "check"
local show = check.show

local function on_close(action) return setmetatable({}, { __close = function(_, problem) action(problem) end }) end

local EVENTS = {
  function() return "nothing" end,
  function() error("text") end,
  function() return error({}) end,
  function() error("of the caller", 2) end,
  function() error("not enough memory", 0) end,
  function() assert(false, 7) end,
  function() local t = {} t.missing() end,
  function() local t = {} return t:missing() end,
  function() local t = {} return t.missing.field end,
  function() local t = 5 return t:method() end,
  function() return ("x"):rep({}) end,
  function() return coroutine.yield("yielded") end,
  function() error(coroutine.yield("first"), 0) end,
}

-- Each calls its argument in some way.
local FRAMES = {
  function(f) local result = f() return result end,
  function(f, ...) return f(...) end,
  function(f) return select(2, pcall(f)) end,
  function(f) return pcall(pcall, f) end,
  function(f) return xpcall(f, function(problem) return "handled " .. check.text(problem) end) end,
  function(f) return xpcall(f, function() return select(2, pcall(error, "inner")) end) end,
  function(f) return coroutine.wrap(f)() end,
  function(f) return setmetatable({}, { __index = function() return f() end }).x end,
  function(f) return setmetatable({}, { __call = function() return f() end })() end,
  function(f) return (("x"):gsub("x", function() return check.text(f()) end)) end,
  function(f) for result in f do return result end end, -- luacheck: ignore 512
  function(f) local _ <close> = on_close(show) return (f()) end,
  function(f) local _ <close> = on_close(f) error("closing", 0) end,
  load("local f = ... local result = f() return result", "=interpreted"),
  load("return pcall(...)", "=interpreted"),
}

for _, event in ipairs(EVENTS) do
  for _, inner in ipairs(FRAMES) do
    for _, outer in ipairs(FRAMES) do
      local function body() return outer(function() return inner(event) end) end
      show(pcall(body))
      local thread = coroutine.create(body)
      repeat show(coroutine.resume(thread, "resumed")) until coroutine.status(thread) == "dead"
      show(coroutine.close(thread))
    end
  end
end

-- The handler and a dead coroutine still see the frames.
local function fail() local t = {} t.missing() end
local function where(...) return debug.getinfo(...).currentline end
show(xpcall(fail, function() return where(3) end))
local thread = coroutine.create(function() fail() end)
show(coroutine.resume(thread), where(thread, 0), where(thread, 1))

-- Nesting has Lua's limit, and a stack that overflowed is of use again.
local function nest(depth) return select(2, pcall(nest, depth + 1)) end
local function recurse() return 1 + recurse() end
for _ = 1, 2 do
  show(nest(0):match "stack overflow", coroutine.wrap(nest)(0):match "stack overflow")
  show(select(2, pcall(recurse)):match "stack overflow")
end

-- In a coroutine, an error that is caught starts the count of C calls anew.
local function retry(left)
  pcall(error)
  if left == 0 then return "done" end
  return select(2, pcall(retry, left - 1))
end
show(coroutine.wrap(retry)(300))

-- The engine's stack holds the deepest compiled calls and then the deepest C calls.
local function deep(n, f) if n == 0 then return f() end return (deep(n - 1, f)) end
for _, frame in ipairs { pcall, FRAMES[7], FRAMES[8], FRAMES[10], function(f) table.sort({ 1, 2 }, f) end, load } do
  local function again() frame(again) end
  local function mixed() deep(30, function() frame(mixed) end) end
  show(deep(3000, function() return pcall(again) and 1 or 1 end), pcall(mixed) and 1 or 1)
end
