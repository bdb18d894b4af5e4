-- `debug.upvaluejoin` makes an upvalue of a running function another name for one of its own locals.
local check = require "check"
local show, try = check.show, check.try

local function join(f, name, getter)
  for index = 1, 10 do
    if debug.getupvalue(f, index) == name then debug.upvaluejoin(f, index, getter, 1) end
  end
end

local outer = 0
local function make()
  local function f(start)
    local own, seen = 1, 0
    for i = 1, 6 do
      if i == 3 then start(f, function() return own end) end
      own = own + 1
      seen = seen * 10 + outer
      outer = i
      seen = seen + own
    end
    return seen, own
  end
  return f
end

-- Each joins from another kind of place.
local function directly(f, getter) join(f, "outer", getter) end
for _, start in ipairs {
  directly,
  function(...) return directly(...) end,
  function(...) pcall(directly, ...) end,
  function(...) coroutine.wrap(directly)(...) end,
  function(f, getter) return setmetatable({}, { __index = function() directly(f, getter) end }).field end,
  function(f, getter)
    setmetatable({}, { __gc = function() directly(f, getter) end })
    collectgarbage()
  end,
  function(f, getter) f(function() directly(f, getter) end) end,
  function(...)
    directly(...)
    debug.sethook(function() end, "l")
    show(select(2, debug.gethook()))
    debug.sethook()
    show(debug.gethook())
  end,
  function(...)
    directly(...)
    error("with an alias", 0)
  end,
} do
  for _ = 1, 3 do try(make(), start) end
end

-- The frame is suspended, and another thread joins.
local resume = coroutine.wrap(make())
directly(resume(coroutine.yield))
show(resume())

-- Globals go through the upvalue `_ENV`.
local function sandboxed()
  local environment = { math = "first" }
  join(sandboxed, "_ENV", function() return environment end)
  local first = math
  environment = { math = "second" }
  return first, math
end
show(sandboxed())
