-- The library functions that have shortcuts, on every kind of argument, and other functions under their names.
local check = require "check"
local show = check.show

-- C libraries differ in the last bit of a sine.
local function rounded(x) return (string.unpack("f", string.pack("f", x))) end

-- The parentheses keep a call from being a tail call, which takes another path.
check.unary {
  function(x) return (math.abs(x)), math.abs(x) end,
  function(x) return (math.floor(x)), math.ceil(x) end,
  function(x) return math.sqrt(x) end,
  function(x) return rounded(math.sin(x)), rounded(math.cos(x)), rounded(math.exp(x)) end,
  function(x) return (type(x)), type(select(1, x)) end,
  function(x) return assert(x) end,
  function(x) return string.char(x) end,
  function(x) return string.len(x), string.byte(x) end,
  function(x) return select(x, "a", "b") end,
  function(x) return getmetatable(x) end,
  function(x) return table.unpack(x) end,
  function(x) return pairs(x) end,
  function(x) return ipairs(x) end,
  function(x)
    local a, b, c = math.floor(x)
    return a, b, c
  end,
}

check.binary {
  function(x, y) return (math.min(x, y)), math.max(x, y) end,
  function(x, y) return assert(x, y) end,
  function(x, y) return ("hello"):sub(x, y), ("hello"):sub(x) end,
  function(x, y) return string.byte(x, y) end,
  function(x, y) return rawequal(x, y), rawget(x, y) end,
  function(x, y) return getmetatable(setmetatable({}, x)) == x, (ipairs {})(x, y) end,
}

check.try(function() return type() end)
check.try(function() return assert() end)
show(select("#"), select("#", nil, nil), select(-1, 1, 2))

local protected = setmetatable({}, { __metatable = "locked" })
show(getmetatable(protected))
check.try(function() setmetatable(protected, {}) end)

local stack = {}
for i = 1, 40 do table.insert(stack, i % 9 > 0 and { i } or nil) end
table.insert(stack, 1, "first")
for _ = 1, 42 do show(table.remove(stack), #stack) end
table.insert(setmetatable({}, { __newindex = show }), "through __newindex")

local own = { floor = function(x) return "own", x end, abs = math.sqrt, type = setmetatable({}, { __call = show }) }
show(own.floor(1.5))
show(own.abs(9), own.type(1))
do
  local pairs, ipairs = ipairs, pairs
  for i, v in pairs { "a", x = 1 } do show(i, v) end
  for k, v in ipairs { x = 1 } do show(k, v) end
end

-- The table library on arrays with holes, behind metamethods, and under a comparison that changes the array.
do
  local log = {}
  local proxy = setmetatable({ 5, nil, 3, nil, 1 }, {
    __index = function(_, key) return -key end,
    __newindex = function(t, key, value) log[#log + 1] = key; rawset(t, key, value) end,
    __len = function() return 5 end,
  })
  check.show(table.unpack(proxy))
  table.sort(proxy)
  check.show(table.concat(log, " "), table.unpack(proxy))
  check.show(table.unpack(table.move({ 1, nil, 3 }, 1, 3, 2, { 4, 5, 6, 7 }), 1, 4))
  check.try(table.unpack, "text", 1, 2)
  local list = {}
  for i = 1, 40 do list[i] = { i * 7 % 41 } end
  table.sort(list, function(a, b)
    list[#list + 1] = { 0 }
    return a[1] < b[1]
  end)
  check.show(#list, list[1][1], list[20][1], list[40][1])
end

-- Strings of each short length, which are copied, compared and hashed by words; and numbers as text.
do
  local alphabet, seen, count = ("abcdefghijklmnopqrstuvwxyz"):rep(3), {}, 0
  for length = 0, 70 do
    local text = alphabet:sub(1, length)
    for at = 1, length do
      local changed = text:sub(1, at - 1) .. "_" .. text:sub(at + 1)
      assert(changed ~= text and table.concat({ text:sub(1, at - 1), text:sub(at + 1) }, "_") == changed)
      if not seen[changed] then seen[changed], count = true, count + 1 end
    end
    show(table.concat { text, "", text })
  end
  show(count)
  for _, n in ipairs { 0, 9, 10, -1, -10, 99999, 1 << 40, math.maxinteger, math.mininteger } do show(n .. "") end
  for _, list in ipairs { {}, { "a" }, { "a", 1 }, { "a", {} }, { "a", nil, "c" }, { [2] = "b", "a" } } do
    check.try(function() return table.concat(list, ", ") end)
    check.try(function() return table.concat(list, 7) end)
  end
end

-- tostring, also once strings and numbers have a `__tostring`.
do
  local function as_text(value)
    local text = tostring(value)
    return type(value) ~= "table" and type(value) ~= "function" and text
  end
  check.unary { as_text }
  getmetatable("").__tostring = function() return "a string" end
  debug.setmetatable(0, { __tostring = function() return "a number" end })
  local texts = { as_text "text", as_text(7), as_text(0.5) }
  getmetatable("").__tostring = nil
  debug.setmetatable(0, nil)
  show(table.unpack(texts))
end
