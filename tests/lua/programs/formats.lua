-- Formats, packings and numbers as text: constant ones, which are compiled, and random ones.
local check = require "check"
local show, try, random = check.show, check.try, check.random(tonumber(arg[2]) or 1)

local function pick(list) return list[random(#list)] end

local EDGES = {
  0.0, -0.0, 0.5, 1.5, 2.5, 0.125, 0.1, 0.0001, 0.00009999999999999995, 0.99999999999999994, 9.9999999999999995, 1e14,
  99999999999999.5, 1e15, 2.0 ^ 52, 2.0 ^ 52 - 0.5, 2.0 ^ 63, 1e100, 1e-300, 1 / 0, -1 / 0, 0, -1, 255, 65536,
  math.maxinteger, math.mininteger,
}

local function number()
  local kind = random(5)
  if kind == 1 then return pick(EDGES) end
  if kind == 2 then return random(2001) - 1001 end
  if kind == 3 then return (random(2000001) - 1000001) / pick { 1, 8, 10, 1000, 1000000 } end
  return (random(1 << 30) * (1 << 23) + random(1 << 23)) * 2.0 ^ (random(90) - 80)
end

local STRINGS = { "", "a", "two words", "12", "quote\"\\\n", "\0", "\r1", "\200", ("long"):rep(30), true }
local function value() return random(3) == 1 and pick(STRINGS) or number() end

for _ = 1, 3000 do
  local x = number()
  show(tostring(x), x .. "", table.concat({ x, x }, ("-"):rep(random(3) == 1 and 300 or 1)))
  show(tonumber(tostring(x)), tonumber(("%.3f"):format(x)), ("%.17g %g %.14g %f %.0f %.19f"):format(x, x, x, x, x, x))
end
for _, text in ipairs { ".", "-", "-.", "1.", "-.5", "1..2", "1.5x", " 1.5", "0.1234567890123456", "1.5\0", "-0.0" } do
  show(tonumber(text))
end

local FLAGS = { "", "", "", "-", "0", "+", "#", " ", "-0", "00" }
local WIDTHS = { "", "", "1", "5", "20", "99", "100" }
local PRECISIONS = { "", "", "", ".", ".0", ".2", ".17", ".99" }
local LETTERS = { "d", "i", "x", "X", "c", "s", "s", "q", "f", "g", "e", "%", "y", "" }

local function conversion() return "%" .. pick(FLAGS) .. pick(WIDTHS) .. pick(PRECISIONS) .. pick(LETTERS) end

-- A text that is built gets a program when it comes again.
for _ = 1, 1500 do
  local format = pick { "", "a literal, and ", "\0" } .. conversion() .. pick { "", "%%", "%s" }
  for _ = 1, 3 do try(function(...) return format:format(...) end, value(), value()) end
end
for _, format in ipairs { "%5d|%-5d", "%05d%s", "%02x%02X", "%c%c", "%q", "%8s|%-8s", "%.2f", "%010.3f", "%%%g" } do
  for _ = 1, 100 do try(function(...) return format:format(...) end, value(), value()) end
  try(function() return format:format() end)
end
show(#("%s%s"):format(("x"):rep(40000), ("y"):rep(40000)), #("%q"):format(("\n"):rep(40000)))

local FIELDS = { "b", "B", "h", "H", "i1", "i3", "I3", "i4", "I7", "j", "J", "i9", "f", "d", "n", "s1", "s2", "z", "x",
  "c2", "<", ">", "=", "!4", " ", "i0", "y" }

local function round_trip(layout, ...)
  local packed = string.pack(layout, ...)
  show(packed, string.unpack(layout, packed))
  return string.unpack(layout, "\1\0" .. packed, random(5) - 1)
end

for _ = 1, 1000 do
  local layout = pick { "", "<", ">" } .. pick(FIELDS) .. pick(FIELDS)
  for _ = 1, 3 do try(round_trip, layout, random(2) == 1 and random(300) - 100 or value(), value()) end
end
for _ = 1, 200 do
  try(function(x, y) return string.unpack(">Bi2", string.pack(">Bi2", x, y)) end, random(300), number())
  try(function(x, y) return string.unpack("<s1d", string.pack("<s1d", x, y)) end, value(), number())
end

debug.setmetatable(0, { __tostring = function() return "number" end })
getmetatable("").__tostring = function() return "string" end
local both = ("%s%s"):format(1, "a") .. tostring(1) .. tostring("a")
getmetatable("").__tostring = nil
print(both)
