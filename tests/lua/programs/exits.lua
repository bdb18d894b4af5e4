-- Code that is hot on one kind of value, and then meets each other kind once: with a profile, by a side exit.
local check = require "check"
local show, try = check.show, check.try

local function train(f, ...)
  for _ = 1, 3000 do f(...) end
  show(f(...))
end

-- Reads that give nil.
local function next_of(t) return t.next end
local function inherited(t) return t.next end
local function second(t) return t[2] end
local Class = {}
Class.__index = Class
local function emptied(t) t.next = 1; t.next = nil; return t end
local unusual = {
  { next = 1, 1, 2 }, { next = false, 1, false }, emptied {}, emptied(setmetatable({}, Class)), { 1, nil, 3 },
  setmetatable({ 1, nil, 3 }, { __index = function(_, key) return key end }),
  emptied(setmetatable({ 1, nil, 3 }, { __index = { next = "above", 4, 5 } })),
  setmetatable({}, { __index = setmetatable({}, { __index = { next = "far above" } }) }),
  setmetatable({}, {}), "text", 7,
}
train(next_of, { 1 })
train(inherited, setmetatable({ value = 1 }, Class))
train(second, { 1, nil, 3 })
for _, t in ipairs(unusual) do
  try(next_of, t)
  try(inherited, t)
  try(second, t)
end
Class.next = "added"
show(inherited(setmetatable({ value = 1 }, Class)))

-- Two names for one table, and a caller's register that its inlined callee changes.
local function bump(a, b)
  local before = a.x
  b.x = before + 1
  return a.x - before
end
train(bump, { x = 1 }, { x = 1 })
local same = { x = 1.5 }
show(bump(same, same))

local function counts(step)
  local n = 0
  local function add() n = n + step end
  for _ = 1, 50 do add(); n = n + 1 end
  return n
end
train(counts, 1)
show(counts(0.5), counts("2"))

-- The stack moves under an inlined callee, in a function with varargs too.
local function deep(n) return n == 0 and 0 or 1 + deep(n - 1) end
local function maybe_deep(n) return n > 0 and deep(n) or n end
local function around(n, a) return a + maybe_deep(n) + a end
local function around_varargs(n, ...) return select("#", ...) + maybe_deep(n) + (...) end
train(around, 0, 1)
train(around_varargs, 0, 1, 2)
show(coroutine.wrap(around)(150, 2), coroutine.wrap(around_varargs)(150, 3, 4, 5))

-- A loop that leaves for a yield, or for another type, and comes back.
local function sum(values)
  local total = 0
  for i = 1, #values do
    local value = values[i]
    if value == true then value = coroutine.yield(total) end
    total = total + value * 2
  end
  return total
end
train(sum, { 1, 2, 3, 4, 5, 6, 7, 8 })
local resume = coroutine.wrap(sum)
show(resume { 1, 2, true, 4, 0.5, 6, true, 8 }, resume(3), resume("7"))
try(sum, { 1, {}, 3 })

-- Loops whose types change for a few turns, for many, or for good: with a profile, by way of their fallbacks.
local function weigh(list)
  local total, largest = 0, 0
  for i = 1, #list do
    total = total + list[i] * i
    if total > 100000 then total = total - 100000 end
    if list[i] > largest then largest = list[i] end
  end
  return total, largest
end
local function numbers(first_float, last_float, odd_one)
  local list = {}
  for i = 1, 300 do list[i] = i >= first_float and i <= last_float and i + 0.5 or i end
  list[200] = odd_one or list[200]
  return list
end
local integers = numbers(1, 0)
for _ = 1, 300 do weigh(integers) end
for _, last in ipairs { 10, 11, 12, 75, 76, 77, 150, 300 } do try(weigh, numbers(10, last)) end
try(weigh, numbers(1, 300, "7"))
try(weigh, numbers(1, 300, {}))

-- A tail call whose last argument usually has one value.
local function all(...) return select("#", ...), ... end
local function values(count)
  if count == 1 then return count end
  return table.unpack({}, 1, count)
end
local function pass_on(f, count) return f(7, values(count)) end
train(pass_on, all, 1)
for _, count in ipairs { 0, 2, 30 } do try(pass_on, all, count) end
try(pass_on, math.max, 1)
