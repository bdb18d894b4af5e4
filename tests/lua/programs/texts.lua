-- Constant text that is loaded, and so is compiled with the program.
local check = require "check"
local show, try = check.show, check.try

local COUNTER = [[
local step = ...
total = 0
return function(limit)
  for i = 1, limit do total = total + i * step end
  return total
end]]

-- Each load has upvalues and an environment of its own.
local first, second = {}, {}
local add_once, add_twice = load(COUNTER, "=counter", "t", first)(1), load(COUNTER, "=counter", "t", second)(2)
show(add_once(10), add_twice(10), add_once(1), first.total, second.total)
try(load(COUNTER, "=counter", "t", nil))

-- Each has the name that it was given.
try(add_once, "x")
try(load(COUNTER, "@other.lua", "t", {})(1), "x")
try(load(COUNTER, nil, "bt", {})(1), "x")
try(add_twice, "x")
try(load "return function(a, b) return a & b end"(), 6, 3.5)

try(load, COUNTER, "=counter", "b")
try(load, COUNTER, {})
try(load, COUNTER, "=counter", {})
try(load)
try(load, "for i = 1, 2 do")

-- Text inside text, and a yield inside that.
local nested = load [=[ return load [[ for i = 1, 3 do coroutine.yield(i) end ]] ]=]
local next_value = coroutine.wrap(nested())
show(next_value(), next_value(), next_value(), next_value())
show(load(string.dump(load "for _ = 1, 2 do end return 5"))())

-- A reader may give a text that was compiled, and sees the frames that it does in Lua.
local function reader_of(...)
  local pieces = { ... }
  return function() return table.remove(pieces, 1) end
end
show(load(reader_of(COUNTER:sub(1, 9), COUNTER:sub(10)), "=counter", "t", {})(3)(4))
show(load(reader_of("return ", 1, 2))(), load(reader_of("return", {})) == nil, load(reader_of "for"))
show((select(2, load(function() error("level 3", 3) end)):match "[^\n]*"))
