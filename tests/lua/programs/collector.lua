-- Barriers, weak tables, finalizers and the allocator.
local check = require "check"
local show, random = check.show, check.random(3)

-- New objects go into old ones by every kind of store.
local old, upvalue = { field = false, false, false }, nil
local function store(turn)
  old.field = { turn }
  old[1] = { turn }
  old[random(1) + 1] = "s" .. turn
  upvalue = { { turn }, tostring(turn), collectgarbage("step", 0) and "end" or "end", { turn } }
  table.insert(old, { turn })
  setmetatable(old, nil)
  setmetatable(old, { __index = { inherited = { turn } } })
end
for turn = 1, 1500 do
  store(turn)
  for size = 1, random(8) do string.rep("x", size * 70) end
  assert(old.field[1] == turn and old[1][1] == turn and old[2] == "s" .. turn and old.inherited[1] == turn)
  assert(upvalue[1][1] == turn and upvalue[4][1] == turn and old[#old][1] == turn)
end
show(#old)

local weak, finalized = setmetatable({}, { __mode = "v" }), 0
local function make_garbage()
  for i = 1, 100 do
    weak[i] = { i }
    setmetatable({}, { __gc = function() finalized = finalized + 1 end })
  end
  weak.kept = old
end
make_garbage()
collectgarbage()
collectgarbage()
show(next(weak), finalized)

-- Tables grow out of the blocks that they were born in, and all the memory is given back.
local function churn()
  local kept = {}
  for turn = 1, 3000 do
    local t = { 1, 2, x = turn, y = turn }
    for i = 1, random(40) do t[random(2) == 1 and #t + 1 or "k" .. i] = i end
    kept[random(200)] = t
  end
  local sum = 0
  for _, t in pairs(kept) do sum = sum + t.x + #t end
  return sum
end
churn()
collectgarbage()
local before = collectgarbage "count"
show(churn())
collectgarbage()
show(math.abs(collectgarbage "count" - before) < 16)

setmetatable(old, { __gc = function() print "finalized at exit" end })
