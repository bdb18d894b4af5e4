-- The shortcuts of library functions, called by their names with all kinds of arguments.
local check = require "check"
local show, try, random = check.show, check.try, check.random(7)

check.binary {
  function(a, b) return rawequal(a, b) end,
  function(a, b) return tonumber(a, b) end,
  function(a, b) return string.sub(a, b, b) end,
  function(a, b) return (string.byte(a, b, -1)) end,
  function(a, b) return string.char(a, b) end,
  function(a, b) return a .. b .. a end,
  function(a, b) return select(a, b, a) end,
  function(a, b) return table.concat({ a, b }, b) end,
  function(a, b) return ("a10.c"):find(a, b, true) end,
  function(a, b) return table.unpack({ 1, nil, 3 }, a, math.type(b) and b > 9 and 9 or b) end,
}
check.unary {
  function(a) return math.type(a), getmetatable(a) end,
  function(a) return tonumber(a) end,
  function(a) return next({ 1, abc = 2 }, a) and nil end,
  function(a) local n = 0 for _ in ipairs(a) do n = n + 1 end return n end,
  function(a) local n = 0 for _ in pairs(a) do n = n + 1 end return n end,
}

-- Lists with holes, with a part in the nodes, and with each metamethod that has a say.
local METATABLES = {
  false, false, {}, { __index = function(_, k) return k < 12 and -k or nil end }, { __len = function() return 4 end },
  { __newindex = function(t, k, v) rawset(t, k, v and v + 100) end }, { __pairs = function() return next, { "p" } end },
}
for _ = 1, 400 do
  local list = {}
  for index = 1, random(30) - 1 do list[index] = index end
  setmetatable(list, METATABLES[random(#METATABLES)] or nil)
  for step = 1, 6 do
    local action, at = random(7), random(#list + 3) - 1
    try(function()
      if action == 1 then return table.insert(list, step) end
      if action == 2 then return table.insert(list, at, step) end
      if action == 3 then return table.remove(list) end
      if action == 4 then return table.remove(list, at) end
      if action == 5 then return table.concat(list, ",", at) end
      if action == 6 then list[#list + 1] = at else list[at + 1] = nil end
    end)
  end
  local in_order, sum = 0, 0
  for index in ipairs(list) do in_order = index end
  for key in pairs(list) do sum = sum + key end
  show(in_order, sum, table.unpack(list))
end

-- A name is only a guess.
local insert, own = function(...) return "own", ... end, { find = function(_, ...) return select("#", ...) end }
show(insert(1, 2), own:find(1, 2), (function(remove) return remove(3) end)(math.abs))
try(function(unpack) return unpack(1) end, setmetatable({}, { __call = function(_, x) return x, x end }))
try(function(concat) return (concat(1)) end)

-- Tables as keys, through growth, removal and collection.
local keys, set = {}, {}
for index = 1, 200 do
  keys[index] = index % 5 == 0 and "k" .. index or {}
  set[keys[index]] = index
  if index % 3 == 0 then set[keys[random(index)]] = nil end
  if index % 50 == 0 then set[index // 50] = 0 end
  local found, counted = 0, 0
  for _, key in ipairs(keys) do found = found + (set[key] or 0) end
  for _, value in next, set do counted = counted + value end
  show(found, counted, #set)
end

-- A string that `gsub` does not change is not copied.
local long = ("a"):rep(100)
show(("%p"):format(long) == ("%p"):format((long:gsub("a", {}))))
show(("%p"):format(long) == ("%p"):format(long .. ""))

-- To read past the border moves the hint for it.
local holes = { 1, 2, 3, 4, 5, nil, nil, nil }
show(#holes, table.unpack(holes, 1, 8))
holes[4] = nil
show(#holes)
