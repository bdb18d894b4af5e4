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
