-- The length operator and `next` cannot tell which code made a table, or when the collector ran.
local check = require "check"
local random, show = check.random(7), check.show

local function show_order(t)
  local keys = { "?", #t }
  for key in pairs(t) do keys[#keys + 1] = tostring(key) end
  print(table.concat(keys, " "))
end

local function collected(value)
  collectgarbage("step")
  return value
end

local function two(a, b) return a, b end

local makers = {
  function(a, b) return { a, b } end,
  function(a, b) return { a, b, 3, nil, x = a, y = b } end,
  function(a, b) return { x = a, y = collected(b), z = collected(a), w = 1 } end,
  function(a, b)
    local t = { a, b }
    t.name = "x"
    return t
  end,
  function(a, b)
    local t = { two(a, b) }
    t.x, t.y, t.z = 1, a, b
    return t
  end,
  function(a, b)
    local t = { nil, nil, 3, x = a }
    t.y = b
    return t
  end,
  function(a, b)
    local t = {}
    t.x = a
    t.y = collected(b)
    t.z = a
    return t
  end,
  function(a, b)
    local t = setmetatable({}, { __newindex = a and function(self, key, v) rawset(self, #key, v) end })
    t.x, t.four, t.to = 1, b, 2
    return setmetatable(t, nil)
  end,
  function(a)
    local t = {}
    t.x = 1
    t.x = a
    return t
  end,
}

local function maybe() return random(2) == 1 or nil end

-- Until a key is removed from among strings, their hashes have no say in the border.
for _ = 1, 40 do
  for _, make in ipairs(makers) do
    local t = make(maybe(), maybe())
    local lengths = { #t }
    for i = 1, 8 do
      t[random(3) == 1 and ({ "x", "y", "z", "k" })[random(4)] or random(9)] = i
      lengths[i + 1] = #t
    end
    show(table.unpack(lengths))
    show_order(t)
  end
end

for _ = 1, 10 do
  for _, make in ipairs(makers) do
    local t = make(maybe(), maybe())
    for _ = 1, 30 do
      t[random(4) == 1 and random(6) or ("key"):rep(random(2) == 1 and 1 or 20) .. random(4)] = collected(maybe())
      t.x = maybe()
    end
    show_order(t)
  end
end

-- Large blocks are soon reused, so a key may come back at the address of a dead one. `next` must not go back to that.
local prefix, miscounts = ("k"):rep(20000), 0
for first = 1, 20 do
  local t, present, size = {}, {}, 0
  for _ = 1, 60 do
    local number, value = first + random(8), maybe()
    size = size + (value and 1 or 0) - (present[number] and 1 or 0)
    t[prefix .. number], present[number] = value, value
    collectgarbage()
    local count = 0
    for _ in pairs(t) do
      count = count + 1
      if count > size then break end
    end
    if count ~= size then miscounts = miscounts + 1 end
  end
end
show(miscounts)

check.try(next, makers[3](nil, 1), "x")
