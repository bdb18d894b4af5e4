-- Calls, returns, varargs, closures, errors and to-be-closed variables.
local check = require "check"
local show, try = check.show, check.try

local callees = {
  function() end,
  function(a) return a end,
  function(a, b, c) return c, b, a end,
  function(...) return ... end,
  function(a, ...) return select("#", ...), a end,
  function(a) return (function() return a end)() end,
  function(a, b) return table.unpack { a, b } end,
  setmetatable({}, { __call = function(_, ...) return ... end }),
  load "return 'loaded', ...",
  math.type,
  42,
}
for _, f in ipairs(callees) do
  try(function() f(1) end)
  try(function() return (f(1, 2)) end)
  try(function() return f(1, 2, 3, 4) end)
  try(function(...) return f(...) end, 1, nil)
  try(function() return 0, f(f(1, 2)) end)
  try(function()
    local a, b, c = f(1, 2)
    return a, b, c
  end)
end

local function depth(n) return n == 0 and 0 or 1 + depth(n - 1) end
show(depth(150000))
local function forever(n) return 1 + forever(n + 1) end
try(forever, 1)
local function through_pcall(n) return n == 0 and depth(3000) or select(2, pcall(through_pcall, n - 1)) end
show(through_pcall(90))
local nested = setmetatable({}, { __index = function(t, n) return t[n + 1] + depth(50) end })
try(function() return nested[1] end)

-- Tail calls take no space, whatever they pass through.
local relay = load "local f, n = ...; return f(n)"
local callable
local function countdown(n)
  if n == 0 then return "done" end
  if n % 1000 == 0 then return relay(countdown, n - 1) end
  if n % 3 == 0 then return callable(n - 1) end
  return countdown(n - 1)
end
callable = setmetatable({}, { __call = function(_, ...) return countdown(...) end })
show(countdown(1100000))
local function bounce(n) return n == 0 and "done" or relay(bounce, n - 1) end
show(bounce(20000))

local closures = {}
for i = 1, 4 do
  local hidden = i * 10
  closures[i] = function()
    hidden = hidden + i
    return hidden
  end
  hidden = hidden + closures[i]()
  if i == 3 then goto out end
end
::out::
show(closures[1](), closures[2](), closures[3](), closures[1]())

local function resource(name) return setmetatable({}, { __close = function(_, err) show("close", name, err) end }) end
local function guarded(fail, ...)
  local _ <close> = resource "outer"
  for i in function(_, last) return last < 3 and last + 1 or nil end, nil, 0, resource "loop" do
    local _ <close> = resource(i)
    if i == 2 and fail then error "failed" end
    if i == 2 then return i, ... end
  end
end
try(guarded, false, "a", "b")
try(guarded, true)

-- Lines and names in errors, and tracebacks.
local t = { inner = {} }
try(function() return t.inner.missing.field end)
try(function() t.inner:method() end)
try(function() return #t.missing + 1 end)
try(function() error("level two", 2) end)
try(function() error { code = 1 } end)
local function inner() return t.missing + 1 end
local function tail() return inner() end
show(xpcall(function() return (tail()) end, function(message)
  return (debug.traceback(message):gsub("%[C%]: in function 'xpcall'.*", ""))
end))
