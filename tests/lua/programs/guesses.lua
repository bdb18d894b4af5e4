-- Each function first runs often on one kind of input, so that a profile guesses it, and then once on every other.
local check = require "check"
local show, try = check.show, check.try
local TRAINING = 3000

local function train(f, ...)
  for _ = 1, TRAINING do f(...) end
  try(f, ...)
end

local function class(parent)
  local new = setmetatable({}, parent)
  new.__index = new
  return new
end

-- Routes: a field or a method that moves, changes its type, is hidden, or goes.
local Base = class()
local Middle = class(Base)
local Leaf = class(Middle)
function Base.name() return "base" end
Base.weight = 5
local function describe(object) return object:name(), object.weight, object.x end
local function move(object, by) object.x = object.x + by end
local object = setmetatable({ x = 1, y = 2, z = 3 }, Leaf)
train(describe, object)
train(move, object, 1)
for _, other in ipairs { { x = 1.5 }, { a = 1, b = 2, c = 3, d = 4, x = "7" }, {}, { weight = false, x = 2 } } do
  try(describe, setmetatable(other, Leaf))
  try(move, other, 1)
  show(other.x)
end
try(describe, "text")
try(move, 5, 1)
function Middle.name() return "middle" end
try(describe, object)
Middle.name, Base.weight = nil, nil
collectgarbage()
try(describe, object)
Leaf.__index = function(_, key) return key == "name" and type or key end
try(describe, object)
Leaf.__newindex = function(t, key, value) rawset(t, key, value * 100) end
Leaf.__index, object.x = { x = 4 }, nil
move(object, 1)
show(object.x)

-- Elements of another type.
local function sum(list)
  local total = 0
  for i = 1, 3 do total = total + list[i] end
  return total
end
train(sum, { 1, 2, 3 })
for _, list in ipairs { { 1, 2.5, 3 }, { 1, "2", 3 }, { 1, nil, 3 }, { 1, {}, 3 } } do try(sum, list) end

-- Constructors that are filled in line, with the collector due at any of them.
local function node(value, next) return { value, -value, value = value, next = next } end
local list
for i = 1, TRAINING do list = node(i, i % 100 > 0 and list or nil) end
list = node(7, node(8))
collectgarbage()
show(#list, list[2], list.value, list.next.value, list.next.next)
list.extra, list[3] = true, 9
show(#list, list.extra, list.next[1])

-- Metamethods that are called directly, and whatever they may do instead of returning.
local Number, event = {}, nil
local function number(value) return setmetatable({ value = value }, Number) end
local function value_of(x) return type(x) == "table" and x.value or x end
local function happen(result) if event then return event(result) end return result end
function Number.__add(a, b) return happen(number(value_of(a) * 10 + value_of(b))) end
function Number.__mul(a, b) return happen(number(value_of(a) * 100 + value_of(b))) end
function Number.__lt(a, b) return happen(value_of(a) < value_of(b)) end
function Number.__le(a, b) return happen(value_of(a) <= value_of(b)) end
function Number.__eq(a, b) return happen(value_of(a) == value_of(b)) end
local function compute(a, b)
  local total, scaled, flipped = a + b, a * 2.5, 2.5 * a
  return value_of(total), value_of(scaled), value_of(flipped), a < b, b <= a, a == b
end
local function deep(n) return n > 0 and 1 + deep(n - 1) or 0 end
local one, two = number(1), number(2)
train(compute, one, two)
try(compute, 1, two)
try(compute, one, {})
try(compute, setmetatable({}, { __add = rawequal }), two)
local events = {
  function() end,
  function(result) return result, "more" end,
  function(result) return deep(5000) > 0 and result end,
  function(result) collectgarbage() return result end,
  function(result) debug.sethook(function() end, "l") return result end,
  function() error("stopped", 0) end,
  function() return compute(one, two) end,
}
for _, it in ipairs(events) do
  event = it
  local results = table.pack(pcall(compute, one, two))
  debug.sethook()
  show(results[1], table.unpack(results, 2, results[1] and results.n or 1))
end
event = coroutine.yield
local resume = coroutine.wrap(function() return "done", compute(one, two) end)
local results = { resume() }
while results[1] ~= "done" do results = { resume(results[1]) } end
show(table.unpack(results))

-- A callee that is expected by its name, and is another function after all.
local function step(x) return x + 1 end
local function count(times)
  local x = 0
  for _ = 1, times do x = step(x) end
  return x
end
train(count, 3)
local callable = setmetatable({}, { __call = function() return 9 end })
for _, other in ipairs { function(x) return x + 2 end, math.abs, callable, 5 } do
  step = other
  try(count, 3)
end
