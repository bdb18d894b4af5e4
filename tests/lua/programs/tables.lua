-- Fields, methods and elements, as tables change under the caches.
local check = require "check"
local random, show, try = check.random(1), check.show, check.try

check.binary {
  function(t, k) return t[k] end,
  function(k, v)
    local t = { 1, 2, x = 3 }
    t[k] = v
    return t[1], t[2], t[3], t.x, t.abc, #t
  end,
}
check.unary { function(t) return t.len end, function(t) return t[1] end, function(t) return t:len() end }

local function read(t) return t.a, t.b, t.c, t.d, t[1], t[2] end
local writers = {
  function(t, v) t.a = v end, function(t, v) t.b = v end, function(t, v) t.c = v end, function(t, v) t.d = v end,
  function(t, v) t[1] = v end, function(t, v) t[2] = v end, function(t, v) t["k" .. random(20)] = v end,
}
local makers = {
  function() return {} end,
  function() return { a = 1 } end,
  function() return { b = 1, a = 2, c = nil } end,
  function() return { 10, 20, d = 1, c = 2, b = 3, a = 4 } end,
  function()
    local t = setmetatable({}, nil)
    t.c, t.d = 5, 6
    return t
  end,
}

-- A table inherits only from those before it, so there is no loop.
local pool = {}
for i = 1, 6 do pool[i] = {} end
for turn = 1, 4000 do
  local i, action = random(#pool), random(14)
  local t, parent = pool[i], i > 1 and pool[random(i - 1)] or nil
  if action == 1 then
    pool[i] = makers[random(#makers)]()
  elseif action == 2 then
    setmetatable(t, { __index = parent })
  elseif action == 3 then
    setmetatable(t, { __newindex = parent })
  elseif action == 4 and getmetatable(t) then
    getmetatable(t).__index = random(2) == 1 and function(_, key) return key end or parent
  elseif action == 5 and getmetatable(t) then
    getmetatable(t).__newindex = random(2) == 1 and function(_, key, value) show("set", key, value) end or nil
  elseif action == 6 and turn % 8 == 0 then
    collectgarbage()
  else
    writers[random(#writers)](t, random(3) > 1 and "v" .. turn or nil)
  end
  show(read(pool[random(#pool)]))
end

local Base = { name = function() return "base" end }
local Derived = setmetatable({}, { __index = Base })
Derived.__index = Derived
local object = setmetatable({}, Derived)
local function name() return (object:name()) end
for _, change in ipairs {
  function() Derived.name = function() return "derived" end end,
  function() object.name = function() return "own" end end,
  function() object.name = nil end,
  function() rawset(Derived, "__index", Base) end,
  function() Base.name = function() return "replaced" end end,
  function() Derived.__index = object end,
  function() setmetatable(object, nil) end,
} do
  try(name)
  change()
  try(name)
end

-- A metamethod that arrives after it was found missing.
local late = { __len = nil, __eq = nil }
local p, q = setmetatable({ 1 }, late), setmetatable({}, late)
for _ = 1, 2 do
  show(#p, p == q)
  late.__len = function() return 7 end
  late.__eq = function() return true end
end

-- Borders, and the order of integer keys, are those of Lua.
for size = 0, 40 do
  local t, keys = { n = size }, {}
  for i = 1, size do t[random(8) == 1 and random(50) or #t + 1] = random(9) > 1 and i or nil end
  t.n = nil
  for key in pairs(t) do keys[#keys + 1] = key end
  show(#t, #keys)
end

local big, sum = {}, 0
for i = 1, 9000 do big["key" .. i] = i end
for i = 1, 3 do
  big.key1, big.key8999 = big.key1 + i, big.key8999 + i
  sum = sum + big.key1 + big.key8999 + big.key4500
end
for key, value in pairs(big) do
  sum = sum + value
  big[key] = nil
end
show(sum, next(big))

for i, v, extra in ipairs(setmetatable({ 1, 2 }, { __index = { [3] = "inherited" } })) do show(i, v, extra) end
for k, v in pairs(setmetatable({}, { __pairs = function() return ipairs { "a", "b" } end })) do show(k, v) end
for k, v in next, { "p", "q", "r" }, 1 do show(k, v) end
show(#{ 1, 2, 3, 4, 5, 6, 7, 8, 9, 10, 11, 12, 13, 14, 15, 16, 17, 18, table.unpack { 1, 2, 3 } })
